// Better Auth at its fastest settings that still honour a revocation, and with Tallygate's hash cost.
import { env } from "node:process";

import { hash, verify } from "@node-rs/argon2";
import pg from "pg";

/** Argon2id is the library's default. */
const COST = { memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 };

export const pool = new pg.Pool({ connectionString: env.DATABASE_URL, max: 20, idleTimeoutMillis: 60_000 });

/** @type {import("better-auth").BetterAuthOptions} */
export const options = {
  baseURL: "https://auth.example.com",
  database: pool,
  emailAndPassword: {
    enabled: true,
    password: {
      hash: (password) => hash(password, COST),
      verify: (attempt) => verify(attempt.hash, attempt.password),
    },
  },
  // The cookie cache would go on accepting a session that has been revoked.
  session: { cookieCache: { enabled: false } },
  advanced: { database: { joins: true } },
  rateLimit: { enabled: false },
  telemetry: { enabled: false },
  logger: { level: "error" },
};
