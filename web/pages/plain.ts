// Pages whose forms the server answers.

import { findAll, localiseTimes } from "../lib/dom.js";
import { timeArrivalToasts } from "../lib/notices.js";

localiseTimes();
timeArrivalToasts();

// A second press would find the link already spent, and its answer would replace the first.
let sent = false;
addEventListener("pageshow", () => {
  sent = false;
  for (const button of findAll(".busy")) button.classList.remove("busy");
});
addEventListener("submit", (event) => {
  if (sent) event.preventDefault();
  sent = true;
  const button = event.submitter;
  button?.classList.add("busy");
  if (button?.dataset.busy) button.textContent = button.dataset.busy;
});
