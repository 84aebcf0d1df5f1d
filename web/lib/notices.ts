// Alerts and toasts. Their wording is in web/notices.json, which the server renders from too.

import { AuthError } from "@tallygate/browser";
import wording from "../notices.json";
import { create, find, findAll, icon } from "./dom.js";
import { onward } from "./urls.js";

interface Notice {
  tone: string;
  title: string;
  text?: string;
  links?: { label: string; href: string }[];
}
type Key = keyof typeof wording;

const ICONS: Record<string, string> = { error: "circle-x", warning: "triangle-alert", success: "circle-check" };
const TOAST_MS = 3000;
const SIGNED_IN_AT = "tallygate signed in";
/** A page that loads later than this after a sign-in is not the one that the sign-in led to. */
const ARRIVAL_MS = 10_000;
const LIMITS: Partial<Record<string, Key>> = {
  login_ip: "network_logins",
  failures_ip: "network_failures",
  failures_email: "ACCOUNT_LOCKED",
  second_factor: "code_locked",
};

function draw({ tone, title, text, links = [] }: Notice, values: Record<string, string> = {}): HTMLElement {
  const fill = (pattern: string, encode: (value: string) => string): string =>
    pattern.replace(/\{(\w+)\}/g, (_, name: string) => encode(values[name] ?? ""));
  const body = create("div", {}, create("strong", {}, title));
  if (text) body.append(create("p", {}, fill(text, String)));
  body.append(...links.map(({ label, href }) => create("a", { href: onward(fill(href, encodeURIComponent)) }, label)));
  return create("div", { className: `notice ${tone}` }, icon(ICONS[tone] ?? "info"), body);
}

/** The nearest place for notices: inside `near`, or else inside the closest ancestor that has one. */
function slot(near: Element): Element {
  return near.querySelector("[data-notices]") ?? slot(near.parentElement ?? find("[data-notices]"));
}

export function clearNotice(near: Element): void {
  slot(near).replaceChildren();
}

export function showNotice(near: Element, key: Key, values?: Record<string, string>): void {
  const notice = draw(wording[key], values);
  slot(near).replaceChildren(notice);
  notice.scrollIntoView({ block: "nearest" });
}

function waitOf(seconds: number): string {
  const [count, unit] = seconds < 60 ? [seconds, "second"] : [Math.ceil(seconds / 60), "minute"];
  return `${count} ${unit}${count === 1 ? "" : "s"}`;
}

/** One code can have several causes, each with its own remedy. `Notice::key_for` on the server chooses alike. */
function keyFor({ code, status, limit = "", attemptsRemaining }: AuthError): Key {
  if (attemptsRemaining === 0) return "code_locked";
  // The API wants no token from a script, so it is the page's address that was refused.
  if (code === "CSRF_FAILED") return "wrong_address";
  // A proxy's own refusal has no code of ours.
  if (code === "UNAVAILABLE" && status < 500) return status === 429 ? "RATE_LIMIT_EXCEEDED" : "other";
  return LIMITS[limit] ?? (limit.endsWith("_ip") ? "network_limited" : code in wording ? (code as Key) : "other");
}

/** Seconds until another try. The wrong code that starts a lock is answered with no time of its own. */
export const waitAfter = ({ retryAfter, attemptsRemaining }: AuthError): number =>
  retryAfter ?? (attemptsRemaining === 0 ? Number(document.documentElement.dataset.codeLock) : 60);

/** Shows a refusal by its wording; one that has none shows the API's message. */
export function showError(near: Element, error: unknown, { email = "" }: { email?: string } = {}): void {
  if (!(error instanceof AuthError)) {
    showNotice(near, "other", { message: "Please reload the page and try again." });
    reportError(error);
    return;
  }
  showNotice(near, keyFor(error), {
    email,
    message: (Object.values(error.errors)[0] ?? error.message).replace(/\.?$/, "."),
    attempts: String(error.attemptsRemaining ?? 0),
    wait: waitOf(waitAfter(error)),
  });
}

export function toast(title: string, text?: string): void {
  const notice = draw({ tone: "success", title, text: text && "{text}" }, { text: text ?? "" });
  find(".toasts").append(notice);
  setTimeout(() => notice.remove(), TOAST_MS);
}

/** A browser that blocks storage only misses a toast. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

/** Has the next page of ours say that the sign-in succeeded. This one is left too soon for anyone to read it. */
export function toastOnArrival(): void {
  withStorage((storage) => storage.setItem(SIGNED_IN_AT, String(Date.now())));
}

/** A toast that comes with the page is given longer, since the reader has a new page to take in. */
export function timeArrivalToasts(): void {
  const signedInAt = Number(withStorage((storage) => storage.getItem(SIGNED_IN_AT)));
  withStorage((storage) => storage.removeItem(SIGNED_IN_AT));
  if (Date.now() - signedInAt < ARRIVAL_MS && !find(".toasts").firstChild)
    find(".toasts").append(draw(wording.signed_in));
  for (const notice of findAll(".toasts .notice")) setTimeout(() => notice.remove(), 2 * TOAST_MS);
}
