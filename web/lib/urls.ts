// Our own addresses, which lie below the path of the public URL.

const { base = "", redirect = "" } = document.documentElement.dataset;

/** One of our paths, as the browser must ask for it. */
export const local = (path: string): string => base + path;

/** As `local`, with the way back that this page hands on. */
export function onward(path: string): string {
  return local(redirect ? `${path}${path.includes("?") ? "&" : "?"}redirect=${encodeURIComponent(redirect)}` : path);
}

/** The way back, for an API route that sends a link by mail. */
export const wayBack = redirect || undefined;
