// Under cookies.same_site = "strict", a link on another site brings no cookies.

import type { Page } from "playwright-core";
import * as h from "./harness.js";

const BASKET = `${h.OTHER}/basket/7`;

async function followFromAnotherSite(page: Page): Promise<void> {
  await page.goto(BASKET.replace("127.0.0.1", "localhost"));
  await page.setContent(`<a href="${h.BASE}/login?redirect=${encodeURIComponent(BASKET)}#top">Basket</a>`);
  await h.follow(page, "Basket");
}

h.scenario("someone who is signed in is sent on", async () => {
  const page = await h.signedIn((await h.newAccount()).email);
  await followFromAnotherSite(page);
  await page.waitForURL(`${BASKET}#top`);
});

h.scenario("anyone else gets the form", async () => {
  const [page, { email }] = [await h.newBrowser(), await h.newAccount()];
  await followFromAnotherSite(page);
  await h.submitLogin(page, email);
  await page.waitForURL(`${BASKET}#top`);
});
