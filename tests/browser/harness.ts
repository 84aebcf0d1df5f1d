// What every browser script shares. tests/it/browser.rs starts the script, and owns the server, its clock and its mail.
// Set SCREENSHOTS to a folder to keep a picture of every state that `audit` sees.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { after, test } from "node:test";
import axe from "axe-core";
import { TOTP } from "otpauth";
import { chromium, type BrowserContext, type BrowserContextOptions, type Page } from "playwright-core";

export function required(name: string): string {
  return process.env[name] ?? assert.fail(`${name} is not set: run this through cargo test --test it browser`);
}

export const BASE = required("SERVER_URL");
/** An allowed origin on the same site. It serves the example application and the controls below. */
export const OTHER = required("OTHER_URL");
export const PASSWORD = "Quiet-Harbour-73-Lamps";
export const NEW_PASSWORD = "Amber-Kettle-58-Rivers";

const executablePath =
  process.env.CHROMIUM ??
  [
    "/usr/bin/chromium",
    "/usr/bin/chromium-browser",
    "/usr/bin/google-chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
  ].find(existsSync) ??
  assert.fail("Chromium is missing: install it, or set CHROMIUM to its path");
const browser = await chromium.launch({ executablePath });
after(() => browser.close());

let contexts: BrowserContext[] = [];
let faults: string[] = [];

/** A test that closes its browsers, and fails on any CSP report, uncaught error or native dialog in them. */
export function scenario(name: string, run: () => Promise<void>): void {
  test(name, async () => {
    [contexts, faults] = [[], []];
    try {
      await run();
      assert.deepEqual(faults, []);
    } catch (error) {
      for (const page of contexts.flatMap((context) => context.pages())) {
        console.log(page.url(), "\n", await page.innerText("body").catch(String), "\n", faults);
      }
      throw error;
    } finally {
      await Promise.all(contexts.map((context) => context.close()));
    }
  });
}

/** A tab in a browser with cookies of its own. */
export async function newBrowser(options: BrowserContextOptions = {}): Promise<Page> {
  const context = await browser.newContext({ baseURL: BASE, reducedMotion: "reduce", ...options });
  context.setDefaultTimeout(30_000);
  context.on("weberror", (fault) => faults.push(String(fault.error().stack)));
  context.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
  context.on("dialog", (dialog) => {
    faults.push(`a dialog said ${dialog.message()}`);
    void dialog.dismiss();
  });
  contexts.push(context);
  return context.newPage();
}

async function post<T>(url: string, body: object, token?: string): Promise<T> {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(url, { method: "POST", headers, body: JSON.stringify(body) });
  const text = await response.text();
  assert.ok(response.ok, `${url} answered ${response.status} ${text}`);
  return JSON.parse(text || "null") as T;
}

/** Posts to the API from outside any browser. */
export const api = <T>(path: string, body: object = {}, token?: string): Promise<T> =>
  post(`${BASE}/api/v1${path}`, body, token);

/** Moves the server's clock, and returns its time in milliseconds. The browser's clock stays where it is. */
export const advance = (seconds: number): Promise<number> => post(`${OTHER}/advance`, { seconds });

export const promote = (email: string, role: string): Promise<void> => post(`${OTHER}/promote`, { email, role });

/** Waits for a mail to `email` that contains `text` and has not been read yet. */
export const mail = (email: string, text: string): Promise<string> => post(`${OTHER}/mail`, { email, text });

export async function mailedLink(email: string, path: string): Promise<string> {
  const link = new RegExp(`${BASE}${path}\\?token=[^\\s&]+`).exec(await mail(email, `${path}?token=`));
  return link?.[0] ?? assert.fail(`no link to ${path}`);
}

export async function mailedCode(email: string): Promise<string> {
  return /\b\d{6}\b/.exec(await mail(email, "Enter this code"))?.[0] ?? assert.fail("no code in the mail");
}

/** The authenticator's next code: each is accepted once, so the server's clock moves on a step. */
export async function nextCode(secret: string): Promise<string> {
  return new TOTP({ secret: secret.replaceAll(" ", "") }).generate({ timestamp: await advance(30) });
}

export const newAddress = (): string => `user-${randomUUID().slice(0, 8)}@example.com`;

export interface Account {
  email: string;
  /** The access token of a session outside the browser. */
  token: string;
}

/** A registered and confirmed user. */
export async function newAccount(fields: object = {}): Promise<Account> {
  const email = newAddress();
  await api("/auth/register", { email, password: PASSWORD, name: "Test User", terms_accepted: true, ...fields });
  const token = new URL(await mailedLink(email, "/verify-email")).searchParams.get("token");
  return { email, token: (await api<{ access_token: string }>("/auth/verify-email", { token })).access_token };
}

export async function enrolTotp({ token }: Account): Promise<{ secret: string; backup_codes: string[] }> {
  const { secret } = await api<{ secret: string }>("/users/me/mfa/totp", {}, token);
  const body = { totp_code: await nextCode(secret) };
  return { secret, ...(await api<{ backup_codes: string[] }>("/users/me/mfa/totp/confirm", body, token)) };
}

/** Collects the `method` of each `user_logged_in` event in this page's browser, whichever page emits it. */
export async function signInEvents(page: Page): Promise<string[]> {
  const methods: string[] = [];
  page
    .context()
    .on("console", (message) => methods.push(...(/^user_logged_in (.*)/.exec(message.text())?.slice(1) ?? [])));
  const listen = `addEventListener("user_logged_in", ({ type, detail }) => console.log(type, detail.method))`;
  await page.context().addInitScript(listen);
  return methods;
}

export const follow = (page: Page, name: string): Promise<void> =>
  page.getByRole("link", { name, exact: true }).click();
export const press = (page: Page, name: string | RegExp): Promise<void> =>
  page.getByRole("button", { name, exact: true }).click();
export const fill = (page: Page, label: string, value: string): Promise<void> =>
  page.getByLabel(label, { exact: true }).filter({ visible: true }).fill(value);
export const sees = (page: Page, text: string | RegExp): Promise<void> =>
  page.getByText(text).filter({ visible: true }).first().waitFor();
export const reaches = (page: Page, path: string): Promise<void> => page.waitForURL(BASE + path);

export async function submitLogin(page: Page, email: string, password = PASSWORD): Promise<void> {
  await fill(page, "Email Address", email);
  await fill(page, "Password", password);
  await press(page, "Sign In");
}

/** Fills in and sends the registration form. An invitation has filled in the address already. */
export async function submitRegistration(page: Page, email?: string, company?: string): Promise<void> {
  await fill(page, "First Name", "Test");
  await fill(page, "Last Name", "User");
  if (email) await fill(page, "Email Address", email);
  await fill(page, "Password", PASSWORD);
  await fill(page, "Confirm Password", PASSWORD);
  if (company) await fill(page, "Company Name (optional)", company);
  await press(page, "Create Account");
}

export async function submitNewPassword(page: Page, password = NEW_PASSWORD, confirmation = password): Promise<void> {
  await fill(page, "New Password", password);
  await fill(page, "Confirm New Password", confirmation);
  await press(page, "Reset Password");
}

/** Invites `email` to the organization of `owner`, and returns the mailed link. */
export async function invite(owner: Account, email: string, fields: object = {}): Promise<string> {
  const { user } = await api<{ user: { organization_id: string } }>("/auth/login", {
    email: owner.email,
    password: PASSWORD,
  });
  await api(`/organizations/${user.organization_id}/invitations`, { email, role: "agent", ...fields }, owner.token);
  return mailedLink(email, "/invite");
}

/** A new browser, signed in through the login page, at `path`. */
export async function signedIn(email: string, path = "/dashboard", options?: BrowserContextOptions): Promise<Page> {
  const page = await newBrowser(options);
  await page.goto(`/login?redirect=${encodeURIComponent(path)}`);
  await Promise.all([options?.javaScriptEnabled === false || socketReady(page), submitLogin(page, email)]);
  await reaches(page, path);
  return page;
}

/** Resolves when the server has accepted a socket that the page opens from now on. */
export function socketReady(page: Page): Promise<void> {
  return new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error("no socket became ready")), 60_000).unref();
    page.on("websocket", (socket) =>
      socket.on("framereceived", ({ payload }) => payload.includes('"ready"') && resolve()),
    );
  });
}

/** Another tab of the same browser, with its socket open. */
export async function newTab(beside: Page, url: string): Promise<Page> {
  const page = await beside.context().newPage();
  await Promise.all([socketReady(page), page.goto(url)]);
  return page;
}

const LOOKS = [
  { colorScheme: "light", width: 1280, height: 800 },
  { colorScheme: "dark", width: 320, height: 720 },
] as const;

/** Checks the page as it stands against WCAG 2.2 AA: light at desktop width, and dark at a small phone's. */
export async function audit(page: Page, name: string): Promise<void> {
  await page.evaluate(axe.source);
  for (const { colorScheme, ...size } of LOOKS) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(size);
    if (process.env.SCREENSHOTS)
      await page.screenshot({
        path: `${process.env.SCREENSHOTS}/${name}-${colorScheme}.png`,
        fullPage: true,
        caret: "initial",
      });
    const { violations } = await page.evaluate<axe.AxeResults>(
      `axe.run({ preload: false, resultTypes: ["violations"], runOnly: ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"] })`,
    );
    const found = violations.flatMap(({ id, nodes }) =>
      nodes.map((node) => `${id}: ${node.html} ${node.failureSummary ?? ""}`),
    );
    assert.deepEqual(found, [], `${name} in the ${colorScheme} theme`);
    assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), `${name} scrolls sideways`);
  }
  await page.emulateMedia({ colorScheme: "light" });
  await page.setViewportSize({ width: LOOKS[0].width, height: LOOKS[0].height });
}
