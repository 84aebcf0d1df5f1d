// Alerts and toasts. Their wording is in web/notices.json, which the server renders from too.

import { AuthError } from "@tallygate/browser";
import wording from "../notices.json";
import { create, find, findAll, icon } from "./dom.js";

interface Notice {
  tone: string;
  title: string;
  text?: string;
  links?: { label: string; href: string }[];
}
type Key = keyof typeof wording;

const ICONS: Record<string, string> = { error: "circle-x", warning: "triangle-alert", success: "circle-check" };
const TOAST_MS = 3000;

function draw({ tone, title, text, links = [] }: Notice, values: Record<string, string> = {}): HTMLElement {
  const fill = (pattern: string, encode: (value: string) => string): string =>
    pattern.replace(/\{(\w+)\}/g, (_, name: string) => encode(values[name] ?? ""));
  const body = create("div", {}, create("strong", {}, title));
  if (text) body.append(create("p", {}, fill(text, String)));
  body.append(...links.map(({ label, href }) => create("a", { href: fill(href, encodeURIComponent) }, label)));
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

/** Shows a refusal by its code's wording, or by `key`'s; a code with no wording shows the API's message. */
export function showError(
  near: Element,
  error: unknown,
  { key, email = "" }: { key?: Key; email?: string } = {},
): void {
  if (!(error instanceof AuthError)) {
    showNotice(near, "other", { message: "Please reload the page and try again." });
    reportError(error);
    return;
  }
  showNotice(near, key ?? (error.code in wording ? (error.code as Key) : "other"), {
    email,
    message: (Object.values(error.errors)[0] ?? error.message).replace(/\.?$/, "."),
    attempts: String(error.attemptsRemaining ?? 0),
    wait: waitOf(error.retryAfter ?? 60),
  });
}

export function toast(title: string, text?: string): void {
  const notice = draw({ tone: "success", title, text: text && "{text}" }, { text: text ?? "" });
  find(".toasts").append(notice);
  setTimeout(() => notice.remove(), TOAST_MS);
}

/** A toast that came with the page is given longer, since the reader has a new page to take in. */
export function dismissServedToasts(): void {
  for (const notice of findAll(".toasts .notice")) setTimeout(() => notice.remove(), 2 * TOAST_MS);
}
