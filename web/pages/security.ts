// /settings/security.

import { auth } from "../lib/auth.js";
import { find, findForm, findInput } from "../lib/dom.js";
import { listFactors } from "../lib/factor-list.js";
import { onPress, onSubmit, showRefusal } from "../lib/forms.js";
import { showNotice, toast } from "../lib/notices.js";
import { sensitive, withProof, wrongPassword } from "../lib/reauthenticate.js";
import { listSessions } from "../lib/session-list.js";
import { confirmed, watchSession } from "../lib/signed-in.js";
import { meterPassword } from "../lib/strength.js";
import { local } from "../lib/urls.js";
import { listIdentities, listPasskeys } from "../lib/ways-in.js";

watchSession();
listSessions();
listPasskeys(listFactors());
listIdentities();

const password = findForm("#change-password");
meterPassword(password);
onSubmit(password, {
  send: ({ current_password = "", new_password = "" }) =>
    withProof(() => auth.changePassword(current_password, new_password)),
  done() {
    password.reset();
    toast("Password changed.", "Your other devices have been signed out.");
  },
  refused(error, values) {
    if (error.code === "INVALID_CREDENTIALS") wrongPassword(findInput("#current_password"));
    else showRefusal(password, error, values);
  },
});

const address = findForm("#change-email");
onSubmit(address, {
  send: (values) => sensitive("POST", "/users/me/email", values),
  done(_, { email = "" }) {
    address.reset();
    showNotice(address, "address_pending", { email });
  },
});

onSubmit(findForm("#change-name"), {
  send: (values) => auth.api("PATCH", "/users/me", values),
  done: () => toast("Name saved."),
});

onPress(find("#erase"), async () => {
  if (
    !(await confirmed(
      "Delete your account?",
      "You will be signed out everywhere. This cannot be undone.",
      "Delete My Account",
    ))
  )
    return;
  // Otherwise the socket would report the session's end first, as an expiry.
  auth.stop();
  await sensitive("DELETE", "/users/me").catch((error: unknown) => {
    void auth.start();
    throw error;
  });
  location.replace(local("/login?erased=true"));
});
