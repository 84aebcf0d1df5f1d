import assert from "node:assert/strict";
import { test } from "node:test";
import axios from "axios";
import { browser, offline, refusal, signedIn, USER } from "./browser.js";

const DATA = "https://app.test/data";
const expired = refusal(401, "UNAUTHORIZED");
const echo = async (request: Request): Promise<Response> => new Response(await request.text());

test("a 401 refreshes once and repeats the request with its body", async (t) => {
  const { auth, answer, calls } = browser(t);
  answer("data", expired, echo);
  answer("refresh", signedIn);
  assert.equal(await (await auth.fetch(DATA, { method: "POST", body: "hello" })).text(), "hello");
  assert.deepEqual(calls, ["data", "refresh", "data"]);
});

test("a second 401 is handed to the caller and signs nobody out", async (t) => {
  const { auth, answer, calls, visited } = browser(t);
  answer("data", expired);
  answer("refresh", signedIn);
  assert.equal((await auth.fetch(DATA)).status, 401);
  assert.deepEqual([calls, visited], [["data", "refresh", "data"], []]);
});

test("requests that fail together share one refresh", async (t) => {
  const { auth, answer, calls } = browser(t);
  answer("data", expired, expired, expired, echo);
  answer("refresh", signedIn);
  const replies = await Promise.all([auth.fetch(DATA), auth.fetch(DATA), auth.fetch(DATA)]);
  assert.ok(replies.every((reply) => reply.ok));
  assert.equal(calls.filter((name) => name === "refresh").length, 1);
});

for (const code of ["INVALID_CREDENTIALS", "INVALID_OTP"]) {
  test(`${code} is never sent twice`, async (t) => {
    const { auth, answer, calls } = browser(t);
    answer("reauthenticate", refusal(401, code));
    answer("password", refusal(401, code));
    await assert.rejects(auth.api("POST", "/auth/reauthenticate", {}), { code });
    await assert.rejects(auth.changePassword("old", "new"), { code });
    assert.deepEqual(calls, ["reauthenticate", "password"]);
  });
}

test("a refresh outlasts a lost reply and a 503", async (t) => {
  const { auth, answer, pass } = browser(t);
  answer("data", expired, echo);
  answer("refresh", offline, refusal(503, "UNAVAILABLE"), signedIn);
  const [reply] = await Promise.all([auth.fetch(DATA), pass(2000)]);
  assert.equal(reply.status, 200);
});

test("a long outage fails the request and keeps the user", async (t) => {
  const { auth, answer, pass, visited } = browser(t);
  await auth.start();
  answer("data", expired);
  answer("refresh", refusal(503, "UNAVAILABLE"));
  await Promise.all([assert.rejects(auth.fetch(DATA), { code: "UNAVAILABLE" }), pass(5000)]);
  assert.deepEqual([auth.getState().user, visited], [USER, []]);
});

test("a write is not repeated after a network error", async (t) => {
  const { auth, calls } = browser(t);
  await assert.rejects(auth.api("POST", "/organizations", {}), { code: "NETWORK_ERROR" });
  assert.deepEqual(calls, ["organizations"]);
});

test("a refused refresh clears the store, closes the socket and leaves", async (t) => {
  const { auth, answer, socket, visited } = browser(t);
  await auth.start();
  answer("data", expired);
  answer("refresh", refusal(401, "TOKEN_EXPIRED"));
  await auth.fetch(DATA);
  assert.equal(auth.getState().status, "signed_out");
  assert.ok(socket().closed);
  assert.deepEqual(visited, ["https://app.test/login?session_expired=true"]);
});

test("a visitor who was never signed in stays on the page", async (t) => {
  const { auth, answer, sockets, visited } = browser(t);
  answer("me", expired);
  answer("refresh", expired);
  assert.equal(await auth.start(), null);
  assert.deepEqual([auth.getState().status, sockets, visited], ["signed_out", [], []]);
});

test("start waits out an outage", async (t) => {
  const { auth, answer, pass } = browser(t);
  answer("me", offline);
  const started = auth.start();
  await pass(10_000);
  assert.equal(auth.getState().status, "loading");
  answer("me", signedIn);
  await pass(10_000);
  assert.deepEqual(await started, USER);
});

test("a logout that did not arrive is an error, and the session is still watched", async (t) => {
  const { auth, pass, socket } = browser(t);
  await auth.start();
  await Promise.all([assert.rejects(auth.logout(), { code: "NETWORK_ERROR" }), pass(5000)]);
  assert.deepEqual([auth.getState().status, socket().closed], ["signed_in", false]);
});

test("login keeps tokens from the application", async (t) => {
  const { auth, answer } = browser(t);
  answer("login", () => Response.json({ user: USER, access_token: "a", refresh_token: "r" }));
  assert.deepEqual(await auth.login({ email: USER.email, password: "p" }), { user: USER });
  assert.deepEqual(auth.getState(), { status: "signed_in", user: USER });
});

test("Axios refreshes once, repeats the same body, and leaves wrong passwords alone", async (t) => {
  const { auth, answer, calls } = browser(t);
  const client = axios.create({ adapter: "fetch" });
  auth.attachAxios(client);
  answer("refresh", signedIn);
  answer("data", expired, echo, refusal(401, "INVALID_CREDENTIALS"), expired);
  assert.deepEqual((await client.post(DATA, { a: 1 })).data, { a: 1 });
  await assert.rejects(client.post(DATA), { status: 401 });
  await assert.rejects(client.get(DATA), { status: 401 });
  assert.deepEqual(calls, ["data", "refresh", "data", "data", "data", "refresh", "data"]);
});
