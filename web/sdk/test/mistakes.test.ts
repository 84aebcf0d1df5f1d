import assert from "node:assert/strict";
import { test } from "node:test";
import { createAuth, type AuthOptions } from "../src/index.js";
import { browser, refusal, signedIn } from "./browser.js";

const anonymous = refusal(401, "UNAUTHORIZED");

test("baseUrl keeps its path, however it ends", (t) => {
  browser(t);
  for (const baseUrl of ["https://app.test/auth", "/auth/", "https://app.test/auth/api/v1/"]) {
    assert.equal(createAuth({ baseUrl }).loginUrl(), "https://app.test/auth/login?redirect=%2Freports%3Fyear%3D1");
  }
});

test("options that cannot be meant are named at once", (t) => {
  browser(t);
  const warn = t.mock.method(console, "warn", () => undefined);
  assert.throws(() => createAuth({ baseUrl: "localhost:8080" }), /must begin with https:/);
  assert.throws(() => createAuth({ baseUrl: "auth.example.com" }), /must begin with https:/);
  assert.throws(() => createAuth("https://auth.test" as AuthOptions), /takes an object/);
  createAuth({ baseURL: "https://auth.test" } as AuthOptions);
  assert.match(String(warn.mock.calls[0]?.arguments[0]), /ignores "baseURL"/);
  Object.defineProperty(globalThis, "location", { value: undefined });
  assert.throws(() => createAuth(), /server rendering/);
});

test("a route is found with or without its prefix, and a missing method is named", async (t) => {
  const { auth, answer } = browser(t, { baseUrl: "/auth" });
  answer("me", (request) => Response.json(request.url));
  for (const path of ["/users/me", "users/me", "/api/v1/users/me"]) {
    assert.equal(await auth.api<string>("GET", path), "https://app.test/auth/api/v1/users/me");
  }
  await assert.rejects((auth.api as (path: string) => Promise<void>)("/users/me"), /a method and then a path/);
});

for (const status of [200, 404]) {
  test(`a development server that answers ${status} with its own page is not waited for`, async (t) => {
    const { auth, answer } = browser(t);
    answer("me", () => new Response("<!doctype html>", { status }));
    await assert.rejects(auth.start(), { code: "WRONG_BASE_URL" });
    assert.equal(auth.getState().status, "signed_out");
  });
}

test("an outage on another origin is waited out, with one warning", async (t) => {
  const { auth, answer, pass } = browser(t, { baseUrl: "https://auth.test" });
  const warn = t.mock.method(console, "warn", () => undefined);
  answer("me");
  answer("diagnosis", () => new Response(null, { status: 204 }));
  const started = auth.start();
  await pass(15_000);
  answer("me", signedIn);
  await pass(15_000);
  assert.ok(await started);
  assert.equal(warn.mock.callCount(), 1);
  assert.match(String(warn.mock.calls[0]?.arguments[0]), /at https:\/\/auth.test;.*baseUrl.*any path/);
});

for (const first of ["start", "fetch"]) {
  test(`an anonymous page stays when its fetch is refused before start has finished, ${first} first`, async (t) => {
    const { auth, answer, visited } = browser(t);
    const before = auth.getState();
    const slow = new Promise<Response>((resolve) => auth.subscribe(() => resolve(anonymous())));
    answer("me", () => slow);
    answer("data", anonymous);
    answer("refresh", anonymous);
    const fetchData = (): Promise<Response> => auth.fetch("https://app.test/data");
    await Promise.all(first === "start" ? [auth.start(), fetchData()] : [fetchData(), auth.start()]);
    assert.deepEqual([before.status, auth.getState().status, visited], ["loading", "signed_out", []]);
  });
}

test("the way back keeps the fragment, where some routers keep the page", async (t) => {
  const { auth, answer, visited } = browser(t);
  location.hash = "#/orders/7";
  const back = `redirect=${encodeURIComponent("/reports?year=1#/orders/7")}`;
  assert.equal(auth.loginUrl(), `https://app.test/login?${back}`);
  await auth.start();
  answer("data", anonymous);
  answer("refresh", anonymous);
  await auth.fetch("https://app.test/data");
  assert.deepEqual(visited, [`https://app.test/login?session_expired=true&${back}`]);
});

test("a page on another site is told the name that it called, whatever the public URL", async (t) => {
  const { auth, answer } = browser(t, { baseUrl: "http://localhost:8080/auth" });
  const message = "A page at https://app.test is on another site than https://app.test:8080, so it gets no cookies.";
  answer("me", anonymous);
  answer("refresh", anonymous);
  answer("diagnosis", () => Response.json({ error: "CROSS_SITE", message }, { status: 403 }));
  await assert.rejects(auth.start(), { code: "CROSS_SITE", message: /another site than http:\/\/localhost:8080, so/ });
});
