// The pages and the console under a public URL with a path. Nothing may be asked for, or linked to, outside it.

import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import * as h from "./harness.js";

const { origin, pathname: base } = new URL(h.BASE);
const outside = (url: string): boolean => url.startsWith(`${origin}/`) && !url.startsWith(`${h.BASE}/`);

async function watched(): Promise<[Page, string[]]> {
  const [page, strays] = [await h.newBrowser(), [] as string[]];
  page.on("request", (request) => outside(request.url()) && strays.push(request.url()));
  page.on("response", (response) => response.status() === 404 && strays.push(response.url()));
  return [page, strays];
}

async function staysInside(page: Page, text: string | RegExp): Promise<void> {
  await h.sees(page, text);
  const urls = await page.evaluate<string[]>(`["href", "src", "action", "formaction"].flatMap((name) =>
    [...document.querySelectorAll("[" + name + "]")].map((at) => new URL(at.getAttribute(name), location.href).href))`);
  assert.ok(urls.length > 4);
  assert.deepEqual(urls.filter(outside), [], page.url());
}

h.scenario("an account is made, recovered and managed below the path", async () => {
  assert.equal(base, "/id/auth");
  const [[page, strays], email] = [await watched(), h.newAddress()];
  await page.goto(`${h.BASE}/`);
  await staysInside(page, "Welcome Back");
  await h.follow(page, "Sign up");
  await h.submitRegistration(page, email, "Example Ltd");
  await staysInside(page, "Account created successfully");
  await page.goto(await h.mailedLink(email, "/verify-email"));
  await staysInside(page, "Account created");
  await h.press(page, "Confirm Email");
  await h.press(page, "Continue");
  await staysInside(page, "Secure Your Account");
  await h.follow(page, "Finish");
  await staysInside(page, "Welcome, Test User");
  await h.follow(page, "Security");
  await staysInside(page, "Current session");
  await h.follow(page, "Organization");
  await staysInside(page, "Send Invitation");
  await h.press(page, "Sign out");
  await h.reaches(page, "/login");

  await h.follow(page, "Forgot password?");
  await staysInside(page, "Send Reset Link");
  await h.fill(page, "Email Address", email);
  await h.press(page, "Send Reset Link");
  await page.goto(await h.mailedLink(email, "/reset-password"));
  await staysInside(page, "Reset Your Password");
  await h.submitNewPassword(page);
  await h.reaches(page, "/login?reset=true");
  await h.submitLogin(page, email, h.NEW_PASSWORD);
  await h.reaches(page, "/dashboard");
  assert.deepEqual(strays, []);
});

h.scenario("a link, a second factor, an invitation and the console stay below the path", async () => {
  const [[page, strays], account] = [await watched(), await h.newAccount()];
  const { secret } = await h.enrolTotp(account);
  await h.promote(account.email, "auditor");
  await page.goto(`${h.BASE}/console/audit/`);
  await h.follow(page, "A login link by email");
  await staysInside(page, "Send Login Link");
  await h.fill(page, "Email Address", account.email);
  await h.press(page, "Send Login Link");
  await page.goto(await h.mailedLink(account.email, "/magic-link"));
  await h.press(page, "Sign In");
  await staysInside(page, "Code from your authenticator app");
  await h.fill(page, "Digit 1", await h.nextCode(secret));
  await h.reaches(page, "/console/audit");
  await staysInside(page, "@example.com");
  await page.locator("tbody a[href*='/console/users/']").first().click();
  await staysInside(page, "Timeline");
  await page.goto(`${h.BASE}/console`);
  await staysInside(page, "Overview");

  await page.goto(await h.invite(await h.newAccount({ company_name: "Example Ltd" }), account.email));
  await staysInside(page, "You're Invited");
  await h.press(page, "Accept Invitation");
  await h.reaches(page, "/dashboard");
  assert.deepEqual(strays, []);
  await page.goto(`${h.BASE}/nowhere`);
  await staysInside(page, "Page not found");
});

h.scenario("the solver of the CAPTCHA is loaded from below the path", async () => {
  const [[page, strays], { email }] = [await watched(), await h.newAccount()];
  await page.goto(`${h.BASE}/login`);
  await h.submitLogin(page, email, "wrong");
  await h.sees(page, "Security check passed");
  assert.deepEqual(strays, []);
});
