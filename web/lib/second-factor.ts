// The code step of the login page, entered without navigation.

import { AuthError, type MfaAnswer, type MfaChallenge, type SignedIn } from "@tallygate/browser";
import { auth } from "./auth.js";
import { sixBoxes } from "./digits.js";
import { find, findAll, findButton, findForm, findInput, showView } from "./dom.js";
import { backupCodeList, totpSetup, type BackupCodes, type TotpSecret } from "./enrolment.js";
import { holdFor, onPress, onSubmit, resendIn, showRefusal, tryAgainIn } from "./forms.js";
import { showError, showNotice, waitAfter } from "./notices.js";
import { blamePasskey, showPasskey, type Ceremony } from "./passkey.js";
import { local, onward } from "./urls.js";

export interface Step {
  challenge: MfaChallenge;
  /** The method that the server already shows, if it rendered this step. */
  shown?: string;
  signedIn: (reply: SignedIn) => void;
  /** A forced enrolment has signed in. Returns where to go once the backup codes have been read. */
  enrolled: (reply: SignedIn) => string;
  /** The challenge is of no more use. */
  expired: () => void;
}

/** Calls a route with the challenge as its only credential, past the SDK: there is no session yet to refresh. */
async function withChallenge<T>(token: string, path: string, body: object = {}): Promise<T> {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
  const response = await fetch(local(`/api/v1${path}`), { method: "POST", headers, body: JSON.stringify(body) }).catch(
    () => {
      throw new AuthError(0, { error: "NETWORK_ERROR" });
    },
  );
  const reply = (await response.json().catch(() => ({}))) as T & object;
  if (!response.ok)
    throw new AuthError(response.status, reply, Number(response.headers.get("Retry-After")) || undefined);
  return reply;
}

async function answerWithPasskey(mfa_token: string): Promise<SignedIn> {
  const proof = await showPasskey(await withChallenge<Ceremony>(mfa_token, "/auth/passkey/options", { mfa_token }));
  return withChallenge<SignedIn>(mfa_token, "/auth/passkey/verify", proof).catch(blamePasskey);
}

const isExpiry = (error: unknown): boolean =>
  error instanceof AuthError && error.status === 401 && error.code !== "INVALID_OTP";

export function askForSecondFactor(step: Step): void {
  if (step.challenge.mfa_setup_required) enrol(step);
  else if (step.challenge.methods.length > 0) askForCode(step);
  else location.replace(onward("/login?error=no_second_factor"));
}

function askForCode({ challenge: { mfa_token, methods }, shown, signedIn, expired }: Step): void {
  const view = showView("code");
  const restarts = new Map<string, () => void>();
  const resend = findButton("#resend");
  let mailed = shown === "email_code";

  const sendCode = async (): Promise<void> => {
    mailed = true;
    try {
      const { resend_in } = await withChallenge<{ resend_in: number }>(mfa_token, "/auth/mfa/email-code", {
        mfa_token,
      });
      showNotice(view, "code_sent");
      holdFor(resend, resend_in, resendIn);
    } catch (error) {
      if (isExpiry(error)) expired();
      else showError(view, error);
      if (error instanceof AuthError && error.retryAfter) holdFor(resend, error.retryAfter, resendIn);
    }
  };

  const choose = async (method: string): Promise<void> => {
    for (const form of findAll("[data-method]")) form.hidden = form.dataset.method !== method;
    for (const other of findAll("#other-methods button")) {
      other.hidden = !methods.some((name) => name !== method && name === other.getAttribute("value"));
    }
    restarts.get(method)?.();
    if (method === "email_code" && !mailed) await sendCode();
  };

  for (const method of methods) {
    const form = view.querySelector<HTMLFormElement>(`[data-method=${method}]`);
    if (!form) continue;
    const restart = form.querySelector("[data-digits]")
      ? sixBoxes(form).restart
      : method === "passkey"
        ? () => findButton("button", form).focus()
        : () => findInput("#backup_code").select();
    const field = method === "totp" ? "totp_code" : method;
    restarts.set(method, restart);
    onSubmit(form, {
      send: (values) =>
        method === "passkey"
          ? answerWithPasskey(mfa_token)
          : auth.verifyMfa(mfa_token, { [field]: values[field] } as MfaAnswer),
      done: signedIn,
      refused(error, values) {
        restart();
        if (isExpiry(error)) expired();
        else if (error.status !== 423 && error.attemptsRemaining !== 0) showRefusal(form, error, values);
        else {
          showError(view, error);
          for (const button of view.querySelectorAll<HTMLButtonElement>("[data-busy]"))
            holdFor(button, waitAfter(error), tryAgainIn);
        }
      },
    });
    onPress(findButton(`#other-methods [value=${method}]`), () => choose(method));
  }
  onPress(resend, async () => {
    restarts.get("email_code")?.();
    await sendCode();
  });
  void choose(shown ?? methods.find((method) => restarts.has(method)) ?? "totp");
}

function enrol({ challenge: { mfa_token }, enrolled, expired }: Step): void {
  const showCodes = backupCodeList();
  const call = <T>(path: string, body?: object): Promise<T> =>
    withChallenge<T>(mfa_token, path, body).catch((error: unknown) => {
      if (isExpiry(error)) expired();
      throw error;
    });
  const showSecret = totpSetup(
    (totp_code) => call<SignedIn & BackupCodes>("/users/me/mfa/totp/confirm", { totp_code }),
    (reply) => {
      find("#continue").setAttribute("href", enrolled(reply));
      showCodes(reply.backup_codes ?? []);
      showView("backup");
    },
  );
  showView("setup");
  call<TotpSecret>("/users/me/mfa/totp").then(showSecret, (error: unknown) =>
    showError(findForm("#totp-setup"), error),
  );
}
