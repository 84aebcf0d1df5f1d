// /login and /login/verify.

import { AuthError, type MfaMethod, type SignedIn } from "@tallygate/browser";
import { track } from "../lib/analytics.js";
import { auth } from "../lib/auth.js";
import { solveCaptcha } from "../lib/captcha.js";
import { find, findButton, findInput } from "../lib/dom.js";
import { holdFor, onPress, onSubmit, showRefusal, tryAgainIn } from "../lib/forms.js";
import { dismissServedToasts, showError, showNotice, toast } from "../lib/notices.js";
import { offerPasskeys } from "../lib/passkey-login.js";
import { askForSecondFactor } from "../lib/second-factor.js";

const destination = find("main").dataset.destination ?? "/";

/** A magic link carries its own destination, which the server has checked. */
function arrive({ user, redirect = destination }: SignedIn, method: string): void {
  track("user_logged_in", user.id, { method });
  toast("Login successful", redirect === "/dashboard" ? "Redirecting to dashboard..." : "Redirecting...");
  location.replace(redirect);
}

function startAgain(): void {
  location.replace(`/login?error=code_expired&redirect=${encodeURIComponent(destination)}`);
}

function askForPassword(form: HTMLFormElement): void {
  const [email, password] = [findInput("#email"), findInput("#password")];
  const { after, due } = find("#captcha").dataset;
  let failuresLeft = due === undefined ? Number(after) || Infinity : 0;
  let solution: Promise<string | undefined> | undefined;
  /** A solution is good once, so each attempt needs its own. */
  const prepareCaptcha = (): void => {
    solution = failuresLeft <= 0 ? solveCaptcha() : undefined;
  };
  prepareCaptcha();
  const withdrawPasskeys = offerPasskeys((reply) => arrive(reply, "passkey"));

  onSubmit(form, {
    async send({ email = "", password = "", remember_me }) {
      const attempt = async () => auth.login({ email, password, remember_me: !!remember_me, captcha: await solution });
      return attempt().catch((error: unknown) => {
        if (!(error instanceof AuthError && error.code === "CAPTCHA_REQUIRED")) throw error;
        failuresLeft = 0;
        prepareCaptcha();
        return attempt();
      });
    },
    done(reply) {
      withdrawPasskeys();
      const signedIn = (session: SignedIn): void => arrive(session, "password");
      if (reply.mfa_required) askForSecondFactor({ challenge: reply, signedIn, expired: startAgain });
      else signedIn(reply);
    },
    refused(error, values) {
      if (error.code === "INVALID_CREDENTIALS") {
        failuresLeft--;
        password.value = "";
      }
      password.focus();
      prepareCaptcha();
      if (error.status === 423 || error.status === 429) {
        showError(form, error, { key: "ACCOUNT_LOCKED", email: values.email });
        const release = holdFor(findButton("[type=submit]", form), error.retryAfter ?? 60, tryAgainIn);
        // A lock belongs to one address.
        if (error.status === 423) email.addEventListener("input", release, { once: true });
      } else showRefusal(form, error, values);
      if (error.code === "EMAIL_NOT_VERIFIED") {
        onPress(find("[data-view=password] .notice a"), async () => {
          password.focus();
          await auth.api("POST", "/auth/resend-verification", { email: values.email });
          showNotice(form, "verification_sent");
        });
      }
    },
  });
}

dismissServedToasts();
const form = document.querySelector<HTMLFormElement>("#login");
if (form) askForPassword(form);
else {
  const { token = "", methods = "", first = "", setup } = find("[data-view=code]").dataset;
  askForSecondFactor({
    challenge: {
      mfa_required: true,
      mfa_token: token,
      methods: methods.split(" ") as MfaMethod[],
      mfa_setup_required: setup !== undefined,
    },
    shown: document.querySelector<HTMLElement>("[data-method]:not([hidden])")?.dataset.method,
    signedIn: (session) => arrive(session, first),
    expired: startAgain,
  });
}
