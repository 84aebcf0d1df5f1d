// The login page's passkey button, and the passkeys that the browser offers in the address field.

import type { SignedIn } from "@tallygate/browser";
import { auth } from "./auth.js";
import { find, findInput } from "./dom.js";
import { onPress } from "./forms.js";
import { showError } from "./notices.js";
import { blamePasskey, passkeysWorkHere, showPasskey, type Ceremony } from "./passkey.js";

/** Well within the life of a ceremony's state. */
const RENEW_MS = 5 * 60_000;

/** Returns the function that withdraws the offer: a browser runs one ceremony at a time. */
export function offerPasskeys(signedIn: (reply: SignedIn) => void): () => void {
  const button = find("#use-passkey");
  let offer = new AbortController();

  const ask = async (request?: CredentialRequestOptions): Promise<object> =>
    showPasskey(await auth.api<Ceremony>("POST", "/auth/passkey/options", {}), request);
  const verify = async (proof: object): Promise<void> => {
    const remember_me = findInput("[name=remember_me]").checked;
    const reply = auth.api<SignedIn>("POST", "/auth/passkey/verify", { ...proof, remember_me });
    signedIn(await reply.catch(blamePasskey));
  };

  const autofill = async (): Promise<void> => {
    offer.abort();
    const { signal } = (offer = new AbortController());
    if (!passkeysWorkHere || !("isConditionalMediationAvailable" in PublicKeyCredential)) return;
    if (!(await PublicKeyCredential.isConditionalMediationAvailable())) return;
    setTimeout(() => signal.aborted || void autofill(), RENEW_MS);
    // Nobody asked for the offer, so its failure is not worth a message.
    const proof = await ask({ mediation: "conditional", signal }).catch(() => undefined);
    if (proof) await verify(proof).catch((error: unknown) => showError(button, error));
  };

  button.hidden = !("PublicKeyCredential" in window) || !button.dataset.passkeyOrigin;
  onPress(button, async () => {
    offer.abort();
    await ask()
      .then(verify)
      .catch((error: unknown) => {
        void autofill();
        throw error;
      });
  });
  void autofill();
  return () => offer.abort();
}
