// /onboarding: an organization, its team, and a second factor.

import { auth } from "../lib/auth.js";
import { findAll, findForm, showPage, showView } from "../lib/dom.js";
import { onSubmit } from "../lib/forms.js";
import { watchSession } from "../lib/signed-in.js";
import { createOrganization, enableInviting } from "../lib/team.js";

function goTo(name: string): void {
  for (const step of findAll("[data-step]")) step.ariaCurrent = step.dataset.step === name ? "step" : null;
  showView(name);
}

watchSession();
enableInviting();
onSubmit(findForm("#create"), {
  async send({ name }) {
    await createOrganization(name);
    await auth.start();
  },
  done: () => goTo("team"),
});
for (const button of findAll("[data-next]")) button.addEventListener("click", () => goTo("secure"));
showPage();
