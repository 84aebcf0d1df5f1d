// How each provider behaves with its default settings, as far as a sign-in can tell. See oauth_imitations.ts.

export type Claims = Record<string, unknown>;

export interface Person {
  email: string;
  /** What stays the same when the address changes. */
  id?: string;
  /** These two are written over the vendor's claims. */
  idToken?: Claims;
  userinfo?: Claims;
  /** Sent to the callback in place of a code. */
  refusal?: Claims;
  secretExpired?: boolean;
  userinfoDown?: boolean;
  userinfoSigned?: boolean;
  /** GitHub's list. Null is an application that may not read it. */
  addresses?: Claims[] | null;
}

export interface Vendor {
  issuerPath?: string;
  scopes?: string[];
  /** Knows `prompt=select_account`. */
  choosesAccount?: boolean;
  /** Takes the client's secret only in the form, whatever it announces. */
  onlyPost?: boolean;
  header?: Claims;
  otherKeys?: Claims[];
  /** Ends its key's modulus with base64's `=`. */
  padsKey?: boolean;
  /** Signs with the client's secret, and publishes `{}` as its keys. */
  keyless?: boolean;
  idToken?: (person: Person) => Claims;
  /** Undefined refuses the access token. */
  userinfo?: (person: Person) => Claims | undefined;
  wrongSecret?: (secret: string) => [number, Claims];
}

export const TENANT = "0b7c2f6e-1d0a-4c55-9a51-3f1d2e4c5b6a";
const parts = { given_name: "Zoë", family_name: "李" };
const name = "Zoë 李";

const entra: Vendor = {
  choosesAccount: true,
  header: { typ: "JWT" },
  idToken: ({ email }) => ({ ver: "2.0", tid: TENANT, name, preferred_username: email, rh: "0.AXkA", uti: "x1" }),
  userinfo: () => ({ name, ...parts, picture: "https://graph.example/v1.0/me/photo/$value" }),
  wrongSecret: () => [
    401,
    {
      error: "invalid_client",
      error_description:
        "AADSTS7000222: The provided client secret keys for app 'tallygate' are expired.\r\nTrace ID: 5d1c\r\n",
      error_codes: [7000222],
    },
  ],
};

export const VENDORS: Record<string, Vendor> = {
  auth0: {
    issuerPath: "/",
    onlyPost: true,
    header: { typ: "JWT" },
    idToken: ({ email }) => ({
      ...parts,
      name: email,
      nickname: "zoe",
      updated_at: "2026-03-01T10:59:07.841Z",
      email,
      email_verified: true,
    }),
    userinfo: ({ email }) => ({ email, email_verified: true }),
    wrongSecret: () => [401, { error: "access_denied", error_description: "Unauthorized" }],
  },
  okta: {
    idToken: ({ email }) => ({ ver: 1, name, email, preferred_username: email, amr: ["pwd"], idp: "00o1" }),
    userinfo: ({ email }) => ({ name, ...parts, email, email_verified: true, zoneinfo: "America/Los_Angeles" }),
    wrongSecret: () => [401, { errorCode: "invalid_client", errorSummary: "Invalid value for 'client_id' parameter." }],
  },
  entra: { ...entra, issuerPath: "/{tenantid}/v2.0" },
  // The first version, as at sts.windows.net, with the optional claims `email` and `xms_edov`.
  entra_v1: {
    ...entra,
    issuerPath: `/${TENANT}/`,
    idToken: ({ email }) => ({ ver: "1.0", tid: TENANT, name, upn: email, unique_name: email, email, xms_edov: true }),
  },
  google: {
    choosesAccount: true,
    idToken: ({ email }) => ({ azp: "tallygate", name, ...parts, email, email_verified: true, hd: "example.com" }),
    userinfo: ({ email }) => ({ email, email_verified: true }),
  },
  keycloak: {
    issuerPath: "/realms/staff",
    otherKeys: [{ kid: "for-encryption", kty: "RSA", alg: "RSA-OAEP", use: "enc", n: "AQAB", e: "AQAB" }],
    // An address that an administrator typed is not verified.
    idToken: ({ email }) => ({
      typ: "ID",
      azp: "tallygate",
      acr: "1",
      name,
      preferred_username: "zoe",
      email,
      email_verified: false,
    }),
    userinfo: ({ email }) => ({ email, email_verified: false }),
    wrongSecret: (secret) => [401, { error: "unauthorized_client", error_description: `Invalid secret ${secret}` }],
  },
  adfs: {
    issuerPath: "/adfs",
    header: { typ: "JWT", x5t: "current" },
    idToken: ({ email }) => ({ upn: email, unique_name: "EXAMPLE\\zoe", pwd_exp: "5180000", sid: "S-1-5-21-1" }),
    userinfo: () => undefined,
  },
  onelogin: {
    issuerPath: "/oidc/2",
    idToken: ({ email }) => ({ name, ...parts, email, preferred_username: "zoe", updated_at: "2026-03-01T10:59:07Z" }),
    userinfo: ({ email }) => ({ name, email }),
  },
  jumpcloud: {
    issuerPath: "/",
    onlyPost: true,
    idToken: ({ email }) => ({ aud: ["tallygate"], ...parts, middle_name: "", email, email_verified: true }),
    userinfo: ({ email }) => ({ email, email_verified: true }),
  },
  shibboleth: { idToken: () => ({}), userinfo: ({ email }) => ({ ...parts, email }) },
  padded: { padsKey: true, idToken: ({ email }) => ({ email, email_verified: true }) },
  authentik: { keyless: true, header: { alg: "HS256" }, idToken: ({ email }) => ({ email, email_verified: true }) },
  b2c: { issuerPath: `/${TENANT}/v2.0/` },
  apple: {
    scopes: ["openid", "email", "name"],
    onlyPost: true,
    idToken: ({ email }) => ({ email, email_verified: "true", is_private_email: "true", nonce_supported: true }),
    wrongSecret: () => [400, { error: "invalid_client" }],
  },
  github: {
    scopes: ["user:email"],
    choosesAccount: true,
    wrongSecret: () => [200, { error: "incorrect_client_credentials", error_description: "The secret is incorrect." }],
  },
};
