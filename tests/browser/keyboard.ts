// An account's whole life, with no pointer.

import assert from "node:assert/strict";
import type { Locator, Page } from "playwright-core";
import {
  audit,
  mailedLink,
  NEW_PASSWORD,
  newAddress,
  newBrowser,
  nextCode,
  PASSWORD,
  reaches,
  scenario,
  sees,
} from "./harness.js";

async function tabTo(target: Locator): Promise<void> {
  await target.waitFor();
  for (let presses = 0; presses < 60; presses++) {
    if (await target.evaluate((element) => element === document.activeElement)) return;
    await target.page().keyboard.press("Tab");
  }
  assert.fail(`Tab never reaches ${String(target)}`);
}

async function type(page: Page, label: string, text: string): Promise<void> {
  await tabTo(page.getByLabel(label, { exact: true }).filter({ visible: true }));
  await page.keyboard.type(text);
}

async function activate(page: Page, role: "button" | "link", name: string): Promise<void> {
  await page.waitForLoadState();
  await tabTo(page.getByRole(role, { name, exact: true }));
  await page.keyboard.press("Enter");
}

scenario("register, confirm, enrol, log out, log in with a code and reset the password by keyboard", async () => {
  const [page, email] = [await newBrowser(), newAddress()];
  await page.goto("/login");
  await activate(page, "link", "Sign up");
  await reaches(page, "/register");
  await type(page, "First Name", "Test");
  await type(page, "Last Name", "User");
  await type(page, "Email Address", email);
  await type(page, "Password", PASSWORD);
  await type(page, "Confirm Password", PASSWORD);
  await page.keyboard.press("Enter");
  await sees(page, "Check your email to confirm your account");
  await audit(page, "register-sent");

  await page.goto(await mailedLink(email, "/verify-email"));
  await activate(page, "button", "Confirm Email");
  await reaches(page, "/onboarding?verified=true");
  await type(page, "Organization Name", "Example Ltd\n");
  await activate(page, "button", "Continue");
  await activate(page, "link", "Set Up Two-Factor Authentication");
  await activate(page, "button", "Set Up: Authenticator app");
  await sees(page, "Scan this");
  const secret = await page.innerText("#totp-secret");
  await page.keyboard.type(await nextCode(secret));
  await activate(page, "button", "Done");
  await activate(page, "button", "Sign out");
  await reaches(page, "/login");

  const logIn = async (password: string): Promise<void> => {
    await type(page, "Email Address", email);
    await type(page, "Password", `${password}\n`);
    await sees(page, "Code from your authenticator app");
    assert.equal(new URL(page.url()).pathname, "/login");
    await page.keyboard.type(await nextCode(secret));
    await reaches(page, "/dashboard");
    await sees(page, "Example Ltd");
  };
  await logIn(PASSWORD);
  await activate(page, "button", "Sign out");
  await reaches(page, "/login");

  await activate(page, "link", "Forgot password?");
  await reaches(page, "/forgot-password");
  await type(page, "Email Address", `${email}\n`);
  await sees(page, "If this email is registered, you will receive a reset link shortly.");
  await page.goto(await mailedLink(email, "/reset-password"));
  await type(page, "New Password", NEW_PASSWORD);
  await type(page, "Confirm New Password", `${NEW_PASSWORD}\n`);
  await sees(page, "Password reset successfully. Please log in.");
  await page.waitForLoadState();
  await logIn(NEW_PASSWORD);
});
