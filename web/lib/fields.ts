// Checks of single fields. They only save a round trip: the server decides.

import { findAll, setIcon } from "./dom.js";

type Rule = (value: string) => string | undefined;

const rules = new WeakMap<Element, Rule>();

/** Adds a check that returns a message when a value that is not empty is wrong. */
export function addRule(input: HTMLInputElement, rule: Rule): void {
  rules.set(input, rule);
}

export function setNote(field: HTMLElement, text: string, tone: "error" | "success" | "" = "error"): void {
  field.setAttribute("aria-invalid", String(text !== "" && tone === "error"));
  const note = document.getElementById(`${field.id}-error`);
  if (!note) return;
  note.className = `note ${tone}`;
  if (note.textContent !== text) note.textContent = text;
}

export function problemWith(input: HTMLInputElement): string | undefined {
  const value = input.autocomplete.endsWith("password") ? input.value : input.value.trim();
  if (!value) return input.dataset.required;
  if (input.type === "email") {
    if (!/^[^\s@]+@[^\s@]+\.[^\s@]+$/.test(value)) return "Please enter a valid email address";
    if (value.length > 255) return "Email must be less than 255 characters";
  }
  return rules.get(input)?.(value);
}

/** Shows a field's problem, or else its `data-valid` message, and says whether it passed. */
export function check(input: HTMLInputElement): boolean {
  const problem = problemWith(input);
  if (problem) setNote(input, problem);
  else setNote(input, input.dataset.valid ?? "", "success");
  return !problem;
}

export const checkable = (form: HTMLFormElement): HTMLInputElement[] =>
  [...form.querySelectorAll<HTMLInputElement>("input[id]")].filter(
    (input) => !input.closest(".field")?.closest("[hidden]"),
  );

/** Checks a field when it is left, and at each change from then on. */
export function checkAsTyped(form: HTMLFormElement): void {
  form.noValidate = true;
  for (const input of form.querySelectorAll<HTMLInputElement>(".field input[id]")) {
    input.addEventListener("blur", () => {
      // Switching to another window, or the form disabling itself, is not leaving the field.
      if (document.hasFocus() && !input.disabled && !input.hasAttribute("aria-invalid")) check(input);
    });
    input.addEventListener("input", () => input.hasAttribute("aria-invalid") && check(input));
  }
  form.addEventListener("reset", () => {
    for (const field of findAll("[aria-invalid]", form)) {
      setNote(field, "");
      field.removeAttribute("aria-invalid");
    }
  });
}

export function enableReveal(form: HTMLFormElement): void {
  for (const button of findAll(".reveal button", form)) {
    const input = button.previousElementSibling as HTMLInputElement;
    const reveal = (shown: boolean): void => {
      input.type = shown ? "text" : "password";
      button.setAttribute("aria-label", shown ? "Hide password" : "Show password");
      setIcon(button, shown ? "eye-off" : "eye");
    };
    button.hidden = false;
    button.addEventListener("click", () => reveal(input.type === "password"));
    // Password managers offer to save only what is in a password field.
    form.addEventListener("submit", () => reveal(false));
  }
}
