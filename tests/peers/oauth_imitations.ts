// Imitations of hosted OAuth and OpenID providers on loopback, one under each first path segment. It prints its URL,
// and ends when its standard input closes. There is no login form: the test adds `person`, as JSON, to the
// authorization URL, and is answered with what the browser would be sent back with.

import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { json, text } from "node:stream/consumers";
import { exportJWK, generateKeyPair, importSPKI, jwtVerify, SignJWT } from "jose";
import { TENANT, VENDORS, type Claims, type Person, type Vendor } from "./oauth_vendors.js";

type Reply = [status: number, body: unknown];
interface Grant {
  person: Person;
  asked: URLSearchParams;
}

const [CLIENT, SECRET] = ["tallygate", "the~right+secret"];
const { privateKey, publicKey } = await generateKeyPair("RS256");
const jwk = { ...(await exportJWK(publicKey)), kid: "current", use: "sig" };
/** By code, and then by access token. */
const grants = new Map<string, Grant>();
const seenByApple = new Set<string>();
let appleKey = "";

const server = createServer((request, response) => {
  void serve(request)
    .catch((error: unknown): Reply => [500, String(error)])
    .then(([status, body]) => {
      if (body instanceof Buffer) response.writeHead(status, { "Content-Type": "application/jwt" }).end(body);
      else response.writeHead(status, { "Content-Type": "application/json" }).end(JSON.stringify(body));
    });
});
await once(server.listen(0, "127.0.0.1"), "listening");
const base = `http://localhost:${(server.address() as AddressInfo).port}`;

function discovery(name: string, vendor: Vendor): Claims {
  return {
    issuer: `${base}/${name}${vendor.issuerPath ?? ""}`,
    authorization_endpoint: `${base}/${name}/authorize`,
    token_endpoint: `${base}/${name}/token`,
    jwks_uri: `${base}/${name}/keys`,
    userinfo_endpoint: vendor.userinfo && `${base}/${name}/userinfo`,
    token_endpoint_auth_methods_supported: ["client_secret_post", ...(name === "apple" ? [] : ["client_secret_basic"])],
  };
}

function authorize(name: string, vendor: Vendor, url: URL): Reply {
  const asked = url.searchParams;
  const person = JSON.parse(asked.get("person") ?? "") as Person;
  const scopes = (/[?&]scope=([^&]*)/.exec(url.search)?.[1] ?? "").split("%20").map(decodeURIComponent);
  if (!scopes.every((scope) => (vendor.scopes ?? ["openid", "email", "profile"]).includes(scope))) return [400, scopes];
  if (asked.has("prompt") && !vendor.choosesAccount && asked.get("prompt") !== "login") return [400, "prompt"];
  if ((asked.get("response_mode") === "form_post") !== (name === "apple")) return [400, "response_mode"];
  const code = randomUUID();
  grants.set(code, { person, asked });
  const fields: Claims = { state: asked.get("state"), ...(person.refusal ?? { code }) };
  if (name === "apple" && !person.refusal && !seenByApple.has(person.email)) {
    seenByApple.add(person.email);
    fields.user = JSON.stringify({ name: { firstName: "Zoë", lastName: "李" }, email: person.email });
  }
  return [200, { to: asked.get("redirect_uri"), post: name === "apple", fields }];
}

async function isAppleSecret(secret: string): Promise<boolean> {
  const expected = { issuer: "TEAM123456", subject: CLIENT, audience: `${base}/apple`, maxTokenAge: "180 days" };
  const token = await jwtVerify(secret, await importSPKI(appleKey, "ES256"), expected).catch(() => undefined);
  return token?.protectedHeader.kid === "KEY1234567" && token.payload.exp !== undefined;
}

async function token(name: string, vendor: Vendor, request: IncomingMessage): Promise<Reply> {
  const form = new URLSearchParams(await text(request));
  const basic = request.headers.authorization?.replace("Basic ", "");
  const [id, secret] = basic
    ? atob(basic).split(":").map(decodeURIComponent)
    : [form.get("client_id"), form.get("client_secret")];
  if (basic && (vendor.onlyPost || form.has("client_secret"))) return [401, { error: "invalid_client" }];
  const known = name === "apple" ? await isAppleSecret(secret ?? "") : secret === SECRET;
  const code = form.get("code") ?? "";
  const grant = grants.get(code);
  if (id !== CLIENT || !known || grant?.person.secretExpired) {
    return vendor.wrongSecret?.(secret ?? "") ?? [401, { error: "invalid_client" }];
  }
  grants.delete(code);
  const challenge = createHash("sha256").update(form.get("code_verifier") ?? "").digest("base64url");
  if (grant?.asked.get("code_challenge") !== challenge || grant.asked.get("redirect_uri") !== form.get("redirect_uri")) {
    return [400, { error: "invalid_grant" }];
  }
  const access_token = randomUUID();
  grants.set(access_token, grant);
  if (!vendor.idToken) return [200, { access_token, token_type: "bearer", scope: "user:email" }];
  const iss = `${base}/${name}${vendor.issuerPath ?? ""}`.replace("{tenantid}", TENANT);
  const claims = { iss, aud: CLIENT, sub: subject(grant.person), nonce: grant.asked.get("nonce") };
  const id_token = await new SignJWT({ ...claims, ...vendor.idToken(grant.person), ...grant.person.idToken })
    .setProtectedHeader({ alg: "RS256", kid: jwk.kid, ...vendor.header })
    .setIssuedAt()
    .setExpirationTime("1h")
    .sign(vendor.keyless ? Buffer.from(SECRET) : privateKey);
  return [200, { access_token, id_token, token_type: "Bearer", expires_in: 3600 }];
}

const subject = (person: Person): string => person.id ?? createHash("sha256").update(person.email).digest("base64");

function gitHubApi(step: string, person: Person): Reply {
  const id = createHash("sha256").update(subject(person)).digest().readUInt32BE();
  if (step === "user") return [200, { id, login: "zoe-li", name: null, email: "public@example.com" }];
  if (person.addresses === null) return [403, { message: "Resource not accessible by integration" }];
  const noreply = { email: `${id}+zoe-li@users.noreply.github.com`, primary: false, verified: true };
  return [200, [noreply, ...(person.addresses ?? [{ email: person.email, primary: true, verified: true }])]];
}

async function serve(request: IncomingMessage): Promise<Reply> {
  const url = new URL(request.url ?? "", base);
  const [, name = "", ...rest] = url.pathname.split("/");
  if (name === "control") {
    appleKey = ((await json(request)) as { apple_key: string }).apple_key;
    return [200, {}];
  }
  const [vendor, step] = [VENDORS[name], rest.at(-1) ?? ""];
  const person = grants.get(request.headers.authorization?.replace("Bearer ", "") ?? "")?.person;
  if (!vendor) return [404, {}];
  if (step === "authorize") return authorize(name, vendor, url);
  if (name === "github") {
    if (rest.join("/") === "login/oauth/access_token") return token(name, vendor, request);
    return person && rest[1] === "v3" && request.headers["user-agent"] ? gitHubApi(step, person) : [404, {}];
  }
  if (step === "openid-configuration") return [200, discovery(name, vendor)];
  if (step === "keys" && vendor.keyless) return [200, {}];
  if (step === "keys" && vendor.padsKey) return [200, { keys: [{ ...jwk, n: `${jwk.n ?? ""}==` }] }];
  if (step === "keys") return [200, { keys: [...(vendor.otherKeys ?? []), jwk] }];
  if (step === "token") return token(name, vendor, request);
  const info = person && vendor.userinfo?.(person);
  if (!info) return [401, undefined];
  if (person.userinfoDown) return [503, undefined];
  const claims = { sub: subject(person), ...info, ...person.userinfo };
  if (!person.userinfoSigned) return [200, claims];
  return [200, Buffer.from(await new SignJWT(claims).setProtectedHeader({ alg: "RS256" }).sign(privateKey))];
}

console.log(JSON.stringify({ url: base }));
process.stdin.on("end", () => process.exit()).resume();
