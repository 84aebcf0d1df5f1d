// The mistakes of a first set-up. Each would otherwise look like an outage or a visitor who never signs in.

import { AuthError, bodyOf } from "./http.js";
import type { AuthOptions } from "./types.js";

const EXAMPLE = 'createAuth({ baseUrl: "https://auth.example.com" })';
const DIAGNOSIS_TIMEOUT_MS = 3_000;
const TRIPS = "tallygate trips";
const MAX_FRUITLESS_TRIPS = 3;
/** A navigation that starts this soon after `loginUrl` was called is the trip to the login page. */
const DEPARTURE_MS = 250;

/** Tallygate's public URL, with no trailing slash. */
export function baseUrlOf(options: AuthOptions): string {
  if (typeof location === "undefined") throw new Error("createAuth needs a browser; keep it out of server rendering");
  if (typeof options !== "object") throw new TypeError(`createAuth takes an object, as in ${EXAMPLE}`);
  for (const name of Object.keys(options)) {
    if (name !== "baseUrl" && name !== "onSessionEnded")
      console.warn(`createAuth ignores "${name}"; its options are baseUrl and onSessionEnded`);
  }
  const given = options.baseUrl ?? "";
  if (!/^(https?:\/\/|\/|$)/i.test(given))
    throw new TypeError(`baseUrl "${given}" must begin with https://, http:// or a slash, as in ${EXAMPLE}`);
  const { origin, pathname } = new URL(given || "/", location.href);
  return origin + pathname.replace(/(\/api\/v1)?\/*$/, "");
}

/** A route below `/api/v1`, with or without that prefix or its first slash. */
export function routeOf(method: string, path: string): string {
  if (typeof path !== "string" || !/^[a-z]+$/i.test(method))
    throw new TypeError('api takes a method and then a path, as in api("GET", "/users/me")');
  return path.replace(/^\/?(api\/v1\/)?/, "/");
}

export function wrongBaseUrl(base: string, status: number): AuthError {
  const message = `What answers at ${base} is not Tallygate. Set baseUrl to its http.public_url, as in ${EXAMPLE}`;
  return new AuthError(status, { error: "WRONG_BASE_URL", message });
}

/** To a script on another origin, a wrong path looks like an outage. */
export function noAnswer(base: string): string {
  return (
    `Tallygate does not answer at ${base}; trying again until it does. ` +
    "If it is running, check that baseUrl is its whole http.public_url, with any path such as /auth."
  );
}

/** Throws if the server says that this page cannot work with it. The browser hides that from any other request. */
export async function checkOrigin(base: string): Promise<void> {
  if (new URL(base).origin === location.origin) return;
  const signal = AbortSignal.timeout(DIAGNOSIS_TIMEOUT_MS);
  const response = await fetch(`${base}/sdk/diagnosis`, { cache: "no-store", signal }).catch(() => undefined);
  const body = response?.status === 403 && (await bodyOf(response));
  if (!body) return;
  const error = new AuthError(403, body);
  // The server names its public URL, but the browser judged the name that this page called it by.
  error.message = error.message.replace(/(another site than )[^\s,]+/, `$1${new URL(base).origin}`);
  throw error;
}

interface Trip {
  from: string;
  at: number;
  fruitless: number;
}

/** Notices a page that keeps going to the login page and coming straight back, still signed out. */
export class LoginTrips {
  #fruitless = 0;

  constructor() {
    const last = withStorage((storage) => {
      const kept = storage.getItem(TRIPS);
      storage.removeItem(TRIPS);
      return JSON.parse(kept ?? "null") as Trip | null;
    });
    const [arrival] = performance.getEntriesByType("navigation") as PerformanceNavigationTiming[];
    // Redirects are one navigation, so this page's began with the trip only if no login form came between.
    const bounced = last?.from === location.href && Math.abs(performance.timeOrigin - last.at) < DEPARTURE_MS;
    if (bounced && arrival?.type === "navigate") this.#fruitless = last.fruitless + 1;
  }

  mayLeave(): void {
    const at = performance.timeOrigin + performance.now();
    const trip: Trip = { from: location.href, at, fruitless: this.#fruitless };
    withStorage((storage) => storage.setItem(TRIPS, JSON.stringify(trip)));
  }

  checkForLoop(base: string): void {
    if (this.#fruitless < MAX_FRUITLESS_TRIPS) return;
    const message =
      `The login page finds someone signed in, but this page's requests to ${base} carry no cookies. The browser may ` +
      "be blocking third-party cookies; give Tallygate a name under this page's own domain.";
    throw new AuthError(403, { error: "LOGIN_LOOP", message });
  }
}

/** Storage can be switched off or full, and nothing but a hint depends on it. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}
