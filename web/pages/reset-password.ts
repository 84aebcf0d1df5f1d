// Choosing a new password from a mailed link. The server answers the form, since it decides what comes next.

import { findButton, findForm } from "../lib/dom.js";
import { onSubmit } from "../lib/forms.js";
import { meterPassword } from "../lib/strength.js";

const form = findForm("#reset");
meterPassword(form);
onSubmit(form, {
  send: () => Promise.resolve(),
  done() {
    form.submit();
    const button = findButton("[type=submit]", form);
    Object.assign(button, { disabled: true, textContent: button.dataset.busy }).classList.add("busy");
  },
});
