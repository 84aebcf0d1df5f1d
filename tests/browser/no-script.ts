// What must work with JavaScript turned off, and what must wait for it.

import assert from "node:assert/strict";
import type { Route } from "playwright-core";
import {
  advance,
  api,
  enrolTotp,
  fill,
  mailedCode,
  mailedLink,
  NEW_PASSWORD,
  newAccount,
  newBrowser,
  nextCode,
  press,
  promote,
  reaches,
  scenario,
  sees,
  signedIn,
  submitLogin,
  submitNewPassword,
} from "./harness.js";

const NO_SCRIPT = { javaScriptEnabled: false };

scenario("a password signs in, the session is renewed by the pages, and the button signs out", async () => {
  const page = await signedIn((await newAccount()).email, "/dashboard", NO_SCRIPT);
  await advance(16 * 60);
  await page.reload();
  await sees(page, "Welcome, Test User");
  await press(page, "Sign out");
  await reaches(page, "/login");
  await page.goto("/settings/security");
  await reaches(page, "/login?redirect=%2Fsettings%2Fsecurity");
});

scenario("a wrong password keeps the address, and the code step takes each kind of code", async () => {
  const account = await newAccount();
  const { secret, backup_codes } = await enrolTotp(account);
  await api("/users/me/mfa/email", {}, account.token);
  const page = await newBrowser(NO_SCRIPT);
  const again = async (): Promise<void> => {
    await reaches(page, "/dashboard");
    await press(page, "Sign out");
    await submitLogin(page, account.email);
  };
  await page.goto("/login");
  await submitLogin(page, account.email, "wrong");
  await sees(page, "The email or password you entered is incorrect.");
  assert.equal(await page.inputValue("#email"), account.email);

  await submitLogin(page, account.email);
  await reaches(page, "/login/verify");
  await fill(page, "Code from your authenticator app", "000000");
  await press(page, "Verify Code");
  await sees(page, "Attempts remaining: 2");
  await fill(page, "Code from your authenticator app", await nextCode(secret));
  await press(page, "Verify Code");

  await again();
  await press(page, "Use backup code instead");
  await fill(page, "Backup code", backup_codes[0] ?? "");
  await press(page, "Verify Backup Code");

  await again();
  await press(page, "Email me a code instead");
  await fill(page, "Code from your email", await mailedCode(account.email));
  await press(page, "Verify Code");

  await again();
  await advance(6 * 60);
  await fill(page, "Code from your authenticator app", await nextCode(secret));
  await press(page, "Verify Code");
  await sees(page, "That took too long");
});

scenario("a password is reset, after a mismatch and a weak choice", async () => {
  const [{ email }, page] = [await newAccount(), await newBrowser(NO_SCRIPT)];
  await page.goto("/forgot-password");
  await fill(page, "Email Address", email);
  await press(page, "Send Reset Link");
  await sees(page, "If this email is registered, you will receive a reset link shortly.");
  await page.goto(await mailedLink(email, "/reset-password"));
  await submitNewPassword(page, NEW_PASSWORD, "something else");
  await sees(page, "Passwords do not match");
  await submitNewPassword(page, "short");
  await sees(page, "does not meet these rules");
  await submitNewPassword(page, NEW_PASSWORD);
  await sees(page, "Password reset successfully. Please log in.");
  await submitLogin(page, email, NEW_PASSWORD);
  await reaches(page, "/dashboard");
});

scenario("a page whose script has not run offers no button that needs it", async () => {
  const { email } = await newAccount();
  const page = await signedIn(email);
  await promote(email, "analyst");
  await page.route("**/assets/*.js", (route) => route.abort());
  const offered: string[][] = [];
  for (const path of ["/settings/security", "/settings/organization", "/console", "/onboarding"]) {
    await page.goto(path);
    await sees(page, "Loading...");
    offered.push(await page.getByRole("button").allInnerTexts());
  }
  assert.deepEqual(offered, [["Sign out"], ["Sign out"], ["Sign out"], []]);
});

scenario("buttons appear only once the lists above them are drawn, or have failed", async () => {
  const page = await signedIn((await newAccount()).email);
  const held = new Promise<Route>((resolve) => void page.route("**/api/v1/users/me/mfa", resolve));
  await page.goto("/settings/security");
  await page.locator("#sessions li").first().waitFor({ state: "attached" });
  assert.deepEqual(await page.getByRole("button").allInnerTexts(), ["Sign out"]);
  await (await held).fulfill({ status: 400, json: { error: "INVALID_REQUEST", message: "Refused" } });
  await press(page, "Add a Passkey");
  await sees(page, "Name this passkey");
});
