// A scripted network, socket and clock, for the failures that a real server cannot be made to show on demand.

import type { TestContext } from "node:test";
import { setImmediate } from "node:timers/promises";
import { createAuth, type Auth, type AuthOptions } from "../src/index.js";

export const USER = { id: "1", email: "user@example.com" };
export const signedIn = (): Response => Response.json({ user: USER });
export const refusal = (status: number, error: string) => (): Response => Response.json({ error }, { status });
export function offline(): never {
  throw new TypeError("Failed to fetch");
}

type Reply = (request: Request) => Response | Promise<Response>;

export interface FakeSocket {
  closed: boolean;
  say(message: object): void;
  hangUp(code: number): void;
}

export interface Browser {
  auth: Auth;
  /** The last part of each path requested. */
  calls: string[];
  sockets: FakeSocket[];
  visited: string[];
  /** Sets the replies to a path, in order. The last one repeats. */
  answer: (name: string, ...replies: Reply[]) => void;
  /** Lets `ms` pass on the timers. */
  pass: (ms: number) => Promise<void>;
  socket: () => FakeSocket;
  wake: () => void;
}

export function browser(t: TestContext, options: AuthOptions = {}): Browser {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const script = new Map<string, Reply[]>([["me", [signedIn]]]);
  const calls: string[] = [];
  const sockets: FakeSocket[] = [];
  const visited: string[] = [];
  const window = new EventTarget();

  class Socket implements FakeSocket {
    closed = false;
    onmessage?: (event: { data: string }) => void;
    onclose?: (event: { code: number }) => void;
    constructor() {
      sockets.push(this);
    }
    say(message: object): void {
      this.onmessage?.({ data: JSON.stringify(message) });
    }
    hangUp(code: number): void {
      this.onclose?.({ code });
    }
    close(): void {
      this.closed = true;
    }
  }

  const globals = {
    WebSocket: Socket,
    navigator: {},
    document: new EventTarget(),
    reportError: () => undefined,
    addEventListener: window.addEventListener.bind(window),
    location: Object.assign(new URL("https://app.test/reports?year=1"), { replace: (to: string) => visited.push(to) }),
    async fetch(input: RequestInfo, init?: RequestInit): Promise<Response> {
      const request = new Request(input, init);
      const name = request.url.split("/").at(-1) ?? "";
      calls.push(name);
      const replies = script.get(name) ?? [];
      return ((replies.length > 1 ? replies.shift() : replies[0]) ?? offline)(request);
    },
  };
  for (const [name, value] of Object.entries(globals))
    Object.defineProperty(globalThis, name, { value, configurable: true });

  const auth = createAuth(options);
  t.after(auth.stop);
  return {
    auth,
    calls,
    sockets,
    visited,
    answer: (name, ...replies) => void script.set(name, replies),
    async pass(ms) {
      for (let left = ms; left >= 0; left -= 50) {
        await setImmediate();
        t.mock.timers.tick(50);
      }
    },
    socket: () => sockets.at(-1) ?? offline(),
    wake: () => void window.dispatchEvent(new Event("online")),
  };
}
