// The charts are lists of links, so a keyboard and a screen reader can use them as a pointer does.

import { create, find } from "../dom.js";
import { link, number } from "./view.js";

export interface Column {
  label: string;
  successes: number;
  failures: number;
  href: string | undefined;
}

export interface Ranked {
  label: string;
  count: number;
  href?: string;
}

const MOST_TICKS = 10;

function bar(className: string, side: "width" | "height", share: number): HTMLElement {
  const element = create("span", { className });
  element.style[side] = `${100 * share}%`;
  return element;
}

/** A round top for the axis, whose half is a whole number too. */
function ceiling(highest: number): number {
  const step = 2 * 10 ** Math.max(0, Math.floor(Math.log10(highest / 2)));
  return Math.max(step, Math.ceil(highest / step) * step);
}

export function drawColumns(chart: HTMLElement, columns: Column[]): void {
  const top = ceiling(Math.max(1, ...columns.map(({ successes, failures }) => successes + failures)));
  const every = Math.ceil(columns.length / MOST_TICKS);
  const items = columns.map(({ label, successes, failures, href }, index) => {
    const column = link(successes + failures > 0 ? href : undefined);
    column.className = "column";
    column.title = column.ariaLabel = `${label}: ${number(successes)} successful, ${number(failures)} failed`;
    if (!column.hasAttribute("href")) column.setAttribute("role", "img");
    if (failures > 0) column.append(bar("failed", "height", failures / top));
    if (successes > 0) column.append(bar("passed", "height", successes / top));
    const ticked = index % every === Math.floor(every / 2);
    return create("li", {}, column, ticked ? create("span", { className: "tick", ariaHidden: "true" }, label) : "");
  });
  const marks = [top, top / 2, 0].map((mark) => create("span", {}, number(mark)));
  chart.replaceChildren(create("div", { className: "axis", ariaHidden: "true" }, ...marks), create("ol", {}, ...items));
  chart.scrollLeft = chart.scrollWidth;
}

export function drawRanking(section: HTMLElement, entries: Ranked[]): void {
  const highest = Math.max(...entries.map(({ count }) => count));
  const items = entries.map(({ label, count, href }) => {
    const parts = [create("span", {}, label), " ", create("strong", {}, number(count))];
    return create("li", {}, link(href, ...parts, bar("failed", "width", count / highest)));
  });
  find("ol", section).replaceChildren(...items);
  find(".empty", section).hidden = entries.length > 0;
}
