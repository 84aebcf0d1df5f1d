// Registration and onboarding, under an operator's own name, colour, terms and PostHog key, with confirmation optional.

import assert from "node:assert/strict";
import { filterOf, isCommon } from "../../web/lib/common-passwords.js";
import { passwordList } from "../../web/password-list.js";
import {
  api,
  audit,
  BASE,
  fill,
  mailedLink,
  newAddress,
  newBrowser,
  OTHER,
  PASSWORD,
  press,
  reaches,
  scenario,
  sees,
} from "./harness.js";

scenario("the served filter is the server's list, and seldom hits a password that is not on it", async () => {
  const served = new Uint8Array(await (await fetch(`${BASE}/assets/common-passwords.bin`)).arrayBuffer());
  assert.ok(Buffer.from(filterOf(passwordList())).equals(served), "run npm run build:passwords");
  const hits = Array.from({ length: 20_000 }, (_, n) => `Kettle-${n}-Harbour`).filter((word) => isCommon(word, served));
  assert.ok(hits.length < 40, `${hits.length} false hits`);
});

scenario("the meter and the server agree on which passwords will do", async () => {
  const page = await newBrowser();
  await page.goto("/register");
  await page.getByLabel("I agree").check();
  await fill(page, "Password", "Password1234!");
  await sees(page, "Password strength: Weak");
  const samples = [
    "Password1234!",
    "P@ssw0rd-2024!",
    "Trustno1!!!!",
    "\uff30assword1234!",
    "Aa123456789!",
    "Sh0rt-one",
    "no-capitals-here-7",
    "No Digits At All",
    "NoSymbolsHere77x",
    "Ünïcode-Пароль-٤٢",
    "Blue-8371-2946-5521!",
    "SecurePass123!",
    `Aa1!${"x".repeat(125)}`,
  ];
  for (const password of samples) {
    await fill(page, "Password", password);
    const body = { email: newAddress(), password, name: "Test User", terms_accepted: true };
    const accepted = await api("/auth/register", body).then(
      () => true,
      () => false,
    );
    assert.equal(await page.getByRole("button", { name: "Create Account" }).isEnabled(), accepted, password);
  }
});

scenario("the form explains each mistake, then registers a tenant and leads through onboarding", async () => {
  const [taken, email, invitee, page] = [newAddress(), newAddress(), newAddress(), await newBrowser()];
  await api("/auth/register", { email: taken, password: PASSWORD, name: "Test User", terms_accepted: true });
  await page.goto("/register?plan=pro");
  await sees(page, "Get started with Example <R&D>");
  await audit(page, "register");
  await fill(page, "Email Address", taken);
  await sees(page, "This email is already registered");
  await fill(page, "Password", PASSWORD);
  await sees(page, "Password strength: Strong");
  assert.ok(await page.getByRole("button", { name: "Create Account" }).isDisabled(), "the terms are not agreed");
  await page.getByLabel("I agree").check();
  await fill(page, "Confirm Password", "something else");
  await fill(page, "GST Number (optional)", "22AAAA");
  await press(page, "Create Account");
  for (const text of [
    "First name is required",
    "Last name is required",
    "Passwords do not match",
    "Company name is required",
    "Invalid GST number format",
  ])
    await sees(page, text);
  await audit(page, "register-invalid");

  await fill(page, "First Name", "Zoë");
  await fill(page, "Last Name", "李");
  await fill(page, "Confirm Password", PASSWORD);
  await sees(page, "Passwords match");
  await fill(page, "Company Name (optional)", "Example Ltd");
  await page.getByLabel("Company Size").selectOption("11-50");
  await fill(page, "GST Number (optional)", "22aaaaa0000a1z5");
  await press(page, "Create Account");
  await sees(page, "This email is already registered. Please log in or reset your password.");
  assert.equal(
    await page.getByRole("link", { name: "Log in" }).getAttribute("href"),
    `/login?email=${encodeURIComponent(taken)}`,
  );

  await fill(page, "Email Address", email);
  await sees(page, "Email is available");
  const [capture] = await Promise.all([page.waitForRequest(`${OTHER}/i/v0/e/`), press(page, "Create Account")]);
  const { distinct_id, ...event } = capture.postDataJSON() as Record<string, unknown>;
  assert.deepEqual(event, { api_key: "phc_test", event: "tenant_registered", properties: { plan: "pro" } });
  assert.match(String(distinct_id), /^[\da-f-]{36}$/);

  await reaches(page, "/onboarding");
  await page.getByLabel("Role").selectOption("admin");
  await fill(page, "Their Email Address", invitee);
  await audit(page, "onboarding-team");
  await press(page, "Send Invitation");
  await Promise.all([sees(page, "Invitation sent."), mailedLink(invitee, "/invite")]);
  await press(page, "Continue");
  await audit(page, "onboarding-secure");
  await page.getByRole("link", { name: "Finish" }).click();
  await sees(page, "Welcome, Zoë 李");
  await audit(page, "dashboard-branded");
});
