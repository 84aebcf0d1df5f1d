// The object that applications hold. Its functions need no `this`, so they can be passed around.

import { intercept, type AxiosLike } from "./axios.js";
import { AuthError, backOff, blamesToken, bodyOf, jsonRequest, parse, persist, sleep } from "./http.js";
import { Session } from "./session.js";
import type { AuthOptions, AuthState, Credentials, MfaAnswer, MfaChallenge, SignedIn, User } from "./types.js";

export interface Auth {
  /** The same object until something changes. */
  getState: () => AuthState;
  /** Calls `listener` at each change, until the returned function is called. */
  subscribe: (listener: (state: AuthState) => void) => () => void;
  /** Calls `listener` whenever the user's list of sessions may have changed. */
  onSessionsChanged: (listener: () => void) => () => void;
  /** Finds who is signed in, waiting out any outage, and from then on watches the session. */
  start: () => Promise<User | null>;
  /** Stops watching. The session goes on. */
  stop: () => void;
  /** The hosted login page, which returns to this page afterwards. */
  loginUrl: () => string;
  login: (credentials: Credentials) => Promise<SignedIn | MfaChallenge>;
  verifyMfa: (mfaToken: string, answer: MfaAnswer) => Promise<SignedIn>;
  /** Ends every other session. This browser stays signed in, in all its tabs. */
  changePassword: (currentPassword: string, newPassword: string) => Promise<SignedIn>;
  logout: () => Promise<void>;
  /** `fetch` with cookies, which on a 401 refreshes once and tries again. */
  fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
  /** Calls a route under `/api/v1` through `fetch`. Returns its JSON or throws an `AuthError`. */
  api: <T = void>(method: string, path: string, body?: unknown) => Promise<T>;
  /** Makes an Axios instance refresh as `fetch` does, until the returned function is called. */
  attachAxios: (axios: AxiosLike) => () => void;
}

export function createAuth(options: AuthOptions = {}): Auth {
  const origin = new URL(options.baseUrl ?? "/", location.href).origin;
  const api = `${origin}/api/v1`;
  const returnHere = (): string =>
    `redirect=${encodeURIComponent(origin === location.origin ? location.pathname + location.search : location.href)}`;
  // On its own origin the login page learns the way back from the referrer.
  const leave = (): void =>
    location.replace(`${origin}/login?session_expired=true${origin === location.origin ? "" : `&${returnHere()}`}`);
  const session = new Session(api, options.onSessionEnded ?? leave);
  let stops = 0;

  const authFetch: Auth["fetch"] = async (input, init) => {
    const request = new Request(input, { credentials: "include", ...init });
    const once = (): Promise<Response> => fetch(request.clone());
    const send = ["GET", "HEAD"].includes(request.method) ? () => persist(once, request.signal) : once;
    const seen = session.generation;
    const response = await send();
    const stale = response.status === 401 && blamesToken(await bodyOf(response.clone()));
    return stale && (await session.refresh(seen)) ? send() : response;
  };

  return {
    getState: () => session.state,
    subscribe: (listener) => listen(session.stateListeners, listener),
    onSessionsChanged: (listener) => listen(session.listListeners, listener),
    async start() {
      for (let failures = 0, run = stops; run === stops; failures++) {
        try {
          await session.load();
          break;
        } catch (error) {
          const passing = error instanceof AuthError && (error.status === 0 || error.status >= 429);
          if (!passing) throw error;
          await sleep(backOff(failures));
        }
      }
      return session.state.user;
    },
    stop() {
      stops++;
      session.stop();
    },
    loginUrl: () => `${origin}/login?${returnHere()}`,
    login: (credentials) => session.signIn<SignedIn | MfaChallenge>("/auth/login", credentials),
    verifyMfa: (mfaToken, answer) => session.signIn<SignedIn>("/auth/mfa/verify", { mfa_token: mfaToken, ...answer }),
    async changePassword(currentPassword, newPassword) {
      const body = { current_password: currentPassword, new_password: newPassword };
      const change = (): Promise<SignedIn> => session.signIn<SignedIn>("/users/me/password", body);
      return change().catch(async (error: unknown) => {
        const stale = error instanceof AuthError && error.status === 401 && blamesToken({ error: error.code });
        if (stale && (await session.refresh())) return change();
        throw error;
      });
    },
    logout: () => session.signOut(),
    fetch: authFetch,
    api: (method, path, body) => parse(authFetch(api + path, jsonRequest(method, body))),
    attachAxios: (axios) => intercept(axios, () => session.refresh()),
  };
}

function listen<T>(listeners: Set<T>, listener: T): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}
