// The server's list of common passwords, read from the crate that cargo fetched.
// Run as a script (npm run build:passwords), this writes the filter that the strength meter downloads.

import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { filterOf } from "./lib/common-passwords.js";

export function passwordList(): string[] {
  const version = /name = "passwords"\nversion = "(.+)"/.exec(readFileSync("Cargo.lock", "utf8"))?.[1] ?? "";
  const sources = `${process.env.CARGO_HOME ?? `${homedir()}/.cargo`}/registry/src`;
  const file = readdirSync(sources)
    .map((registry) => `${sources}/${registry}/passwords-${version}/data/common-passwords.json`)
    .find(existsSync);
  if (!file) throw new Error(`the passwords crate is not under ${sources}: run cargo build first`);
  return JSON.parse(readFileSync(file, "utf8")) as string[];
}

if (process.argv[1] === import.meta.filename) writeFileSync("web/common-passwords.bin", filterOf(passwordList()));
