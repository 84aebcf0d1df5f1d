//! What the pages' handlers guarantee whatever the browser: forms, redirects, headers and settings.

use reqwest::Method;
use serde_json::json;

use crate::support::{Api, PASSWORD, Reply, Service};

const EMAIL: &str = "user@example.com";

/// A browser that has opened one page.
struct Browser {
    api: Api,
    csrf_token: String,
}

impl Browser {
    async fn open(service: &Service) -> Self {
        let page = service.get("/login").await.is(200);
        let cookie = page.cookie("tallygate_browser").unwrap().stripped().to_string();
        let token = page.text.split(r#"name="csrf_token" value=""#).nth(1).unwrap().split('"').next().unwrap();
        Self { api: service.header("cookie", cookie), csrf_token: token.into() }
    }

    async fn post(&self, path: &str, fields: &[(&str, &str)]) -> Reply {
        let fields = [fields, &[("csrf_token", &self.csrf_token)]].concat();
        Reply::to(self.api.request(Method::POST, path).form(&fields)).await
    }

    async fn log_in(&self, password: &str, redirect: &str) -> Reply {
        self.post("/login", &[("email", EMAIL), ("password", password), ("redirect", redirect)]).await
    }
}

#[tokio::test]
async fn a_form_is_refused_without_its_own_browsers_token_or_from_another_origin() {
    let service = Service::start().await;
    service.user(EMAIL).await;
    let (own, other) = (Browser::open(&service).await, Browser::open(&service).await);
    let forged = [
        Browser { api: own.api.clone(), csrf_token: String::new() },
        Browser { api: own.api.clone(), csrf_token: other.csrf_token },
        Browser { api: Api::clone(&service), csrf_token: own.csrf_token.clone() },
        Browser { api: own.api.header("origin", "https://elsewhere.example"), csrf_token: own.csrf_token.clone() },
    ];
    let paths = "/login /login/verify /login/email-code /logout /forgot-password /reset-password /verify-email \
                 /verify-email/disown /verify-email/resend /magic-link /magic-link/verify /invite";
    for browser in &forged {
        for path in paths.split(' ') {
            let reply = browser.post(path, &[("email", EMAIL), ("password", PASSWORD)]).await.is(403);
            assert!(reply.text.contains("This form has expired") && reply.cookie("access_token").is_none(), "{path}");
        }
    }
    assert!(service.mail(EMAIL, "reset").await.is_empty());
    own.post("/forgot-password", &[("email", EMAIL)]).await.is(200);
    assert_eq!(service.mail(EMAIL, "reset").await.len(), 1);
}

#[tokio::test]
async fn a_login_leads_only_to_a_local_path_or_an_allowed_origin() {
    let service =
        Service::with(&[("http.allowed_origins", "https://app.example"), ("ui.after_login_url", "/home")]).await;
    service.user(EMAIL).await;
    let browser = Browser::open(&service).await;
    for (asked, led_to) in [
        ("/reports?year=1", "/reports?year=1"),
        ("https://app.example/a", "https://app.example/a"),
        ("//elsewhere.example", "/home"),
        ("javascript:alert(1)", "/home"),
        ("", "/home"),
    ] {
        assert_eq!(browser.log_in(PASSWORD, asked).await.is(303).header("location"), led_to);
    }
}

#[tokio::test]
async fn a_refused_form_answers_with_the_apis_status() {
    let service = Service::with(&[("lockout.attempts", "1")]).await;
    let browser = Browser::open(&service).await;
    browser.log_in("wrong", "").await.is(401);
    let locked = browser.log_in("wrong", "").await.is(423);
    assert_eq!(locked.header("retry-after"), "900");
    assert!(locked.text.contains("Please try again in 15 minutes"));
}

#[tokio::test]
async fn a_page_is_never_stored_or_framed_and_its_query_stays_text() {
    let service = Service::start().await;
    let markup = "%22%3E%3Cb%3E";
    for path in
        ["/login", "/register", "/forgot-password", "/magic-link", "/verify-email", "/reset-password", "/invite"]
    {
        let page = service
            .get(&format!("{path}?email={markup}&plan={markup}&token={markup}&redirect=/{markup}"))
            .await
            .is(200);
        let policy = page.header("content-security-policy");
        assert!(policy.starts_with("default-src 'self';") && policy.ends_with("frame-ancestors 'none'"), "{policy}");
        assert_eq!(page.header("cache-control"), "no-store");
        assert!(!page.text.contains("<b>") && !page.text.contains("posthog"), "{path}");
    }
}

#[tokio::test]
async fn an_outage_is_a_page_that_says_so_and_signs_nobody_out() {
    let service = Service::start().await;
    let cookie = format!("refresh_token={}", service.user(EMAIL).await.refresh_token);
    service.app().store.lane.close_all().await;
    let page = service.header("cookie", cookie).get("/dashboard").await.is(503);
    assert!(page.text.contains("Temporarily unavailable") && page.cookie("refresh_token").is_none());
}

#[tokio::test]
async fn a_reset_that_signs_in_still_asks_for_the_second_factor() {
    let service = Service::with(&[("accounts.sign_in_after_reset", "true")]).await;
    let browser = Browser::open(&service).await;
    service.user("plain@example.com").await;
    let guarded = service.user(EMAIL).await;
    service.enrol_totp(&guarded).await;
    for (email, signed_in) in [("plain@example.com", true), (EMAIL, false)] {
        service.post("auth/forgot-password", json!({"email": email})).await.is(200);
        let token = service.mailed_token(email, "reset").await;
        let fields = [("token", token.as_str()), ("new_password", PASSWORD), ("confirm_password", PASSWORD)];
        let reply = browser.post("/reset-password", &fields).await.is(303);
        assert_eq!(reply.cookie("access_token").is_some(), signed_in);
        assert!(reply.header("location").starts_with(if signed_in { "/dashboard" } else { "/login/verify" }));
    }
}

#[tokio::test]
async fn closed_registration_offers_no_form() {
    let service = Service::with(&[("accounts.registration", "invite_only")]).await;
    assert!(!service.get("/login").await.is(200).text.contains("/register"));
    let page = service.get("/register").await.is(200);
    assert!(page.text.contains("by Invitation") && !page.text.contains("<form"));
}

#[tokio::test]
async fn an_asset_that_the_browser_holds_is_not_sent_again() {
    let service = Service::start().await;
    let sdk = service.get("/sdk/tallygate.js").await.is(200);
    service.header("if-none-match", sdk.header("etag")).get("/sdk/tallygate.js").await.is(304);
    service.header("if-none-match", sdk.header("etag")).get("/assets/app.css").await.is(200);
}
