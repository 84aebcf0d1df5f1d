// What the tabs of one origin share: a lock around changes to the cookies, and news of those changes.

import type { User } from "./types.js";

export type News = { type: "refreshed" | "signed_in"; user: User } | { type: "signed_out" };

export class Tabs {
  #channel: BroadcastChannel | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly name: string,
    private readonly hear: (news: News) => void,
  ) {}

  join(): void {
    this.#channel ??= new BroadcastChannel(this.name);
    this.#channel.onmessage = ({ data }: MessageEvent<News>) => this.hear(data);
  }

  leave(): void {
    this.#channel?.close();
    this.#channel = undefined;
  }

  tell(news: News): void {
    // A login page tells the other tabs without ever listening to them.
    const channel = this.#channel ?? new BroadcastChannel(this.name);
    channel.postMessage(news);
    if (channel !== this.#channel) channel.close();
  }

  /** Without Web Locks (an insecure origin) this orders one tab's work; the server's grace covers the rest. */
  async exclusively<T>(work: () => Promise<T>): Promise<T> {
    const { locks } = navigator as Partial<Navigator>;
    if (locks) return locks.request(this.name, work);
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => undefined);
    return result;
  }
}
