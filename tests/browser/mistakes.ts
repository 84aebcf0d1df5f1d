// A developer's first page, set up wrongly. It is allowed as localhost, and Tallygate is on 127.0.0.1.

import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import { BASE, newAccount, newBrowser, required, scenario, sees, signedIn } from "./harness.js";

const NOT_ALLOWED = required("SHOP_URL");
const OTHER_SITE = NOT_ALLOWED.replace("127.0.0.1", "localhost");

/** Opens the page, and returns its trips to the login page. */
async function open(page: Page, url: string, base = BASE): Promise<string[]> {
  const trips: string[] = [];
  page.on("request", (request) => request.url().includes("/login?") && trips.push(request.url()));
  await page.goto(`${url}?base=${base}`, { waitUntil: "commit" });
  return trips;
}

scenario("a page on localhost is told that 127.0.0.1 is another site, and does not leave", async () => {
  const page = await signedIn((await newAccount()).email);
  const trips = await open(page, OTHER_SITE);
  await sees(page, /CROSS_SITE: .*localhost and 127.0.0.1 are different sites/);
  assert.deepEqual(trips, []);
});

scenario("the remedy works: with one host name the page reaches the login form", async () => {
  const page = await newBrowser();
  await open(page, OTHER_SITE, BASE.replace("127.0.0.1", "localhost"));
  await page.getByLabel("Password", { exact: true }).waitFor();
});

scenario("where cookies are withheld for a reason that the server cannot see, the trips stop", async () => {
  const page = await signedIn((await newAccount()).email);
  await page.route("**/sdk/diagnosis", (route) => route.abort());
  await open(page, OTHER_SITE);
  await sees(page, /LOGIN_LOOP: .*third-party cookies/);
});

scenario("a page whose origin is not allowed is told the setting, by start and by login", async () => {
  const page = await newBrowser();
  await open(page, NOT_ALLOWED);
  await sees(page, `TALLYGATE_HTTP__ALLOWED_ORIGINS=${NOT_ALLOWED}`);
  await sees(page, "signed_out");
  const login = `auth.login({ email: "ann@example.com", password: "x" }).catch((error) => error.code)`;
  assert.equal(await page.evaluate(login), "ORIGIN_NOT_ALLOWED");
});

scenario("a page with no baseUrl is told that its own server is not Tallygate", async () => {
  const page = await newBrowser();
  await open(page, `${NOT_ALLOWED}/no-base`);
  await sees(page, /WRONG_BASE_URL: .*Set baseUrl/);
});
