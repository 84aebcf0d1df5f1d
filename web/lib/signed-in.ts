// What every signed-in page does: watch the session, sign out, and ask before something that cannot be undone.

import { auth } from "./auth.js";
import { find, findDialog, localiseTimes, showPage } from "./dom.js";
import { showError, timeArrivalToasts } from "./notices.js";
import { local } from "./urls.js";

export function watchSession(): void {
  localiseTimes();
  timeArrivalToasts();
  void auth.start().then((user) => {
    if (!user) location.replace(local("/login?session_expired=true"));
  });
  // What the server rendered belongs to one user. Another may sign in from a second tab.
  let shown: string | undefined;
  auth.subscribe(({ user }) => {
    if (user && (shown ??= user.id) !== user.id) location.reload();
  });
  document.querySelector<HTMLFormElement>("#logout")?.addEventListener("submit", (event) => {
    event.preventDefault();
    auth.logout().then(
      () => location.assign(event.submitter?.getAttribute("value") ?? local("/login")),
      (error: unknown) => showError(find("main"), error),
    );
  });
}

/** Opens a modal dialog, and says whether it was closed with the value "yes". */
export function ask(dialog: HTMLDialogElement): Promise<boolean> {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }),
  );
}

/** Needs parts/confirm.html on the page. */
export function confirmed(title: string, text: string, button: string): Promise<boolean> {
  find("#confirm-title").textContent = title;
  find("#confirm-text").textContent = text;
  find("#confirm [value=yes]").textContent = button;
  return ask(findDialog("#confirm"));
}

const undrawn = new Set<unknown>();

/**
 * Wraps a loader so that its answer is drawn only if no later call has begun, and its failure is shown. The page appears
 * once each of its loaders has done either, so that no button moves away from under a pointer.
 */
export function latest<T>(near: Element, load: () => Promise<T>, draw: (value: T) => void): () => Promise<void> {
  let calls = 0;
  undrawn.add(load);
  return async () => {
    const call = ++calls;
    try {
      const value = await load();
      if (call === calls) draw(value);
    } catch (error) {
      if (call === calls) showError(near, error);
    }
    if (call === calls && undrawn.delete(load) && undrawn.size === 0) showPage();
  };
}

/** Every item of a paged list. */
export async function listAll<T>(path: string, name: string): Promise<T[]> {
  const items: T[] = [];
  for (let after = ""; ;) {
    const page = await auth.api<Record<string, unknown>>("GET", `${path}?limit=1000${after}`);
    items.push(...(page[name] as T[]));
    if (typeof page.next !== "string") return items;
    after = `&after=${encodeURIComponent(page.next)}`;
  }
}
