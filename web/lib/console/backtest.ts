// /console/backtest: past attempts under other settings.

import { find, findForm, findInput } from "../dom.js";
import { onSubmit } from "../forms.js";
import { drawRanking } from "./charts.js";
import { get, number, plural } from "./view.js";

interface Report {
  settings: Record<string, string | number | boolean>;
  failures: number;
  failures_stopped: number;
  failures_locked: number;
  successes: number;
  successes_blocked: number;
  accounts_blocked: number;
  unknown: number;
  rate_limited: number;
  stopped_by: Record<string, number>;
}

const RULES: Record<string, string> = {
  lockout: "The account's lock",
  login_ip: "Attempts from an IP",
  failures_ip: "A blocked IP",
  failures_email: "Failures on an address",
};

function show(report: Report): void {
  const { limits_enabled, ...settings } = report.settings;
  for (const [name, value] of Object.entries(settings)) {
    const field = findInput(`#${name}`);
    if (!field.value) field.placeholder = limits_enabled || name.startsWith("lockout") ? String(value) : "off";
  }
  find("#stopped").textContent = `${number(report.failures_stopped)} of ${number(report.failures)}`;
  find("#blocked").textContent = `${number(report.successes_blocked)} of ${number(report.successes)}`;
  find("#accounts").textContent = number(report.accounts_blocked);
  find("#unknown").textContent = number(report.unknown);
  find("#caveat").textContent =
    `At the time, a lock stopped ${plural(report.failures_locked, "attempt")}, and limits turned more away in ` +
    `${plural(report.rate_limited, "window")}. Their passwords were never checked.`;
  const rules = Object.entries(report.stopped_by).map(([rule, count]) => ({ label: RULES[rule] ?? rule, count }));
  drawRanking(
    find("#result"),
    rules.toSorted((a, b) => b.count - a.count),
  );
  find("#result").hidden = false;
}

export function backtest(): void {
  onSubmit(findForm("#proposal"), { send: (values) => get<Report>("/audit/backtest", values), done: show });
}
