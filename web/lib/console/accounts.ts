// /console/users: finding an account. Those who may only read history find one by its whole address.

import { findForm } from "../dom.js";
import { onSubmit } from "../forms.js";
import { account, type AuditEvent } from "./events.js";
import { badge, get, may, pages, Table, time, words } from "./view.js";

interface Account {
  id: string;
  email: string;
  name: string;
  status: string;
  mfa_enabled: boolean;
  platform_role: string | null;
  last_login_at: string | null;
}

export const status = (name: string): HTMLElement => badge(words(name), name === "active" ? "success" : "warning");

function searchAll(form: HTMLFormElement): void {
  const table = new Table<Account>("#users", (user) => [
    account({ user_id: user.id, email: user.email }),
    user.platform_role ? `${user.name} (${words(user.platform_role)})` : user.name,
    status(user.status),
    user.mfa_enabled ? "On" : "Off",
    user.last_login_at && time(user.last_login_at),
  ]);
  onSubmit(form, { send: (values) => table.load(pages("/admin/users", "users", values)) });
  form.requestSubmit();
}

function searchHistory(form: HTMLFormElement): void {
  const table = new Table<AuditEvent>("#users", (event) => [account(event), time(event.at)]);
  onSubmit(form, {
    send: (values) => get<{ events: AuditEvent[] }>("/audit/events", { ...values, order: "desc", limit: "1000" }),
    done({ events }) {
      const latest = new Map(events.toReversed().map((event) => [event.user_id, event]));
      table.show(
        [...latest.values()].filter(({ user_id, email }) => user_id && email).sort((a, b) => b.position - a.position),
      );
    },
  });
  form.requestSubmit();
}

export function accounts(): void {
  (may("administer") ? searchAll : searchHistory)(findForm("#search"));
}
