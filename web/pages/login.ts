// /login and /login/verify.

import { AuthError, type MfaMethod, type SignedIn } from "@tallygate/browser";
import { track } from "../lib/analytics.js";
import { auth } from "../lib/auth.js";
import { solveCaptcha } from "../lib/captcha.js";
import { find, findButton, findInput } from "../lib/dom.js";
import { holdFor, onPress, onSubmit, showRefusal, tryAgainIn } from "../lib/forms.js";
import { showNotice, timeArrivalToasts, toast, toastOnArrival } from "../lib/notices.js";
import { offerPasskeys } from "../lib/passkey-login.js";
import { askForSecondFactor, type Step } from "../lib/second-factor.js";
import { foldFragment, local, onward, wayBack } from "../lib/urls.js";

const destination = find("main").dataset.destination ?? "/";

/** What other products call `redirect`. */
const MISNOMERS = ["redirect_uri", "redirect_url", "next", "returnTo", "return_to", "callbackUrl"];

const withFragment = (url: string): string => (url.includes("#") ? url : url + location.hash);

/** Emits the event, and returns where to go. A magic link carries its own destination, which the server has checked. */
function announce({ user, redirect = destination }: SignedIn, method: string): string {
  track("user_logged_in", user.id, { method });
  return withFragment(redirect);
}

function arrive(session: SignedIn, method: string): void {
  const to = announce(session, method);
  if (to === local("/dashboard")) toast("Login successful", "Redirecting to dashboard...");
  if (to.startsWith("/")) toastOnArrival();
  location.replace(to);
}

/** What the second step needs to finish a sign-in that began with `method`. */
const endings = (method: string): Omit<Step, "challenge"> => ({
  signedIn: (session) => arrive(session, method),
  enrolled: (session) => announce(session, method),
  expired: () => location.replace(onward("/login?error=code_expired")),
});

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
    async send({ email = "", password = "", remember_me, invitation_token }) {
      const credentials = { email, password, remember_me: !!remember_me, invitation_token };
      const attempt = async () => auth.login({ ...credentials, captcha: await solution });
      return attempt().catch((error: unknown) => {
        if (!(error instanceof AuthError && error.code === "CAPTCHA_REQUIRED")) throw error;
        failuresLeft = 0;
        prepareCaptcha();
        return attempt();
      });
    },
    done(reply) {
      withdrawPasskeys();
      if (reply.mfa_required) askForSecondFactor({ challenge: reply, ...endings("password") });
      else arrive(reply, "password");
    },
    refused(error, values) {
      if (error.code === "INVALID_CREDENTIALS") {
        failuresLeft--;
        password.value = "";
      }
      password.focus();
      prepareCaptcha();
      showRefusal(form, error, values);
      if (error.status === 423 || error.status === 429) {
        const release = holdFor(findButton("[type=submit]", form), error.retryAfter ?? 60, tryAgainIn);
        // Any limit but the network's belongs to one address.
        if (!error.limit?.endsWith("_ip")) email.addEventListener("input", release, { once: true });
      }
      if (error.code === "EMAIL_NOT_VERIFIED") {
        onPress(find("[data-view=password] .notice a"), async () => {
          password.focus();
          await auth.api("POST", "/auth/resend-verification", { email: values.email, redirect: wayBack });
          showNotice(form, "verification_sent");
        });
      }
    },
  });
}

function warnOfMisnomer(): void {
  const query = new URLSearchParams(location.search);
  const name = MISNOMERS.find((name) => query.has(name));
  if (name && !query.has("redirect"))
    console.warn(`The login page ignores "${name}"; the parameter for the way back is "redirect"`);
}

/**
 * Another site's link brings no Strict cookies, but a request from this page does, and the server redirects it if someone
 * is signed in. An application on this site that sends them straight back brings the cookies, so this is not tried twice.
 */
async function passOnIfSignedIn(): Promise<void> {
  const response = await fetch(location.href, { redirect: "manual", cache: "no-store" }).catch(() => undefined);
  if (response?.type === "opaqueredirect") location.replace(withFragment(destination));
}

timeArrivalToasts();
warnOfMisnomer();
// An invitation's way back ends in its token, which a fragment would spoil.
if (!document.querySelector("[name=invitation_token]")) foldFragment();
if (find("main").dataset.cookiesWithheld !== undefined) void passOnIfSignedIn();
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
    ...endings(first),
  });
}
