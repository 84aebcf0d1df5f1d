// /console and the pages under it. The template says which one this is.

import { account } from "../lib/console/account.js";
import { accounts } from "../lib/console/accounts.js";
import { audit } from "../lib/console/audit.js";
import { backtest } from "../lib/console/backtest.js";
import { overview } from "../lib/console/overview.js";
import { sessions } from "../lib/console/sessions.js";
import { system } from "../lib/console/system.js";
import { find, showPage } from "../lib/dom.js";
import { showError } from "../lib/notices.js";
import { watchSession } from "../lib/signed-in.js";

const PAGES: Partial<Record<string, () => unknown>> = {
  account,
  accounts,
  audit,
  backtest,
  overview,
  sessions,
  system,
};

watchSession();
showPage();
try {
  await PAGES[find("main").dataset.page ?? ""]?.();
} catch (error) {
  showError(find("main"), error);
}
