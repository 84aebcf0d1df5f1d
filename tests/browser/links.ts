// Pages that links in mail lead to, and the pages that only say something.

import assert from "node:assert/strict";
import {
  advance,
  api,
  audit,
  enrolTotp,
  fill,
  invite,
  mailedLink,
  NEW_PASSWORD,
  newAccount,
  newAddress,
  newBrowser,
  nextCode,
  PASSWORD,
  press,
  reaches,
  scenario,
  sees,
  signedIn,
  submitLogin,
  submitRegistration,
} from "./harness.js";

async function unconfirmed(): Promise<[string, string]> {
  const email = newAddress();
  await api("/auth/register", { email, password: PASSWORD, name: "Test User", company_name: "Example Ltd" });
  return [email, await mailedLink(email, "/verify-email")];
}

scenario("a scanner that runs a confirmation page's scripts does not spend the link", async () => {
  const [[, link], scanner, page] = [await unconfirmed(), await newBrowser(), await newBrowser()];
  await fetch(link, { method: "HEAD" });
  await scanner.goto(link, { waitUntil: "networkidle" });
  await page.goto(link);
  await sees(page, "Account created");
  await audit(page, "verify-email");
  await press(page, "Confirm Email");
  await sees(page, "Email verified!");
  await sees(page, "Invite Your Team");
});

scenario("an expired confirmation link offers a new one", async () => {
  const [[email, link], page] = [await unconfirmed(), await newBrowser()];
  await advance(25 * 3600);
  await page.goto(link);
  await sees(page, "This link has expired");
  await audit(page, "verify-email-expired");
  await fill(page, "Email Address", email);
  await press(page, "Resend Verification Email");
  await mailedLink(email, "/verify-email");
});

scenario("This wasn't me removes the stranger's password", async () => {
  const [[email, link], page] = [await unconfirmed(), await newBrowser()];
  await page.goto(`${link}&disown=true`);
  await audit(page, "disown");
  await press(page, "This wasn't me");
  await sees(page, "can no longer sign in");
  await page.goto("/login");
  await submitLogin(page, email);
  await sees(page, "Invalid credentials");
});

scenario("a reset link waits a minute to be sent again, and works once", async () => {
  const [{ email }, page] = [await newAccount(), await newBrowser()];
  await page.goto("/forgot-password");
  await audit(page, "forgot-password");
  await fill(page, "Email Address", email);
  await press(page, "Send Reset Link");
  assert.ok(await page.getByRole("button", { name: /^Resend available in (60|[345]\d)s$/ }).isDisabled());
  await audit(page, "forgot-password-sent");

  const link = await mailedLink(email, "/reset-password");
  await page.goto(link);
  await fill(page, "New Password", NEW_PASSWORD);
  await fill(page, "Confirm New Password", NEW_PASSWORD);
  await audit(page, "reset-password");
  await press(page, "Reset Password");
  await reaches(page, "/login?reset=true");
  await audit(page, "login-after-reset");
  await page.goto(link);
  await sees(page, "This reset link has expired or already been used.");
  await audit(page, "reset-password-expired");
  await page.getByRole("link", { name: "Request New Link" }).click();
  await reaches(page, "/forgot-password");
});

scenario("a magic link keeps its destination, asks for the second factor, and works once", async () => {
  const [account, page] = [await newAccount(), await newBrowser()];
  const { secret } = await enrolTotp(account);
  await page.goto("/settings/security");
  await page.getByRole("link", { name: "login link" }).click();
  await page.waitForURL("**/magic-link?*");
  await audit(page, "magic-link");
  await fill(page, "Email Address", account.email);
  await press(page, "Send Login Link");
  await sees(page, "Check your email for a login link");

  const link = await mailedLink(account.email, "/magic-link");
  await page.goto(link);
  await audit(page, "magic-link-opened");
  await press(page, "Sign In");
  await page.waitForURL("**/login/verify");
  await audit(page, "login-verify");
  await fill(page, "Digit 1", await nextCode(secret));
  await reaches(page, "/settings/security");
  await page.goto(link);
  await sees(page, "This link has expired");
});

scenario("an invitation is accepted by a new person, or by an account after signing in as it", async () => {
  const [owner, member, email] = [await newAccount({ company_name: "Example Ltd" }), await newAccount(), newAddress()];
  const [page, link] = [await newBrowser(), await invite(owner, email)];
  await page.goto(link);
  await audit(page, "invite");
  await page.getByRole("link", { name: "Create an Account" }).click();
  await page.waitForURL("**/register?*");
  await submitRegistration(page);
  await reaches(page, "/dashboard");
  await sees(page, "Example Ltd");
  await page.goto(link);
  await sees(page, "This invitation has expired");

  await page.goto(await invite(owner, member.email));
  await sees(page, "Sign out to accept");
  await press(page, "Sign out");
  await page.getByRole("link", { name: "Sign In to Accept" }).click();
  await submitLogin(page, member.email);
  await press(page, "Accept Invitation");
  await reaches(page, "/dashboard");
  await sees(page, "Example Ltd");
});

scenario("the pages that only say something say it accessibly", async () => {
  const page = await newBrowser();
  for (const [name, path, text] of [
    ["session-expired", "/session-expired", "Your session has expired due to inactivity."],
    ["login-expired", "/login?session_expired=true", "Your session has expired."],
    ["login-oauth-failed", "/login?error=oauth_failed", "Authentication failed"],
    ["callback-failed", "/auth/callback?error=access_denied", "Authentication Failed"],
    ["failure", "/login?email=a&email=b", "That didn't work"],
    ["not-found", "/setings", "Page not found"],
    ["invalid-link", "/magic-link?token=cut-short", "It may have been cut short"],
    ["mailbox", "/dev/mail", "/verify-email?token="],
  ] as const) {
    await page.goto(path);
    await sees(page, text);
    await audit(page, name);
  }
  const returning = await signedIn((await newAccount()).email);
  await returning.goto("/auth/callback?redirect=/settings/security");
  await reaches(returning, "/settings/security");
});
