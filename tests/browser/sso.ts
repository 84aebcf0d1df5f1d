// Single sign-on as a person meets it, through oidc-provider and pysaml2. Cookies are Strict, the hardest case.

import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import * as h from "./harness.js";

const OIDC = h.required("OIDC_URL");
const redirect_uri = `${h.BASE}/api/v1/auth/oauth/example/callback`;
await fetch(`${OIDC}/control`, { method: "POST", body: JSON.stringify({ redirect_uri }) });

async function atProvider(page: Page, account: string): Promise<void> {
  await page.waitForURL((url) => url.origin !== h.BASE);
  await h.fill(page, "Account", account);
  await h.press(page, "Continue");
}

h.scenario("a newcomer signs up through the provider, and cannot unlink the only way in", async () => {
  const [page, email] = [await h.newBrowser(), h.newAddress()];
  await page.goto("/login");
  assert.deepEqual(await page.getByRole("link", { name: /^Sign in with/ }).allInnerTexts(), ["Sign in with Example"]);
  await h.sees(page, "By continuing with a provider, you agree to the Terms of Service.");
  await h.audit(page, "login-providers");
  await page.goto("/register?redirect=/settings/security");
  await h.audit(page, "register-providers");
  await h.follow(page, "Sign up with Example");
  await atProvider(page, email);
  await h.reaches(page, "/settings/security");
  await h.press(page, "Unlink Example");
  await h.press(page, "Unlink Account");
  await h.sees(page, "This is your last way to sign in");
  await h.audit(page, "security-identities");

  await h.advance(11 * 60);
  await h.press(page, "Set Up: Authenticator app");
  const again = await page.getByRole("link", { name: "Confirm with Example" }).getAttribute("href");
  assert.equal(again, "/api/v1/auth/oauth/example?reauthenticate=true&redirect=%2Fsettings%2Fsecurity");
  await h.audit(page, "security-reauthenticate-provider");
  // The provider's clock is the real one.
  await h.advance(-11 * 60);
});

h.scenario("a provider's sign-in emits its event, and returns to the application", async () => {
  const [page, basket] = [await h.newBrowser(), `${h.OTHER}/basket/7`];
  const events = await h.signInEvents(page);
  await page.goto(`/login?redirect=${encodeURIComponent(basket)}`);
  await h.follow(page, "Sign in with Example");
  await atProvider(page, h.newAddress());
  await page.waitForURL(basket);
  assert.deepEqual(events, ["sso"]);
});

h.scenario("a newcomer whose provider does not vouch for the address confirms it, and returns", async () => {
  const [page, elsewhere, email] = [await h.newBrowser(), await h.newBrowser(), h.newAddress()];
  await page.goto(`/login?redirect=${encodeURIComponent(`${h.OTHER}/basket/7`)}`);
  await h.follow(page, "Sign in with Example");
  await atProvider(page, JSON.stringify({ sub: "newcomer", email }));
  await h.sees(page, "Confirm your address");
  await elsewhere.goto(await h.mailedLink(email, "/verify-email"));
  await h.press(elsewhere, "Confirm Email");
  await elsewhere.waitForURL(`${h.OTHER}/basket/7`);
});

h.scenario("a linked account signs in, still owes the second factor, and can be unlinked", async () => {
  const [account, elsewhere] = [await h.newAccount(), h.newAddress()];
  const page = await h.signedIn(account.email, "/settings/security");
  await h.press(page, "Link Example");
  await atProvider(page, elsewhere);
  await h.sees(page, elsewhere);
  const [code = "", another = ""] = (await h.enrolTotp(account)).backup_codes;
  const other = await h.newBrowser();
  await other.goto("/login");
  await h.follow(other, "Sign in with Example");
  await atProvider(other, elsewhere);
  await h.press(other, "Use backup code instead");
  await h.fill(other, "Backup code", code);
  await h.press(other, "Verify Backup Code");
  await h.reaches(other, "/dashboard");
  await h.press(page, "Unlink Example");
  await h.press(page, "Unlink Account");
  // This session began before the factor was added, and has yet to show it.
  await h.fill(page, "Password", h.PASSWORD);
  await h.fill(page, "Verification or backup code", another);
  await h.press(page, "Confirm");
  await h.sees(page, "Not linked");
});

h.scenario("an address that the provider has not verified is confirmed by mail", async () => {
  const [page, { email }] = [await h.newBrowser(), await h.newAccount()];
  await page.goto("/login?redirect=/settings/security");
  await h.follow(page, "Sign in with Example");
  await atProvider(page, JSON.stringify({ sub: "unverified", email }));
  await h.sees(page, "Confirm your address");
  await h.audit(page, "login-sso-mailed");
  await page.goto(await h.mailedLink(email, "/magic-link"));
  await page.getByRole("button").click();
  await page.getByRole("button", { name: "Unlink Example" }).waitFor();
});

h.scenario("a work address leads to its SAML provider and back, with no scripts", async () => {
  const page = await h.newBrowser({ javaScriptEnabled: false });
  const through = async (asserted: string): Promise<void> => {
    await page.goto("/login");
    await h.follow(page, "Single sign-on");
    await h.fill(page, "Email Address", "ann@acme.example");
    await h.press(page, "Continue");
    await atProvider(page, asserted);
    // The provider's clock is the real one, and ours stands still.
    await h.advance(Math.round((Date.now() - (await h.advance(0))) / 1000));
    await h.press(page, "Return");
  };
  await through("ann@example.com");
  await h.sees(page, "This provider cannot sign in that address");
  await through("ann@acme.example");
  await h.reaches(page, "/dashboard");
  await h.sees(page, "Acme");
});

h.scenario("an address with no SAML connection is told so", async () => {
  const page = await h.newBrowser();
  await page.goto("/login/sso");
  await h.fill(page, "Email Address", "ann@example.com");
  await h.press(page, "Continue");
  await h.sees(page, "No single sign-on");
  await h.audit(page, "login-sso");
});
