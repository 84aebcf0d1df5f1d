// Asking for a reset, login or confirmation link.

import { auth } from "../lib/auth.js";
import { find, findButton, findForm, showView } from "../lib/dom.js";
import { holdFor, onSubmit, resendIn, showRefusal } from "../lib/forms.js";
import { clearNotice, showError } from "../lib/notices.js";

const RESEND_SECONDS = 60;
const form = findForm("#ask");
const sent = find("[data-view=sent]");

onSubmit(form, {
  send: (values) => auth.api("POST", form.dataset.route ?? "", values),
  done(_, { email = "" }) {
    find("#sent-to").textContent = email;
    clearNotice(showView("sent"));
    for (const button of [findButton("button", form), findButton("#resend")]) holdFor(button, RESEND_SECONDS, resendIn);
  },
  refused(error, values) {
    if (sent.hidden) showRefusal(form, error, values);
    else showError(sent, error);
  },
});
