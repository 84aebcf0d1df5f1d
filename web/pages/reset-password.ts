// Choosing a new password from a mailed link.

import { auth } from "../lib/auth.js";
import { findForm } from "../lib/dom.js";
import { onSubmit, showRefusal } from "../lib/forms.js";
import { meterPassword } from "../lib/strength.js";

const form = findForm("#reset");
meterPassword(form);
onSubmit(form, {
  send: (values) =>
    auth.api<{ user?: object; mfa_required?: boolean } | undefined>("POST", "/auth/reset-password", values),
  done: (reply) => location.replace(reply?.user ? "/dashboard?reset=true" : "/login?reset=true"),
  refused(error, values) {
    // The server renders the page for a link that is no longer good.
    if (["TOKEN_EXPIRED", "INVALID_TOKEN"].includes(error.code))
      location.replace(`/reset-password?token=${encodeURIComponent(values.token ?? "")}`);
    else showRefusal(form, error, values);
  },
});
