// An application on another origin that leaves signing in to the hosted pages. See docs/sdk.md to run it.

import { createAuth } from "@tallygate/browser";

const baseUrl = new URL("..", import.meta.resolve("@tallygate/browser")).href;
const auth = createAuth({ baseUrl });

/** @type {(selector: string, text: string) => void} */
const show = (selector, text) => document.querySelector(selector)?.replaceChildren(text);

/** @type {(selector: string, action: () => Promise<void>) => void} */
const onClick = (selector, action) =>
  document.querySelector(selector)?.addEventListener("click", () => {
    action().catch((/** @type {unknown} */ error) => show("[role=status]", String(error)));
  });

onClick("#count", async () => {
  /** @type {{ sessions: unknown[] }} */
  const { sessions } = await auth.api("GET", "/users/me/sessions");
  show("[role=status]", `Sessions: ${sessions.length}`);
});
onClick("#logout", async () => {
  await auth.logout();
  location.assign(auth.loginUrl());
});

auth.subscribe(({ user }) => show("h1", user ? `Hello, ${user.name}` : "Signed out"));
if (!(await auth.start())) location.assign(auth.loginUrl());
