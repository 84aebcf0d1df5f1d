// Submitting a form through the API: check, show progress, and put a refusal where it belongs.

import { AuthError } from "@tallygate/browser";
import { findAll } from "./dom.js";
import { check, checkable, checkAsTyped, enableReveal, setNote } from "./fields.js";
import { clearNotice, showError } from "./notices.js";

/** The form's fields that are not empty, by the API's names. */
export type Values = Partial<Record<string, string>>;

interface Handlers<T> {
  send: (values: Values) => Promise<T>;
  /** Runs once the form is enabled again. */
  done?: (reply: T, values: Values) => unknown;
  /** Replaces `showRefusal`. */
  refused?: (error: AuthError, values: Values) => void;
}

const NOT_FOR_THE_API = ["csrf_token", "confirm_password", "username"];

function valuesOf(form: HTMLFormElement): Values {
  const entries = [...new FormData(form)].filter(([name, value]) => value !== "" && !NOT_FOR_THE_API.includes(name));
  return Object.fromEntries(entries) as Values;
}

/** Disables the controls until `work` settles, with a spinner and `data-busy` on the button, and gives focus back. */
async function whileBusy<T>(controls: HTMLElement[], work: () => Promise<T>): Promise<T> {
  const focused = controls.find((control) => control === document.activeElement);
  const enabled = controls.filter((control) => !control.hasAttribute("disabled"));
  const button = controls.find((control) => control.dataset.busy);
  const label = button?.textContent ?? "";
  for (const control of enabled) control.toggleAttribute("disabled", true);
  button?.replaceChildren(button.dataset.busy ?? "");
  button?.classList.add("busy");
  try {
    return await work();
  } finally {
    for (const control of enabled) control.toggleAttribute("disabled", false);
    button?.replaceChildren(label);
    button?.classList.remove("busy");
    if (document.activeElement === document.body) focused?.focus();
  }
}

export function showRefusal(form: HTMLFormElement, error: AuthError, values: Values): void {
  const fields = findAll("input[id], select[id]", form).filter(
    (field) => (field.getAttribute("name") ?? "") in error.errors,
  );
  for (const field of fields) setNote(field, error.errors[field.getAttribute("name") ?? ""] ?? "");
  if (fields[0]) fields[0].focus();
  else showError(form, error, { email: values.email });
}

const cancelled = (error: unknown): boolean => error instanceof DOMException && error.name === "AbortError";

export function onSubmit<T>(form: HTMLFormElement, { send, done, refused }: Handlers<T>): void {
  checkAsTyped(form);
  enableReveal(form);
  const submit = async (): Promise<void> => {
    const invalid = checkable(form).filter((input) => !check(input));
    if (invalid[0]) {
      invalid[0].focus();
      return;
    }
    const values = valuesOf(form);
    clearNotice(form);
    try {
      const reply = await whileBusy([...form.elements] as HTMLElement[], () => send(values));
      await done?.(reply, values);
    } catch (error) {
      if (error instanceof AuthError) (refused ?? showRefusal.bind(null, form))(error, values);
      else if (!cancelled(error)) showError(form, error);
    }
  };
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    void submit();
  });
}

/** Runs `action` at a press, one at a time, and shows its failure near the button. */
export function onPress(button: HTMLElement, action: () => Promise<unknown>): void {
  let running = false;
  button.addEventListener("click", (event) => {
    event.preventDefault();
    if (running) return;
    running = true;
    // The button may have been redrawn away by the time that the action fails.
    const near = button.closest("form, section") ?? button;
    clearNotice(near);
    action()
      .catch((error: unknown) => {
        if (!cancelled(error)) showError(near, error);
      })
      .finally(() => (running = false));
  });
}

const holds = new WeakMap<HTMLButtonElement, () => void>();

/** Disables a button for `seconds`, counting down on it. The returned function ends the wait early. */
export function holdFor(button: HTMLButtonElement, seconds: number, label: (left: number) => string): () => void {
  holds.get(button)?.();
  const original = button.textContent;
  const end = performance.now() + seconds * 1000;
  const release = (): void => {
    if (holds.get(button) !== release) return;
    holds.delete(button);
    clearInterval(timer);
    button.disabled = false;
    button.textContent = original;
  };
  const tick = (): void => {
    const left = Math.ceil((end - performance.now()) / 1000);
    if (left > 0) button.textContent = label(left);
    else release();
  };
  const timer = setInterval(tick, 250);
  holds.set(button, release);
  button.disabled = true;
  tick();
  return release;
}

export const resendIn = (left: number): string => `Resend available in ${left}s`;
export const tryAgainIn = (left: number): string =>
  `Try again in ${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
