// Keeps one socket open for the session. The server says on connecting whether the session has ended,
// so reconnecting is also how a tab catches up after sleep or an outage.

import { backOff } from "./http.js";

const NEEDS_TOKEN = 4400;
const HANDSHAKE_MS = 10_000;
/** Two heartbeats missed. */
const SILENCE_MS = 60_000;

export type Message =
  | { type: "ready"; session_id: string }
  | { type: "session_invalidated"; session_id: string; reason: string }
  | { type: "sessions_changed" | "claims_changed" | "heartbeat" };

export class SessionSocket {
  #socket: WebSocket | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** Present between `open` and `close`; aborting it removes the listeners for waking. */
  #wanted: AbortController | undefined;
  #failures = 0;

  constructor(
    private readonly url: string,
    private readonly receive: (message: Message) => void,
    private readonly refresh: () => Promise<unknown>,
  ) {}

  /** Connects with the cookies that the browser holds now, in place of any earlier connection. */
  open(): void {
    this.close();
    this.#wanted = new AbortController();
    const options = { signal: this.#wanted.signal };
    const wake = (): void => this.open();
    addEventListener("online", wake, options);
    document.addEventListener("resume", wake, options);
    const shown = (): void => {
      if (!document.hidden) wake();
    };
    document.addEventListener("visibilitychange", shown, options);
    this.#failures = 0;
    this.#connect();
  }

  close(): void {
    this.#wanted?.abort();
    this.#wanted = undefined;
    this.#drop();
  }

  #connect(): void {
    this.#drop();
    const socket = (this.#socket = new WebSocket(this.url));
    this.#after(HANDSHAKE_MS, () => this.#retry());
    socket.onmessage = ({ data }: MessageEvent<string>) => {
      const message = JSON.parse(data) as Message;
      if (message.type === "ready") this.#failures = 0;
      this.#after(SILENCE_MS, () => this.#retry());
      this.receive(message);
    };
    socket.onclose = ({ code }) => {
      if (code === NEEDS_TOKEN) void this.#renew();
      else this.#retry();
    };
  }

  async #renew(): Promise<void> {
    this.#drop();
    const wanted = this.#wanted;
    // A refresh that fails for an outage is tried again when the next connection is refused.
    await this.refresh().catch(() => undefined);
    if (wanted === this.#wanted) this.#retry();
  }

  #retry(): void {
    this.#drop();
    this.#after(backOff(this.#failures++), () => this.#connect());
  }

  #after(ms: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, ms);
  }

  #drop(): void {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = undefined;
  }
}
