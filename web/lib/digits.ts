// Shows a code field as six boxes. The field itself stays in the form, hidden, and holds the whole code.

import { create, find } from "./dom.js";

const LENGTH = 6;

export interface Digits {
  /** Empties the boxes and focuses the first. */
  restart: () => void;
}

export function sixBoxes(form: HTMLFormElement): Digits {
  const field = form.querySelector<HTMLInputElement>("[data-digits]");
  if (!field) throw new Error("the form has no code field");
  const label = find(`label[for=${field.id}]`, form, HTMLLabelElement);
  const boxes = Array.from({ length: LENGTH }, (_, index) => {
    // No maxlength: autofill puts the whole code in one box.
    const box = create("input", {
      className: "input",
      inputMode: "numeric",
      autocomplete: index ? "off" : "one-time-code",
    });
    box.setAttribute("aria-label", `Digit ${index + 1}`);
    return box;
  });

  /** Spreads `text` over the boxes from `index`, or from the first if it is a whole code. */
  const enter = (index: number, text: string): void => {
    const digits = text.normalize("NFKC").match(/\d/g) ?? [];
    const start = digits.length >= LENGTH ? 0 : index;
    boxes.slice(start, start + Math.max(1, digits.length)).forEach((box, offset) => (box.value = digits[offset] ?? ""));
    boxes[Math.min(start + digits.length, LENGTH - 1)]?.focus();
    const code = boxes.map((box) => box.value).join("");
    field.value = code.length === LENGTH ? code : "";
    if (field.value) form.requestSubmit();
  };

  boxes.forEach((box, index) => {
    box.addEventListener("focus", () => box.select());
    box.addEventListener("input", (event) => enter(index, (event as Partial<InputEvent>).data ?? box.value));
    box.addEventListener("paste", (event) => {
      event.preventDefault();
      enter(index, event.clipboardData?.getData("text") ?? "");
    });
    box.addEventListener("keydown", (event) => {
      const erasing = event.key === "Backspace" && !box.value && index > 0;
      const step = erasing || event.key === "ArrowLeft" ? -1 : Number(event.key === "ArrowRight");
      if (step === 0) return;
      event.preventDefault();
      boxes[index + step]?.focus();
      if (erasing) enter(index - 1, "");
    });
  });

  const group = create("div", { className: "digits" }, ...boxes);
  label.id = `${field.id}-label`;
  group.setAttribute("role", "group");
  group.setAttribute("aria-labelledby", label.id);
  field.hidden = true;
  field.focus = () => boxes.find((box) => !box.value)?.focus();
  field.before(group);
  return {
    restart() {
      for (const input of [field, ...boxes]) input.value = "";
      field.focus();
    },
  };
}
