// The control that chooses a past moment. It is typed in the reader's zone, and sent in UTC.

import { find, findForm, findInput } from "../dom.js";
import { onPress, onSubmit } from "../forms.js";

/** Calls `show` with each chosen moment, or with none for the present. Returns a function that chooses one. */
export function chooseMoment(show: (at?: string) => Promise<void>): (at?: string) => Promise<void> {
  const choose = (at?: string): Promise<void> => {
    const shifted = at && new Date(Date.parse(at) - new Date(at).getTimezoneOffset() * 60_000);
    findInput("#at").value = shifted ? shifted.toISOString().slice(0, 19) : "";
    return show(at);
  };
  // The field shows whole seconds, and an event that is listed in a second should count as having happened by then.
  onSubmit(findForm("#when"), { send: ({ at }) => show(at && new Date(Date.parse(at) + 999).toISOString()) });
  onPress(find("#now"), () => choose());
  return choose;
}
