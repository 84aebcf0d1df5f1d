// The login page's states, with the limits on.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import type { Page } from "playwright-core";
import {
  advance,
  api,
  audit,
  BASE,
  enrolTotp,
  fill,
  mailedCode,
  mailedLink,
  newAccount,
  newAddress,
  newBrowser,
  nextCode,
  PASSWORD,
  press,
  promote,
  reaches,
  scenario,
  sees,
  submitLogin,
} from "./harness.js";

const INCORRECT = "The email or password you entered is incorrect.";
const focused = (page: Page): Promise<string> =>
  page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.id");

async function atLogin(path = "/login"): Promise<Page> {
  const page = await newBrowser();
  await page.goto(path);
  return page;
}

scenario("the login page is small, loads only from us, and folds on a phone", async () => {
  const page = await atLogin();
  const loaded = await page.evaluate<string[]>(
    `[location.href, ...performance.getEntriesByType("resource").map(({ name }) => name)]`,
  );
  assert.ok(loaded.length > 4 && loaded.every((url) => url.startsWith(BASE)), loaded.join());
  let bytes = 0;
  for (const url of loaded) bytes += gzipSync(await (await fetch(url)).arrayBuffer()).length;
  assert.ok(bytes < 60_000, `${bytes} bytes compressed`);
  await sees(page, "One secure account");
  await audit(page, "login");
  await page.setViewportSize({ width: 767, height: 800 });
  assert.ok(await page.getByText("One secure account").isHidden());
});

scenario("mistakes are named and focused, and a login is announced with its event", async () => {
  const [{ email }, page] = [await newAccount(), await atLogin("/login?redirect=https://elsewhere.example")];
  const events: unknown[] = [];
  await page.exposeFunction("report", (detail: unknown) => events.push(detail));
  await page.evaluate(`addEventListener("user_logged_in", (event) => report(event.detail))`);
  await press(page, "Sign In");
  await Promise.all([sees(page, "Email is required"), sees(page, "Password is required")]);
  assert.equal(await focused(page), "email");
  await fill(page, "Email Address", "user@");
  await sees(page, "Please enter a valid email address");
  await audit(page, "login-invalid");

  await press(page, "Show password");
  assert.equal(await page.getAttribute("#password", "type"), "text");
  await submitLogin(page, email, "wrong");
  await page.getByRole("alert").getByText(INCORRECT).waitFor();
  assert.deepEqual([await focused(page), await page.inputValue("#password")], ["password", ""]);
  await audit(page, "login-refused");

  await page.context().setOffline(true);
  await submitLogin(page, email);
  await sees(page, "Unable to connect to the server.");
  await page.context().setOffline(false);

  await page.getByLabel("Remember me").check();
  await submitLogin(page, ` ${email.toUpperCase()} `);
  await reaches(page, "/dashboard");
  assert.deepEqual(events, [{ method: "password" }]);
  const refresh = (await page.context().cookies()).find(({ name }) => name === "refresh_token");
  assert.equal(Math.round(((refresh?.expires ?? 0) - Date.now() / 1000) / 86_400), 30);
  await page.goto("/login");
  await reaches(page, "/dashboard");
});

scenario("five failures bring the CAPTCHA and the lock's countdown, and a solved CAPTCHA signs in", async () => {
  const [{ email }, page] = [await newAccount(), await atLogin()];
  await page.clock.install();
  for (let attempt = 0; attempt < 5; attempt++) {
    assert.ok(await page.isHidden("#captcha"));
    await submitLogin(page, email, "wrong");
    await sees(page, INCORRECT);
  }
  await sees(page, "Security check passed");
  await page.reload();
  await sees(page, "Security check passed");
  await submitLogin(page, email);
  await sees(page, "Your account has been temporarily locked. Please try again in 15 minutes or contact support.");
  assert.ok(await page.getByRole("button", { name: /^Try again in 1[45]:\d\d$/ }).isDisabled());
  await sees(page, "Security check passed");
  await audit(page, "login-locked");

  await Promise.all([advance(15 * 60), page.clock.fastForward("15:00")]);
  await submitLogin(page, email);
  await reaches(page, "/dashboard");
});

scenario("an unconfirmed address is offered another mail", async () => {
  const [email, page] = [newAddress(), await atLogin()];
  await api("/auth/register", { email, password: PASSWORD, name: "Test User" });
  await mailedLink(email, "/verify-email");
  await submitLogin(page, email);
  await sees(page, "Please confirm your email first");
  await audit(page, "login-unconfirmed");
  await page.getByRole("link", { name: "Resend verification email" }).click();
  await Promise.all([sees(page, "a new link is on its way"), mailedLink(email, "/verify-email")]);
});

scenario("the six boxes take typing, Backspace and a paste, and a backup code stands in", async () => {
  const account = await newAccount();
  const { secret, backup_codes } = await enrolTotp(account);
  const page = await atLogin();
  await submitLogin(page, account.email);
  await sees(page, "Code from your authenticator app");
  await page.keyboard.type("00x0");
  await page.keyboard.press("Backspace");
  assert.equal(await focused(page), "Digit 3");
  await page.keyboard.type("0000");
  await sees(page, "Attempts remaining: 2");
  assert.equal(await focused(page), "Digit 1");
  await audit(page, "code");

  await page.context().grantPermissions(["clipboard-write"]);
  await page.evaluate((code) => navigator.clipboard.writeText(code), (await nextCode(secret)).replace(/.../, "$& "));
  await page.keyboard.press("ControlOrMeta+V");
  await reaches(page, "/dashboard");

  await press(page, "Sign out");
  await reaches(page, "/login");
  await submitLogin(page, account.email);
  await press(page, "Use backup code instead");
  await fill(page, "Backup code", backup_codes[0] ?? "");
  await audit(page, "code-backup");
  await press(page, "Verify Backup Code");
  await reaches(page, "/dashboard");
});

scenario("the third wrong code locks the step", async () => {
  const [account, page] = [await newAccount(), await atLogin()];
  await enrolTotp(account);
  await submitLogin(page, account.email);
  for (const left of [2, 1]) {
    await fill(page, "Digit 1", "000000");
    await sees(page, `Attempts remaining: ${left}`);
  }
  await fill(page, "Digit 1", "000000");
  await sees(page, "Please try again in 15 minutes");
  assert.ok(await page.getByRole("button", { name: /^Try again in 1[45]:/ }).isDisabled());
  await audit(page, "code-locked");

  // A reset would not lift this lock, so none is offered.
  await page.reload();
  await submitLogin(page, account.email);
  await sees(page, "Too many wrong codes");
  assert.equal(await page.getByRole("link", { name: "Reset your password" }).count(), 0);
});

scenario("the sixth colleague in a minute is told that the network is limited", async () => {
  const { email } = await newAccount();
  const page = await newBrowser({ extraHTTPHeaders: { "X-Forwarded-For": "203.0.113.7" } });
  for (let colleague = 0; colleague < 5; colleague++) {
    assert.ok((await page.request.post("/api/v1/auth/login", { data: { email, password: PASSWORD } })).ok());
  }
  await page.context().clearCookies();
  await page.goto("/login");
  await submitLogin(page, email);
  await sees(page, /Sign-ins from your network are limited.*try again in 1 minute/);
  assert.doesNotMatch(await page.innerText("[data-view=password] .notice"), /failed|locked|Reset/);
  await audit(page, "login-network-limited");
});

scenario("the toast of a login stays to be read, clear of a phone's navigation", async () => {
  const [{ email }, page] = [await newAccount(), await newBrowser({ viewport: { width: 360, height: 720 } })];
  await page.clock.install();
  await page.goto("/login");
  await page.clock.pauseAt(Date.now() + 60_000);
  await submitLogin(page, email);
  await reaches(page, "/dashboard");
  await sees(page, "Login successful");
  await page.clock.runFor(3000);
  const [toast, bar] = await Promise.all(
    [".toasts .notice", ".topbar"].map((part) => page.locator(part).boundingBox()),
  );
  assert.ok(toast && bar && toast.y >= bar.y + bar.height);
  await page.clock.runFor(4000);
  assert.equal(await page.locator(".toasts .notice").count(), 0);
  await page.reload();
  assert.equal(await page.locator(".toasts .notice").count(), 0);
});

scenario("an e-mailed code is sent at once, and again after a countdown", async () => {
  const [{ email, token }, page] = [await newAccount(), await atLogin()];
  await api("/users/me/mfa/email", {}, token);
  await page.clock.install();
  await submitLogin(page, email);
  await sees(page, /Resend available in \d+s/);
  await mailedCode(email);
  await audit(page, "code-email");
  await Promise.all([advance(61), page.clock.fastForward("01:01")]);
  await press(page, "Resend Code");
  await fill(page, "Digit 1", await mailedCode(email));
  await reaches(page, "/dashboard");
});

scenario("a super administrator with no factor enrols before getting in", async () => {
  const [{ email }, page] = [await newAccount(), await atLogin()];
  await promote(email, "super_admin");
  await submitLogin(page, email);
  await sees(page, /^([A-Z2-7]{4} ){4}/);
  await audit(page, "forced-enrolment");
  await fill(page, "Digit 1", await nextCode(await page.innerText("#totp-secret")));
  await sees(page, "Save Your Backup Codes");
  await audit(page, "forced-enrolment-codes");
  await page.getByRole("link", { name: "Continue" }).click();
  await reaches(page, "/dashboard");
});
