// Someone who comes from an application returns to the page that they left, and each way in emits its event.

import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import * as h from "./harness.js";

const BASKET = `${h.OTHER}/basket/7?size=9&colour=r%C3%A9d`;

/** A browser that the application has sent to the login page, and its sign-in events. */
async function fromBasket(): Promise<[Page, string[]]> {
  const page = await h.newBrowser();
  const events = await h.signInEvents(page);
  await page.goto(`/login?redirect=${encodeURIComponent(BASKET)}`);
  return [page, events];
}

/** A browser that has never seen the application, at a mailed link. */
async function opening(link: string): Promise<[Page, string[]]> {
  const page = await h.newBrowser();
  const events = await h.signInEvents(page);
  await page.goto(link);
  return [page, events];
}

async function isBack([page, events]: [Page, string[]], method: string): Promise<void> {
  await page.waitForURL(BASKET);
  assert.deepEqual(events, [method]);
}

async function askForLink(page: Page, email: string, button: string): Promise<void> {
  await page.getByRole("button", { name: button }).waitFor();
  await h.fill(page, "Email Address", email);
  await h.press(page, button);
}

async function signUp(company?: string): Promise<[Page, string, string]> {
  const [[page], email] = [await fromBasket(), h.newAddress()];
  await h.follow(page, "Sign up");
  await h.submitRegistration(page, email, company);
  return [page, email, await h.mailedLink(email, "/verify-email")];
}

h.scenario("signing up returns to the application, from a resent link in another browser", async () => {
  const [page, email] = await signUp();
  await h.press(page, "Resend Verification Email");
  const other = await opening(await h.mailedLink(email, "/verify-email"));
  await h.press(other[0], "Confirm Email");
  await isBack(other, "email_verification");
});

h.scenario("the founder of a company sees the onboarding, and then goes back", async () => {
  const other = await opening((await signUp("Example Ltd"))[2]);
  const [page] = other;
  await h.press(page, "Confirm Email");
  await h.sees(page, "Email verified!");
  await h.sees(page, "Invite Your Team");
  await h.press(page, "Continue");
  await h.follow(page, "Finish");
  await isBack(other, "email_verification");
});

h.scenario("an expired confirmation link, and the login page's resend, keep the way back", async () => {
  const [, email, link] = await signUp();
  await h.advance(25 * 3600);
  const [page] = await opening(link);
  await askForLink(page, email, "Resend Verification Email");
  const [second] = await opening(await h.mailedLink(email, "/verify-email"));
  await h.advance(25 * 3600);
  await second.reload();
  await h.follow(second, "Back to Login");
  await h.submitLogin(second, email);
  await h.follow(second, "Resend verification email");
  const third = await opening(await h.mailedLink(email, "/verify-email"));
  await h.press(third[0], "Confirm Email");
  await isBack(third, "email_verification");
});

h.scenario("a reset returns to the application, past an expired link, and names the account to save", async () => {
  const [[first], { email }] = [await fromBasket(), await h.newAccount()];
  await h.follow(first, "Forgot password?");
  await askForLink(first, email, "Send Reset Link");
  const expired = await h.mailedLink(email, "/reset-password");
  await h.advance(2 * 3600);
  const [second] = await opening(expired);
  await h.follow(second, "Request New Link");
  await askForLink(second, email, "Send Reset Link");

  const third = await opening(await h.mailedLink(email, "/reset-password"));
  const [page] = third;
  assert.equal(await page.inputValue("#reset [autocomplete=username]"), email);
  await h.submitNewPassword(page);
  await h.sees(page, "Password reset successfully");
  await h.submitLogin(page, email, h.NEW_PASSWORD);
  await isBack(third, "password");
});

h.scenario("a magic link returns to the application, and the account pages link back to it", async () => {
  const [[first], { email }] = [await fromBasket(), await h.newAccount()];
  await h.follow(first, "A login link by email");
  await askForLink(first, email, "Send Login Link");
  const other = await opening(await h.mailedLink(email, "/magic-link"));
  const [page] = other;
  await h.press(page, "Sign In");
  await isBack(other, "magic_link");

  await page.goto("/dashboard");
  await h.audit(page, "dashboard-way-back");
  await h.follow(page, "Security");
  await h.follow(page, "Back to the application");
  await isBack(other, "magic_link");
});

h.scenario("a sign-in that took too long, and a forced enrolment after a link, keep the way back", async () => {
  const [browser, { email }] = [await fromBasket(), await h.newAccount()];
  await h.promote(email, "super_admin");
  await h.submitLogin(browser[0], email);
  await h.sees(browser[0], /^([A-Z2-7]{4} ){4}/);
  await h.advance(6 * 60);
  await h.fill(browser[0], "Digit 1", "000000");
  await h.sees(browser[0], "That took too long");
  await h.follow(browser[0], "A login link by email");
  await askForLink(browser[0], email, "Send Login Link");

  const other = await opening(await h.mailedLink(email, "/magic-link"));
  const [page] = other;
  await h.press(page, "Sign In");
  await h.sees(page, /^([A-Z2-7]{4} ){4}/);
  await h.fill(page, "Digit 1", await h.nextCode(await page.innerText("#totp-secret")));
  await h.follow(page, "Continue");
  await isBack(other, "magic_link");
});

h.scenario("an invitation leads to the application, for a newcomer and for someone who never confirmed", async () => {
  const [owner, unconfirmed] = [await h.newAccount({ company_name: "Example Ltd" }), h.newAddress()];
  const newcomer = await opening(await h.invite(owner, h.newAddress(), { redirect: BASKET }));
  await h.follow(newcomer[0], "Create an Account");
  await h.submitRegistration(newcomer[0]);
  await isBack(newcomer, "invitation");

  await h.api("/auth/register", { email: unconfirmed, password: h.PASSWORD, name: "Test User" });
  const registered = await opening(await h.invite(owner, unconfirmed, { redirect: BASKET }));
  const [page] = registered;
  await h.follow(page, "Sign In to Accept");
  await h.submitLogin(page, unconfirmed);
  await h.press(page, "Accept Invitation");
  await isBack(registered, "password");
  await page.goto("/dashboard");
  await h.sees(page, "Example Ltd");
});

h.scenario("the fragment of the page that was asked for survives the login", async () => {
  const [page, { email }] = [await h.newBrowser(), await h.newAccount()];
  await page.goto("/.well-known/change-password");
  await h.submitLogin(page, email);
  await h.reaches(page, "/settings/security#change-password");
  assert.equal(await page.inputValue("#change-password [autocomplete=username]"), email);
  await page.goto(`/logout?redirect=${encodeURIComponent(BASKET)}`);
  await h.audit(page, "logout");
  await h.press(page, "Sign out");
  await page.waitForURL(BASKET);
});

h.scenario("every link of the login page hands the fragment on, and a magic link returns to it", async () => {
  const [page, { email }] = [await h.newBrowser(), await h.newAccount()];
  await page.goto(`/login?redirect=${encodeURIComponent(BASKET)}#/orders/7`);
  const links = await page.locator("a[href*='redirect=']").all();
  assert.ok(links.length >= 3);
  for (const link of links) {
    const { searchParams } = new URL((await link.getAttribute("href")) ?? "", h.BASE);
    assert.equal(searchParams.get("redirect"), `${BASKET}#/orders/7`);
  }
  await h.follow(page, "A login link by email");
  await askForLink(page, email, "Send Login Link");
  const [other] = await opening(await h.mailedLink(email, "/magic-link"));
  await h.press(other, "Sign In");
  await other.waitForURL(`${BASKET}#/orders/7`);
});

h.scenario("another product's name for the way back is pointed out in the console", async () => {
  const page = await h.newBrowser();
  for (const name of ["redirect_uri", "next", "returnTo", "return_to", "callbackUrl"]) {
    const warned = page.waitForEvent("console", (message) => message.text().includes(`ignores "${name}"`));
    await page.goto(`/login?${name}=${encodeURIComponent(BASKET)}`);
    assert.match((await warned).text(), /is "redirect"/);
  }
});

h.scenario("on a phone the toast stays above the onboarding's form", async () => {
  const [page, , link] = await signUp("Example Ltd");
  await page.setViewportSize({ width: 375, height: 700 });
  await page.goto(link);
  await h.press(page, "Confirm Email");
  await h.sees(page, "Invite Your Team");
  const toasts = await page.locator(".toasts").boundingBox();
  const field = await page.getByLabel("Their Email Address").boundingBox();
  assert.ok(toasts && field && toasts.y + toasts.height < field.y);
});
