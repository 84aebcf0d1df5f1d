// Passkeys, with Chromium's virtual authenticator. The public URL is at 127.0.0.1, as under `tallygate dev`.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash, createPrivateKey, sign as signWith } from "node:crypto";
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

async function accessToken(page: Page): Promise<string> {
  return (await page.context().cookies()).find(({ name }) => name === "access_token")?.value ?? "";
}

async function methodsOf(page: Page): Promise<unknown> {
  await page.waitForURL((url) => url.origin === HOME && url.pathname === "/dashboard");
  const token = await accessToken(page);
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
  const credential = await page.evaluate<{
    response: { signature: string; clientDataJSON: string };
  }>(`navigator.credentials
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
  // Only this session has shown the passkey, so only it may add another factor.
  await h.enrolTotp({ ...account, token: await accessToken(page) });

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

h.scenario("a passkey still signs in once it is synced, moved to a manager that keeps no count, or back", async () => {
  const { page, cdp, authenticatorId } = await enrolled((await h.newAccount()).email);
  const [held] = (await cdp.send("WebAuthn.getCredentials", { authenticatorId })).credentials;
  assert.ok(held);
  const key = createPrivateKey({ key: Buffer.from(held.privateKey, "base64"), format: "der", type: "pkcs8" });
  const sha256 = (data: string | Buffer): Buffer => createHash("sha256").update(data).digest();
  const show = async (flags: number, count: number): Promise<number> => {
    const { state, credential } = await sign(page);
    const clientData = Buffer.from(credential.response.clientDataJSON, "base64url");
    const data = Buffer.concat([sha256("localhost"), Buffer.from([flags, 0, 0, 0, count])]);
    const signature = signWith("sha256", Buffer.concat([data, sha256(clientData)]), key).toString("base64url");
    const response = { ...credential.response, authenticatorData: data.toString("base64url"), signature };
    return verify({ state, credential: { ...credential, response } });
  };
  const [verified, eligible, backedUp] = [0b101, 0b1000, 0b10000];
  assert.equal(await show(verified | eligible, 100), 200);
  assert.equal(await show(verified | eligible | backedUp, 101), 200);
  assert.equal(await show(verified | eligible | backedUp, 0), 200);
  assert.equal(await show(verified | eligible, 101), 401, "a count that is kept must still rise");
  assert.equal(await show(verified, 0), 401, "a device-bound passkey cannot stop counting");
  assert.equal(await show(verified | backedUp, 102), 401, "backed up, yet not eligible");
  assert.equal(await show(verified, 102), 200);
});

h.scenario("a password manager may hand back views, arrays or text, and fail in its own way", async () => {
  const { email } = await h.newAccount();
  const { page } = await newDevice();
  await page.addInitScript(`for (const method of isSecureContext ? ["create", "get"] : []) {
    const native = navigator.credentials[method].bind(navigator.credentials);
    const habits = {
      view: (bytes) => Uint8Array.of(7, ...bytes, 7).subarray(1, -1),
      array: (bytes) => [...bytes],
      text: (bytes) => btoa(String.fromCharCode(...bytes)),
    };
    navigator.credentials[method] = async (options) => {
      if (window.habit === "error") throw new Error("The operation was cancelled");
      if (window.habit === "null") return null;
      const made = await native(options);
      const convert = (buffer) => habits[window.habit ?? "view"](new Uint8Array(buffer));
      const response = {};
      for (const name in made.response) {
        if (made.response[name] instanceof ArrayBuffer) response[name] = convert(made.response[name]);
      }
      return { id: made.id, rawId: convert(made.rawId), type: made.type, response };
    };
  }`);
  await page.goto("/login?redirect=/settings/security");
  await h.submitLogin(page, email);
  await addPasskey(page, "Manager");
  await h.sees(page, "Save your backup codes");
  for (const habit of ["view", "array", "text", "error", "null"]) {
    await atLogin(page);
    await page.evaluate(`window.habit = "${habit}"`);
    await h.press(page, "A passkey");
    if (habit === "error" || habit === "null") await h.sees(page, "No passkey was used");
    else assert.deepEqual(await methodsOf(page), ["pop", "mfa"]);
  }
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
