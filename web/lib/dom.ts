// Finding and filling what the templates render. Text is only ever set as text.

import { local } from "./urls.js";

/** The element that a template promises. Its absence is a bug, and is reported as one. */
export function find(selector: string, within?: ParentNode): HTMLElement;
export function find<T extends Element>(selector: string, within: ParentNode, type: new () => T): T;
export function find(selector: string, within: ParentNode = document, type: new () => Element = HTMLElement): Element {
  const found = within.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`the page has no ${selector}`);
  return found;
}

export const findAll = (selector: string, within: ParentNode = document): HTMLElement[] => [
  ...within.querySelectorAll<HTMLElement>(selector),
];
export const findForm = (selector: string, within: ParentNode = document): HTMLFormElement =>
  find(selector, within, HTMLFormElement);
export const findInput = (selector: string, within: ParentNode = document): HTMLInputElement =>
  find(selector, within, HTMLInputElement);
export const findButton = (selector: string, within: ParentNode = document): HTMLButtonElement =>
  find(selector, within, HTMLButtonElement);
export const findDialog = (selector: string): HTMLDialogElement => find(selector, document, HTMLDialogElement);

export function create<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  properties: Partial<HTMLElementTagNameMap[K]>,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Changes the first icon inside `parent`. */
export function setIcon(parent: Element, name: string): void {
  parent.querySelector("use")?.setAttribute("href", local(`/assets/icons.svg#${name}`));
}

export function icon(name: string): Element {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  svg.classList.add("icon");
  svg.setAttribute("aria-hidden", "true");
  svg.append(document.createElementNS(namespace, "use"));
  setIcon(svg, name);
  return svg;
}

/** A copy of a `<template>`, with each `data-text` element filled from `texts`. */
export function stamp(selector: string, texts: Record<string, string>): HTMLElement {
  const copy = find("*", document.importNode(find(selector, document, HTMLTemplateElement).content, true));
  for (const slot of findAll("[data-text]", copy)) slot.textContent = texts[slot.dataset.text ?? ""] ?? "";
  return copy;
}

/** Redraws a list of rows that have ids, and keeps the keyboard's place in it. */
export function redraw(list: HTMLElement, rows: HTMLElement[]): void {
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  const id = focused?.closest("li")?.id;
  list.replaceChildren(...rows);
  if (!focused) return;
  const row = rows.find((candidate) => candidate.id === id);
  const same = row && findAll("button", row).find((button) => button.textContent === focused.textContent);
  (same ?? list.closest("section")?.querySelector("h2"))?.focus();
}

/** Shows what follows the template's `awaits_script`. */
export const showPage = (): void => document.querySelector(".awaiting")?.remove();

/** Shows one `data-view` section, and moves focus to its title so that the change is announced. */
export function showView(name: string): HTMLElement {
  for (const view of findAll("[data-view]")) view.hidden = view.dataset.view !== name;
  const view = find(`[data-view=${name}]`);
  view.querySelector("h1")?.focus();
  return view;
}

const dates = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** Writes the `<time>` inside `parent` in the reader's zone. Never "5 minutes ago": the device's clock may be wrong. */
export function setTime(parent: ParentNode, at: string): void {
  Object.assign(find("time", parent), { dateTime: at, textContent: dates.format(new Date(at)) });
}

export function localiseTimes(): void {
  for (const time of document.querySelectorAll("time[datetime]")) {
    time.textContent = dates.format(new Date(time.getAttribute("datetime") ?? ""));
  }
}
