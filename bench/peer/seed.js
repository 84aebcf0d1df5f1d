// `node seed.js COUNT PASSWORD` makes the peer's schema, and accounts with one session each, through its own adapter.
// The table `people` tells the benchmark who they are.
import { argv } from "node:process";

import { betterAuth } from "better-auth";
import { makeSignature } from "better-auth/crypto";
import { getMigrations } from "better-auth/db/migration";

import { options, pool } from "./auth.js";

const WRITERS = 8;
const count = Number(argv[2]);

await (await getMigrations(options)).runMigrations();
const { internalAdapter, authCookies, password, secret } = await betterAuth(options).$context;
const hash = await password.hash(argv[3]);

/** @type {{ n: number, id: string, email: string, cookie: string }[]} */
const people = [];
let next = 0;

async function write() {
  for (let n = next++; n < count; n = next++) {
    const email = `person-${n}@example.com`;
    const { id } = await internalAdapter.createUser({ email, name: `Person ${n}`, emailVerified: true });
    await internalAdapter.linkAccount({ userId: id, accountId: id, providerId: "credential", password: hash });
    const { token } = await internalAdapter.createSession(id);
    const signed = encodeURIComponent(`${token}.${await makeSignature(token, secret)}`);
    people.push({ n, id, email, cookie: `${authCookies.sessionToken.name}=${signed}` });
  }
}

await Promise.all(Array.from({ length: WRITERS }, write));
await pool.query("CREATE TABLE people (n integer, id text, email text, cookie text)");
await pool.query("INSERT INTO people SELECT * FROM json_populate_recordset(NULL::people, $1)", [
  JSON.stringify(people),
]);
await pool.end();
