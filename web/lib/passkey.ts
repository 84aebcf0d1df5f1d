// WebAuthn ceremonies. The API speaks base64url, and older browsers only bytes.

import { AuthError } from "@tallygate/browser";

export interface Ceremony {
  state: string;
  options: {
    challenge: string;
    user?: { id: string };
    allowCredentials?: { id: string }[];
    excludeCredentials?: { id: string }[];
  };
}

const bytes = (text: string): Uint8Array =>
  Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
const withBytes = (item: { id: string }): object => ({ ...item, id: bytes(item.id) });
const refusal = (message: string): AuthError => new AuthError(400, { error: "PASSKEY_FAILED", message });

/** The standard says `ArrayBuffer`. Password managers that stand in for the browser also hand back the others. */
type Binary = ArrayBuffer | ArrayBufferView | number[] | string;

function base64url(value: Binary): string {
  if (typeof value === "string") return value.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  // Not `instanceof`, which fails for a buffer that an extension made in its own realm.
  const octets = ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);
  return base64url(btoa(String.fromCharCode(...octets)));
}

const home = document.querySelector<HTMLElement>("[data-passkey-origin]")?.dataset.passkeyOrigin;
export const passkeysWorkHere = "PublicKeyCredential" in window && home === location.origin;

function publicKey({ options }: Ceremony): PublicKeyCredentialCreationOptions & PublicKeyCredentialRequestOptions {
  if (home && home !== location.origin) throw refusal(`Passkeys need a host name. Open ${home} to use them.`);
  if (!passkeysWorkHere) throw refusal("This browser cannot use passkeys.");
  return {
    ...options,
    challenge: bytes(options.challenge),
    user: options.user && withBytes(options.user),
    allowCredentials: options.allowCredentials?.map(withBytes),
    excludeCredentials: options.excludeCredentials?.map(withBytes),
  } as unknown as PublicKeyCredentialCreationOptions;
}

async function answer({ state }: Ceremony, asking: Promise<Credential | null>): Promise<object> {
  const credential = (await asking.catch((error: unknown) => {
    // A password manager may reject with a plain `Error` where the browser would use a `DOMException`.
    const name = (error as Partial<Error> | undefined)?.name;
    if (name === "AbortError") throw error;
    if (name === "InvalidStateError") throw refusal("This device already has a passkey for your account.");
    return null;
  })) as PublicKeyCredential | null;
  if (!credential) throw refusal("No passkey was used. Try again.");
  const response: Record<string, string> = {};
  for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
    const part = Reflect.get(credential.response, name) as Binary | null | undefined;
    if (part) response[name] = base64url(part);
  }
  const id = base64url(credential.rawId);
  return { state, credential: { id, rawId: id, type: credential.type, response } };
}

/** The body that finishes a registration. */
export async function createPasskey(ceremony: Ceremony): Promise<object> {
  const options = { publicKey: publicKey(ceremony) };
  return answer(ceremony, navigator.credentials.create(options));
}

/** The body that finishes a sign-in or a reauthentication. */
export async function showPasskey(ceremony: Ceremony, request?: CredentialRequestOptions): Promise<object> {
  const options = { ...request, publicKey: publicKey(ceremony) };
  return answer(ceremony, navigator.credentials.get(options));
}

/** Keeps the API's own message: our wording for this code speaks of a password. */
export function blamePasskey(error: unknown): never {
  throw error instanceof AuthError && error.code === "INVALID_CREDENTIALS" ? refusal(error.message) : error;
}
