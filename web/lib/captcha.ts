// The login form's CAPTCHA. The solver is fetched only when one is due.

import { auth } from "./auth.js";
import { find } from "./dom.js";

/** Shows the check and works on it. Resolves to the solution, or to nothing if the server is to be asked without. */
export async function solveCaptcha(): Promise<string | undefined> {
  const box = find("#captcha");
  const show = (state: string, text: string): void => {
    box.className = `captcha ${state}`;
    find("span", box).textContent = text;
  };
  box.hidden = false;
  show("busy", "Security check: verifying your browser...");
  try {
    const [{ solve }, challenge] = await Promise.all([
      import("../pages/altcha.js"),
      auth.api<object>("GET", "/auth/captcha"),
    ]);
    const solution = await solve(challenge);
    show("success", "Security check passed");
    return solution;
  } catch {
    show("warning", "The security check did not finish. Sign in to try it again.");
    return undefined;
  }
}
