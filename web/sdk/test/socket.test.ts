import assert from "node:assert/strict";
import { test } from "node:test";
import { browser, refusal, signedIn, USER } from "./browser.js";

const READY = { type: "ready", session_id: "s" };
const ended = (reason: string): object => ({ type: "session_invalidated", session_id: "s", reason });
const revoked = refusal(401, "INVALID_TOKEN");

test("an ended session sends another origin to log in and back, even if a listener throws", async (t) => {
  const { auth, socket, visited } = browser(t, { baseUrl: "https://auth.test/" });
  await auth.start();
  auth.subscribe(() => assert.fail("a faulty listener"));
  socket().say(ended("revoked"));
  const back = encodeURIComponent("https://app.test/reports?year=1");
  assert.deepEqual(visited, [`https://auth.test/login?session_expired=true&redirect=${back}`]);
  assert.equal(auth.getState().user, null);
});

test("a password changed in this browser moves to the new session, though its cookies come late", async (t) => {
  const { auth, answer, pass, socket, sockets, visited } = browser(t);
  await auth.start();
  answer("me", revoked, signedIn);
  socket().say(ended("password_changed"));
  await pass(600);
  assert.deepEqual([visited, sockets.length, socket().closed], [[], 2, false]);
});

test("a password changed elsewhere ends the session, without a refresh", async (t) => {
  const reasons: string[] = [];
  const { auth, answer, calls, pass, socket, visited } = browser(t, { onSessionEnded: (why) => reasons.push(why) });
  await auth.start();
  answer("me", revoked);
  socket().say(ended("password_changed"));
  await pass(800);
  assert.deepEqual([reasons, visited, calls.includes("refresh")], [["password_changed"], [], false]);
});

test("close 4400 refreshes and reconnects", async (t) => {
  const { auth, answer, calls, pass, socket, sockets } = browser(t);
  await auth.start();
  answer("refresh", signedIn);
  socket().hangUp(4400);
  await pass(700);
  assert.deepEqual([calls, sockets.length], [["me", "refresh"], 2]);
});

test("changed claims refresh the user in the store", async (t) => {
  const { auth, answer, pass, socket } = browser(t);
  await auth.start();
  answer("refresh", () => Response.json({ user: { ...USER, role: "viewer" } }));
  socket().say({ type: "claims_changed" });
  await pass(100);
  assert.equal(auth.getState().user?.role, "viewer");
});

test("a server that stays down is tried less and less often, and waking tries at once", async (t) => {
  const { auth, pass, socket, sockets, visited, wake } = browser(t);
  await auth.start();
  for (let second = 0; second < 60; second++) {
    socket().hangUp(1006);
    await pass(950);
  }
  const tries = sockets.length;
  assert.ok(tries >= 6 && tries <= 10, `${tries} connections in a minute`);
  wake();
  assert.deepEqual([sockets.length, visited], [tries + 1, []]);
});

test("heartbeats keep a socket, and silence replaces it", async (t) => {
  const { auth, pass, socket, sockets } = browser(t);
  await auth.start();
  socket().say(READY);
  for (let beat = 0; beat < 3; beat++) {
    await pass(25_000);
    socket().say({ type: "heartbeat" });
  }
  assert.equal(sockets.length, 1);
  await pass(61_000);
  assert.equal(sockets.length, 2);
});

test("nothing reconnects after stop", async (t) => {
  const { auth, answer, pass, socket, sockets, wake } = browser(t);
  await auth.start();
  answer("refresh", signedIn);
  socket().hangUp(4400);
  auth.stop();
  wake();
  await pass(2000);
  assert.equal(sockets.length, 1);
});
