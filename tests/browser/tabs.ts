// One session in many tabs, on our origin and on an application's.

import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import {
  advance,
  api,
  BASE,
  fill,
  NEW_PASSWORD,
  newAccount,
  newBrowser,
  newTab,
  OTHER,
  PASSWORD,
  press,
  reaches,
  scenario,
  sees,
  signedIn,
  socketReady,
  submitLogin,
} from "./harness.js";

const EXPIRED = "/login?session_expired=true";
const BANNER = "Your session has expired";
const APP = `${OTHER}/`;

async function left(page: Page): Promise<void> {
  await reaches(page, EXPIRED);
  await sees(page, BANNER);
}

async function revokeOthers(token: string): Promise<void> {
  const headers = { Authorization: `Bearer ${token}` };
  const response = await fetch(`${BASE}/api/v1/users/me/sessions?except_current=true`, { method: "DELETE", headers });
  assert.equal(response.status, 204);
}

scenario("three tabs reach the login page within a second of another browser revoking their session", async () => {
  const { email, token } = await newAccount();
  await api("/auth/logout", {}, token);
  const first = await signedIn(email);
  const tabs = [first, await newTab(first, "/settings/security"), await newTab(first, "/settings/organization")];
  const other = await signedIn(email, "/settings/security");

  const [revocation] = await Promise.all([
    other.waitForRequest((request) => request.method() === "DELETE"),
    press(other, /^Revoke/),
  ]);
  await sees(other, "Session revoked.");
  await Promise.all(tabs.map(left));
  // Both times are the browser's own, so the time that this script takes to look does not count.
  const { startTime, responseStart } = revocation.timing();
  for (const tab of tabs) {
    const arrived = await tab.evaluate<number>(
      `performance.timeOrigin + performance.getEntriesByType("navigation")[0].responseEnd`,
    );
    assert.ok(arrived - (startTime + responseStart) < 1000, `a tab took ${arrived - startTime - responseStart} ms`);
  }

  const security = tabs[1] ?? assert.fail();
  await submitLogin(security, email);
  await reaches(security, "/settings/security");
});

scenario("ten tabs whose access token has expired all carry on, refreshing one at a time", async () => {
  const first = await signedIn((await newAccount()).email);
  const tabs = [first];
  while (tabs.length < 10) tabs.push(await newTab(first, "/dashboard"));
  await advance(16 * 60);

  const statuses = await Promise.all(
    tabs.map((tab) =>
      tab.evaluate<number>(`import("/sdk/tallygate.js").then(async ({ createAuth }) => {
        const response = await createAuth().fetch("/api/v1/users/me/sessions");
        await response.text();
        return response.status;
      })`),
    ),
  );
  assert.deepEqual(statuses, Array(10).fill(200));
  const spans = await Promise.all(
    tabs.map((tab) =>
      tab.evaluate<[number, number][]>(`performance.getEntriesByName("${BASE}/api/v1/auth/refresh")
        .map((entry) => [entry.startTime, entry.responseStart].map((time) => time + performance.timeOrigin))`),
    ),
  );
  const refreshes = spans.flat().sort(([a], [b]) => a - b);
  assert.ok(refreshes.length > 0);
  refreshes
    .slice(1)
    .forEach(([start], index) => assert.ok(start + 1 >= (refreshes[index]?.[1] ?? 0), "two refreshes overlapped"));

  // Past the grace, a tab that had been left with a replaced token would end the session.
  await advance(16 * 60);
  await Promise.all(tabs.map((tab) => Promise.all([socketReady(tab), tab.reload()])));
  assert.deepEqual(
    tabs.map((tab) => tab.url()),
    Array(10).fill(`${BASE}/dashboard`),
  );
});

scenario("a tab that was offline during a revocation leaves when it is back", async () => {
  const { email, token } = await newAccount();
  const first = await signedIn(email);
  const page = await first.context().newPage();
  await first.close();
  // Chromium's offline mode leaves open sockets alone, so this one goes silent as it would in a tunnel.
  let offline = false;
  const ready = new Promise<void>((resolve) => {
    void page
      .routeWebSocket(/\/ws$/, (socket) => {
        const server = socket.connectToServer();
        server.onMessage((message) => {
          if (!offline) socket.send(message);
          resolve();
        });
        server.onClose(() => undefined);
      })
      .then(() => page.goto("/dashboard"));
  });
  await ready;
  offline = true;
  await page.context().setOffline(true);
  await revokeOthers(token);
  await press(page, "Sign out");
  await sees(page, "Unable to connect to the server");
  assert.equal(page.url(), `${BASE}/dashboard`);
  offline = false;
  await page.context().setOffline(false);
  await left(page);
});

scenario("signing out in one tab shows the banner in the others only", async () => {
  const first = await signedIn((await newAccount()).email);
  const second = await newTab(first, "/dashboard");
  await press(first, "Sign out");
  await Promise.all([reaches(first, "/login"), left(second)]);
  assert.equal(await first.getByText(BANNER).count(), 0);
});

scenario("a password change keeps this browser's tabs, on any origin, and ends the other browsers'", async () => {
  const { email } = await newAccount();
  const other = await signedIn(email);
  const page = await signedIn(email, "/settings/security");
  const tabs = [page, await newTab(page, "/dashboard"), await newTab(page, APP)];
  const urls = tabs.map((tab) => tab.url());
  await fill(page, "Current Password", PASSWORD);
  await fill(page, "New Password", NEW_PASSWORD);
  await fill(page, "Confirm New Password", NEW_PASSWORD);
  await Promise.all([...tabs.map(socketReady), press(page, "Change Password"), left(other)]);
  assert.deepEqual(
    tabs.map((tab) => tab.url()),
    urls,
  );

  const { access_token } = await api<{ access_token: string }>("/auth/login", { email, password: NEW_PASSWORD });
  await revokeOthers(access_token);
  await Promise.all(tabs.map((tab) => sees(tab, BANNER)));
});

scenario("the example signs in from another origin, refreshes under a wrong clock, and is signed out", async () => {
  const { email } = await newAccount();
  const page = await newBrowser();
  await page.clock.setFixedTime("2001-01-01");
  await page.goto(APP);
  await page.waitForURL(`${BASE}/login?**`);
  await Promise.all([socketReady(page), submitLogin(page, email)]);
  await sees(page, "Hello, Test User");
  await advance(16 * 60);
  await press(page, "Count my sessions");
  await sees(page, "Sessions: 2");

  await press(await newTab(page, "/dashboard"), "Sign out");
  await reaches(page, `${EXPIRED}&redirect=${encodeURIComponent(APP)}`);
});

scenario("a session whose refresh token has expired goes to the login page with the banner", async () => {
  const page = await signedIn((await newAccount()).email);
  await page.goto("about:blank");
  await advance(8 * 24 * 3600);
  await page.goto("/dashboard");
  await sees(page, BANNER);
  assert.deepEqual(
    (await page.context().cookies()).filter(({ name }) => name.endsWith("_token")),
    [],
  );
});
