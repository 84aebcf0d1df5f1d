// A SAML provider that takes requests only by HTTP-POST.

import * as h from "./harness.js";

h.scenario("the page posts the request by itself, and the way back is kept", async () => {
  const page = await h.newBrowser();
  await page.goto("/login/sso?redirect=/settings/security");
  await h.fill(page, "Email Address", "zoe@jumpcloud.example");
  await h.press(page, "Continue");
  await h.press(page, "Return");
  await h.reaches(page, "/settings/security");
});

h.scenario("where the script does not run, a button posts it", async () => {
  const page = await h.newBrowser();
  await page.route("**/saml-post.js", (route) => route.fulfill({ contentType: "text/javascript", body: "" }));
  await page.goto("/api/v1/auth/saml/jumpcloud/login");
  await h.audit(page, "saml-post");
  await h.press(page, "Continue");
  await h.press(page, "Return");
  await h.reaches(page, "/dashboard");
});
