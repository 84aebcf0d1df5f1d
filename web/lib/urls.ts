// Our own addresses, which lie below the path of the public URL.

/** The server drops a `redirect` that is too long, and the right page without its fragment is better than none. */
const MAX_FOLDED_LENGTH = 2000;

const { base = "" } = document.documentElement.dataset;
let { redirect = "" } = document.documentElement.dataset;

/** One of our paths, as the browser must ask for it. */
export const local = (path: string): string => base + path;

/** As `local`, with the way back that this page hands on. */
export function onward(path: string): string {
  return local(redirect ? `${path}${path.includes("?") ? "&" : "?"}redirect=${encodeURIComponent(redirect)}` : path);
}

/** The way back, for an API route that sends a link by mail. */
export let wayBack = redirect || undefined;

/**
 * Adds this page's fragment to the way back, in every link and form that hands it on. A server never sees a fragment,
 * but the browser keeps that of the page that it asked for across the redirect to here.
 */
export function foldFragment(): void {
  const folded = redirect + location.hash;
  if (!redirect || !location.hash || redirect.includes("#")) return;
  if (encodeURIComponent(folded).length > MAX_FOLDED_LENGTH) return;
  for (const link of document.querySelectorAll("a")) {
    const query = new URLSearchParams(link.search);
    if (query.get("redirect") !== redirect) continue;
    query.set("redirect", folded);
    link.search = query.toString();
  }
  for (const field of document.querySelectorAll<HTMLInputElement>("input[name=redirect]")) field.value = folded;
  wayBack = redirect = folded;
}
