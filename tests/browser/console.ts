// The console's main paths, by role.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import type { Locator, Page } from "playwright-core";
import {
  advance,
  audit,
  BASE,
  enrolTotp,
  fill,
  newAccount,
  newBrowser,
  nextCode,
  PASSWORD,
  press,
  promote,
  reaches,
  scenario,
  sees,
  signedIn,
  submitLogin,
} from "./harness.js";

const MARKUP = `<img src=x onerror=alert(1)><script>alert(2)</script>`;

async function attempt(email: string, ip: string, password = "wrong", agent = "test"): Promise<number> {
  const headers = { "Content-Type": "application/json", "X-Forwarded-For": ip, "User-Agent": agent };
  const body = JSON.stringify({ email, password });
  return (await fetch(`${BASE}/api/v1/auth/login`, { method: "POST", headers, body })).status;
}

const follow = (within: Page | Locator, name: string | RegExp): Promise<void> =>
  within.getByRole("link", { name, exact: true }).click();

async function hasRows(page: Page, table: string, count: number): Promise<void> {
  await page.locator(`${table} tbody tr:nth-child(${count}):last-child`).waitFor();
}

async function saved(page: Page, button: string): Promise<string> {
  const [file] = await Promise.all([page.waitForEvent("download"), press(page, button)]);
  return readFile(await file.path(), "utf8");
}

scenario("an auditor goes from a chart to its events, follows the log, and exports it", async () => {
  const [victim, auditor] = [await newAccount(), await newAccount()];
  for (let n = 0; n < 10; n++) await attempt(victim.email, "203.0.113.23", "wrong", MARKUP);
  await promote(auditor.email, "auditor");
  const page = await signedIn(auditor.email, "/console", { timezoneId: "Asia/Kolkata" });
  await sees(page, `10 failures on ${victim.email}`);
  await sees(page, "Wrong password 5");
  await page.locator("#failures", { hasText: /^10$/ }).waitFor();
  await audit(page, "console-overview");
  assert.match(await saved(page, "CSV"), /T00:00:00\+05:30,account_locked,5/);

  await follow(page, "24 hours");
  await follow(page.locator("#chart"), /3 successful, 10 failed/);
  await hasRows(page, "#events", 13);
  await page.goBack();
  await follow(page, "Wrong password 5");
  await hasRows(page, "#events", 5);
  await page.locator("summary").first().click();
  await sees(page, MARKUP);
  assert.equal(await page.locator("main img, main script").count(), 0);
  await audit(page, "console-audit");
  assert.equal((await saved(page, "Export")).match(/LOGIN_FAILED/g)?.length, 5);

  await fill(page, "From", "03/04/2026");
  await press(page, "Search");
  await sees(page, "is ambiguous");
  await page.goto("/console/audit?ip=198.51.100.0/24");
  await sees(page, "No event matches.");
  await page.getByLabel("Live tail").check();
  for (const count of [1, 2]) {
    await attempt(`stranger${count}@example.com`, "198.51.100.9");
    await hasRows(page, "#events", count);
  }
  assert.match(await page.locator("#events tbody tr").first().innerText(), /stranger2@example.com/);

  await follow(page, "Backtest");
  await fill(page, "Wrong passwords that lock", "2");
  await press(page, "Run backtest");
  await sees(page, "8 of 12");
  await audit(page, "console-backtest");

  await follow(page, "System");
  await sees(page, "alert_detector");
  const { position } = JSON.parse(await saved(page, "Sign a checkpoint")) as { position: number };
  await sees(page, `Position ${position},`);
  await audit(page, "console-system");
});

scenario("an administrator replays an account, acts on it, and ends sessions in bulk after a preview", async () => {
  const [admin, user] = [await newAccount(), await newAccount({ name: "<b>Bold</b>" })];
  const { secret } = await enrolTotp(admin);
  await promote(admin.email, "super_admin");
  for (let n = 0; n < 5; n++) await attempt(user.email, "203.0.113.5");
  const page = await newBrowser({ timezoneId: "UTC" });
  await page.goto("/console/users");
  await submitLogin(page, admin.email);
  await page.locator(".digits input").first().click();
  await page.keyboard.type(await nextCode(secret));
  await reaches(page, "/console/users");
  await sees(page, admin.email);
  await fill(page, "Email, name or id", "<b>");
  await press(page, "Search");
  await hasRows(page, "#users", 1);
  await audit(page, "console-users");

  await follow(page, user.email);
  const facts = (text: string): Promise<void> => page.locator("#facts", { hasText: text }).waitFor();
  await facts("<b>Bold</b>");
  await facts("until");
  await audit(page, "console-user");
  const whileLocked = new Date((await advance(120)) - 30_000).toISOString().slice(0, 16);
  await press(page, "Unlock");
  await facts("Not locked");
  await page.locator("tr", { hasText: "ACCOUNT_LOCKED" }).getByRole("button").click();
  await facts("until");
  assert.ok(await page.locator("#actions").isHidden());
  await fill(page, "State at", "2020-01-01T00:00");
  await press(page, "Replay");
  await facts("Absent");
  await fill(page, "State at", whileLocked);
  await press(page, "Replay");
  await facts("until");
  const userPage = page.url();

  for (const ip of ["192.0.2.1", "192.0.2.2"]) assert.equal(await attempt(user.email, ip, PASSWORD), 200);
  await follow(page, "Sessions");
  await sees(page, "192.0.2.2");
  await fill(page, "IP or network", "192.0.2.0/24");
  await press(page, "Preview");
  await sees(page, "2 open sessions would end.");
  await audit(page, "console-sessions");
  await press(page, "End these sessions");
  await press(page, "Confirm");
  await sees(page, "2 sessions ended.");
  await page.getByText("192.0.2.2").waitFor({ state: "detached" });

  await page.goto(userPage);
  await press(page, "Disable");
  await press(page, "Confirm");
  await facts("Disabled");
  assert.equal(await attempt(user.email, "192.0.2.1", PASSWORD), 403);
  await press(page, "Erase");
  await press(page, "Confirm");
  await sees(page, "Erased user");
  await sees(page, "USER_ERASED");
  assert.doesNotMatch((await page.textContent("#events")) ?? "", /203\.0\.113\.5|192\.0\.2\./);
});

scenario("each role is offered only what it may read", async () => {
  const [owner, analyst] = [await newAccount({ company_name: "Example" }), await newAccount()];
  await attempt(owner.email, "203.0.113.77");
  const tabs = (page: Page): Promise<string[]> => page.locator(".tabs a").allInnerTexts();

  const page = await signedIn(owner.email);
  await follow(page, "Console");
  await page.locator("#failures", { hasText: /^1$/ }).waitFor();
  assert.deepEqual(await tabs(page), ["Overview", "Audit log", "Users", "Sessions"]);
  await follow(page, "Users");
  await hasRows(page, "#users", 1);
  await follow(page, owner.email);
  await sees(page, "ORGANIZATION_CREATED");
  assert.equal(await page.locator("#actions").count(), 0);
  assert.equal((await page.goto("/console/system"))?.status(), 403);

  const other = await signedIn(analyst.email);
  assert.ok(!(await tabs(other)).includes("Console"));
  assert.equal((await other.goto("/console"))?.status(), 403);
  await promote(analyst.email, "analyst");
  await other.reload();
  await sees(other, "203.0.113.77");
  assert.deepEqual(await tabs(other), ["Overview"]);
  assert.equal(await other.locator("main a[href^='/console/']").count(), 0);
  assert.equal((await other.goto("/console/audit"))?.status(), 403);
});
