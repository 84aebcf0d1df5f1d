// Solves an ALTCHA proof of work. The hashing is WebCrypto's, so it runs off the page's thread.

import { solveChallenge, type Challenge } from "altcha-lib";
import { deriveKey } from "altcha-lib/algorithms/web/pbkdf2";

/** The payload that the login's `captcha` field takes. */
export async function solve(challenge: object): Promise<string> {
  const solution = await solveChallenge({ challenge: challenge as Challenge, deriveKey });
  if (!solution) throw new Error("the proof of work timed out");
  return btoa(JSON.stringify({ challenge, solution }));
}
