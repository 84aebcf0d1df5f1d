// Passkeys, with Chromium's virtual authenticator. The public URL is at 127.0.0.1, as under `tallygate dev`.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import type { Page } from "playwright-core";
import * as h from "./harness.js";

const HOME = h.BASE.replace("127.0.0.1", "localhost");
const ADMIN = h.required("ADMIN_TOKEN");

/** A browser with an authenticator. It has no autofill until asked: the virtual authenticator answers any offer at once. */
async function newDevice() {
  const page = await h.newBrowser({ baseURL: HOME });
  await page.addInitScript(
    `if (isSecureContext && !location.hash) PublicKeyCredential.isConditionalMediationAvailable = async () => false`,
  );
  const cdp = await page.context().newCDPSession(page);
  await cdp.send("WebAuthn.enable");
  const verifying = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  const { authenticatorId } = await cdp.send("WebAuthn.addVirtualAuthenticator", {
    options: { protocol: "ctap2", transport: "internal", ...verifying },
  });
  return { page, cdp, authenticatorId };
}

async function addPasskey(page: Page, name: string): Promise<void> {
  await h.press(page, "Add a Passkey");
  await h.fill(page, "Passkey name", name);
  await h.press(page, "Continue");
}

/** A device with a passkey, at the security page. */
async function enrolled(email: string) {
  const device = await newDevice();
  await device.page.goto("/login?redirect=/settings/security");
  await h.submitLogin(device.page, email);
  await addPasskey(device.page, "Laptop <b>");
  await h.sees(device.page, "Save your backup codes");
  await h.press(device.page, "Done");
  return device;
}

async function atLogin(page: Page, hash = ""): Promise<void> {
  await page.goto("about:blank");
  await page.context().clearCookies();
  await page.goto(`/login${hash}`);
}

async function methodsOf(page: Page): Promise<unknown> {
  await page.waitForURL(`${HOME}/dashboard`);
  const token = (await page.context().cookies()).find(({ name }) => name === "access_token")?.value ?? "";
  return (JSON.parse(Buffer.from(token.split(".")[1] ?? "", "base64url").toString()) as { amr: unknown }).amr;
}

async function post(path: string, body: object, token?: string): Promise<[number, Record<string, unknown>]> {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`${h.BASE}/api/v1${path}`, { method: "POST", headers, body: JSON.stringify(body) });
  return [response.status, (await response.json().catch(() => ({}))) as Record<string, unknown>];
}

/** What the page's authenticator answers to a ceremony, with `changes` to its options. */
async function sign(page: Page, start: object = {}, changes: object = {}) {
  const { state, options } = await h.api<{ state: string; options: object }>("/auth/passkey/options", start);
  const credential = await page.evaluate<{ response: { signature: string } }>(`navigator.credentials
    .get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(${JSON.stringify({ ...options, ...changes })}) })
    .then((credential) => credential.toJSON())`);
  return { state, credential };
}

const verify = async (body: object): Promise<number> => (await post("/auth/passkey/verify", body))[0];

h.scenario("a passkey is both factors by button or autofill, and the second after any other way in", async () => {
  const account = await h.newAccount();
  const { page } = await enrolled(account.email);
  await h.mail(account.email, "A passkey was added");
  await addPasskey(page, "Again");
  await h.sees(page, "This device already has a passkey");
  await h.audit(page, "passkey-name");
  await h.enrolTotp(account);

  await atLogin(page);
  await h.press(page, "A passkey");
  assert.deepEqual(await methodsOf(page), ["pop", "mfa"]);
  await atLogin(page, "#autofill");
  assert.deepEqual(await methodsOf(page), ["pop", "mfa"]);

  await atLogin(page);
  await h.submitLogin(page, account.email);
  await h.sees(page, "Use Your Passkey");
  await h.audit(page, "passkey-second-factor");
  await h.press(page, "Use Your Passkey");
  assert.deepEqual(await methodsOf(page), ["pwd", "pop", "mfa"]);

  await atLogin(page);
  await h.api("/auth/magic-link", { email: account.email });
  await page.goto((await h.mailedLink(account.email, "/magic-link")).replace(h.BASE, HOME));
  await page.getByRole("button").click();
  await h.press(page, "Use Your Passkey");
  assert.deepEqual(await methodsOf(page), ["email", "pop", "mfa"]);
});

h.scenario("a passkey alone reauthenticates, and is renamed and removed", async () => {
  const { email } = await h.newAccount();
  const { page } = await enrolled(email);
  await h.sees(page, "10 left");
  await h.audit(page, "security-passkeys");
  await h.advance(601);
  await h.press(page, "Rename Laptop <b>");
  await h.fill(page, "Passkey name", "Zoë's phone");
  await h.press(page, "Continue");
  await h.sees(page, "Confirm that it's you");
  await h.audit(page, "passkey-reauthenticate");
  await h.press(page, "Use Your Passkey");
  await h.press(page, "Remove Zoë's phone");
  await h.press(page, "Remove Passkey");
  await h.sees(page, "Passkey removed.");
  await atLogin(page);
  await h.press(page, "A passkey");
  await h.sees(page, "This passkey is not registered here");
  await h.submitLogin(page, email);
  assert.deepEqual(await methodsOf(page), ["pwd"]);
});

h.scenario("an answer counts once, in time, whole, verified, uncloned, and for its own account", async () => {
  const [{ email }, other] = [await h.newAccount(), await h.newAccount()];
  const { page, cdp, authenticatorId } = await enrolled(email);
  await enrolled(other.email);
  await page.bringToFront();
  const [older, newer] = [await sign(page), await sign(page)];
  assert.deepEqual([await verify(newer), await verify(newer), await verify(older)], [200, 401, 401]);

  const [one, two] = [await sign(page), await sign(page)];
  assert.equal(await verify({ ...one, credential: two.credential }), 401, "another challenge");
  two.credential.response.signature = one.credential.response.signature;
  assert.equal(await verify(two), 401, "another signature");

  const [, { mfa_token, methods }] = await post("/auth/login", { email: other.email, password: h.PASSWORD });
  assert.deepEqual(methods, ["passkey", "backup_code"]);
  assert.equal(await verify(await sign(page, { mfa_token }, { allowCredentials: [] })), 401, "another's factor");

  const late = await sign(page);
  await h.advance(15 * 60);
  assert.deepEqual([await verify(late), await verify(await sign(page))], [401, 200]);
  await cdp.send("WebAuthn.setResponseOverrideBits", { authenticatorId, isBadUV: true });
  assert.equal(await verify(await sign(page, {}, { userVerification: "discouraged" })), 401, "no verification");
});

h.scenario("a reset of the factors, or the first proof of the address, removes passkeys", async () => {
  const { page } = await enrolled((await h.newAccount()).email);
  const [, { user }] = await post("/auth/passkey/verify", await sign(page));
  await atLogin(page);
  await h.api(`/admin/users/${(user as { id: string }).id}/reset-mfa`, {}, ADMIN);
  assert.equal(await verify(await sign(page)), 401);

  const email = h.newAddress();
  await h.api("/auth/register", { email, password: h.PASSWORD, name: "Test User" });
  const { page: squatter } = await enrolled(email);
  await atLogin(squatter);
  assert.equal(await verify(await sign(squatter)), 200);
  await h.api("/auth/magic-link", { email });
  const token = new URL(await h.mailedLink(email, "/magic-link")).searchParams.get("token");
  assert.ok((await post("/auth/magic-link/verify", { token }))[1].access_token);
  assert.equal(await verify(await sign(squatter)), 401);
});

h.scenario("a passkey moves to another installation by export and import, and is still owed there", async () => {
  type Installations = Record<"binary" | "url" | "file", string> & Record<"old" | "next", [string, string][]>;
  const { binary, url, file, old, next } = JSON.parse(h.required("INSTALLATIONS")) as Installations;
  const { email } = await h.newAccount();
  const { page } = await enrolled(email);
  writeFileSync(file, execFileSync(binary, ["users", "export"], { env: Object.fromEntries(old) }));
  execFileSync(binary, ["users", "import", file], { env: Object.fromEntries(next) });
  const home = url.replace("127.0.0.1", "localhost");
  await atLogin(page);
  await page.goto(`${home}/login`);
  await h.submitLogin(page, email);
  await h.press(page, "Use Your Passkey");
  await page.waitForURL(`${home}/dashboard`);
});

h.scenario("at an IP address the page says where passkeys work", async () => {
  const page = await h.newBrowser();
  await page.goto("/login");
  await h.press(page, "A passkey");
  await h.sees(page, `Open ${HOME} to use them`);
});
