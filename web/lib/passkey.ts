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
const text = (buffer: ArrayBuffer): string =>
  btoa(String.fromCharCode(...new Uint8Array(buffer)))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
const withBytes = (item: { id: string }): object => ({ ...item, id: bytes(item.id) });
const refusal = (message: string): AuthError => new AuthError(400, { error: "PASSKEY_FAILED", message });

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
    if (!(error instanceof DOMException) || error.name === "AbortError") throw error;
    const held = error.name === "InvalidStateError";
    throw refusal(held ? "This device already has a passkey for your account." : "No passkey was used. Try again.");
  })) as PublicKeyCredential;
  const response: Record<string, string> = {};
  for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
    const part: unknown = Reflect.get(credential.response, name);
    if (part instanceof ArrayBuffer) response[name] = text(part);
  }
  return { state, credential: { id: credential.id, rawId: text(credential.rawId), type: credential.type, response } };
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
