// /console/audit: search, live tail and export. The address holds the filters, so a search can be shared.

import { find, findAll, findForm, findInput } from "../dom.js";
import { onPress, onSubmit, type Values } from "../forms.js";
import { showError } from "../notices.js";
import { account, address, details, eventType, type AuditEvent } from "./events.js";
import { download, get, pages, Table, time, withQuery } from "./view.js";

const POLL_MS = 1500;
/** How many rows a tail keeps on the page. */
const MOST_ROWS = 500;

export function audit(): void {
  const [form, live] = [findForm("#filters"), findInput("#live")];
  const table = new Table<AuditEvent>("#events", (event) => [
    String(event.position),
    time(event.at),
    eventType(event),
    account(event),
    address(event.ip),
    details(event),
  ]);
  /** The search that the table shows, and its newest position. */
  let shown: { filters: Values; newest: number } | undefined;

  onSubmit(form, {
    async send(filters) {
      shown = undefined;
      table.show([]);
      const events = await table.load(pages("/audit/events", "events", { ...filters, order: "desc", limit: "50" }));
      shown = { filters, newest: events[0]?.position ?? 0 };
      history.replaceState(null, "", withQuery(location.pathname, filters));
    },
  });

  const poll = async (): Promise<void> => {
    const search = shown;
    if (!search || !live.checked || document.hidden) return;
    const query = { ...search.filters, after: String(search.newest), limit: String(MOST_ROWS) };
    const { events } = await get<{ events: AuditEvent[] }>("/audit/events", query);
    if (search !== shown) return;
    search.newest = events.at(-1)?.position ?? search.newest;
    if (events.length > 0) table.prepend(events.reverse(), MOST_ROWS, (last) => find("td", last).textContent);
  };
  const follow = (): void =>
    void poll()
      .catch((error: unknown) => {
        live.checked = false;
        showError(live, error);
      })
      .finally(() => setTimeout(follow, POLL_MS));
  follow();

  onPress(find("#export"), async () => {
    const format = find("#format", document, HTMLSelectElement).value;
    if (shown) await download("/audit/export", { ...shown.filters, format });
    else form.requestSubmit();
  });

  const asked = new URLSearchParams(location.search);
  for (const { id } of findAll("input", form)) findInput(`#${id}`).value = asked.get(id) ?? "";
  form.requestSubmit();
}
