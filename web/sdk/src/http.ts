// Requests, and what their failures mean. An outage is retried, and is never mistaken for a refusal.

const ATTEMPTS = 4;

interface ErrorBody {
  error?: string;
  message?: string;
  errors?: Record<string, string>;
  attempts_remaining?: number;
  limit?: string;
}

/** A refusal by the API, or `NETWORK_ERROR` with status 0 when there was no answer. */
export class AuthError extends Error {
  override readonly name = "AuthError";
  readonly code: string;
  /** Messages by field name. */
  readonly errors: Record<string, string>;
  readonly attemptsRemaining: number | undefined;
  /** Which rate limit was reached, such as `login_ip`. */
  readonly limit: string | undefined;

  constructor(
    readonly status: number,
    body: ErrorBody,
    /** Seconds to wait, as the server counts them. */
    readonly retryAfter?: number,
  ) {
    super(body.message ?? `The server answered with status ${status}`);
    this.code = body.error ?? "UNAVAILABLE";
    this.errors = body.errors ?? {};
    this.attemptsRemaining = body.attempts_remaining;
    this.limit = body.limit;
  }
}

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** Milliseconds before another try. Jitter keeps the tabs of a restarted node from returning together. */
export const backOff = (failures: number): number => Math.min(30_000, 500 * 2 ** failures) * (0.5 + Math.random() / 2);

/** Repeats a request that is safe to repeat while the network or the server is down. */
export async function persist(send: () => Promise<Response>, signal?: AbortSignal): Promise<Response> {
  for (let failures = 0; failures < ATTEMPTS - 1; failures++) {
    try {
      const response = await send();
      if (![502, 503, 504].includes(response.status)) return response;
    } catch (error) {
      if (signal?.aborted) throw error;
    }
    await sleep(backOff(failures));
  }
  return send();
}

/** Whether a 401 with this body is about the token. Repeating a wrong password or code would count towards lockout. */
export function blamesToken(body: unknown): boolean {
  const code = (body as ErrorBody | null | undefined)?.error;
  return code !== "INVALID_CREDENTIALS" && code !== "INVALID_OTP";
}

export const bodyOf = (response: Response): Promise<unknown> => response.json().catch(() => null);

export function jsonRequest(method: string, body?: unknown): RequestInit {
  const init: RequestInit = { method, credentials: "include", cache: "no-store" };
  return body === undefined
    ? init
    : { ...init, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
}

/** The JSON of a successful reply. Anything else is thrown as an `AuthError`. */
export async function parse<T>(reply: Promise<Response>): Promise<T> {
  let response: Response;
  try {
    response = await reply;
    if (response.ok) {
      const text = await response.text();
      return (text ? JSON.parse(text) : undefined) as T;
    }
  } catch (error) {
    if (error instanceof AuthError) throw error;
    const failure = new AuthError(0, { error: "NETWORK_ERROR", message: "Unable to connect to the server" });
    failure.cause = error;
    throw failure;
  }
  const retryAfter = Number(response.headers.get("Retry-After")) || undefined;
  throw new AuthError(response.status, (await bodyOf(response)) ?? {}, retryAfter);
}
