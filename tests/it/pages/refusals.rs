//! A page gives the reason for which it refuses, and offers only a remedy that works.

use serde_json::json;

use super::{Browser, EMAIL};
use crate::support::{PASSWORD, Service};

const RESET: &str = "Reset your password";

#[tokio::test]
async fn each_limit_is_named_for_what_it_counts() {
    let settings = [
        ("limits.enabled", "true"),
        ("limits.captcha_after", "0"),
        ("limits.login_ip", "3/1m"),
        ("limits.failures_ip", "1/5m"),
        ("limits.failures_email", "2/1h"),
        ("limits.reset_ip", "1/1h"),
    ];
    let service = Service::with(&settings).await;
    service.user(EMAIL).await;
    let browser = Browser::open(&service).await;
    let at = |ip| Browser { api: browser.api.ip(ip), csrf_token: browser.csrf_token.clone() };

    let office = at("203.0.113.1");
    for _ in 0..3 {
        office.log_in(PASSWORD, "").await.is(303);
    }
    let busy = office.log_in(PASSWORD, "").await.is(429).text;
    assert!(busy.contains("Sign-ins from your network are limited") && busy.contains("in 1 minute"));
    assert!(!busy.contains("failed") && !busy.contains(RESET));
    assert_eq!(office.api.login(EMAIL, PASSWORD).await.is(429)["limit"], "login_ip");

    let guesser = at("203.0.113.2");
    for _ in 0..2 {
        guesser.log_in("wrong", "").await.is(401);
    }
    let blocked = guesser.log_in(PASSWORD, "").await.is(429).text;
    assert!(blocked.contains("paused for your network") && !blocked.contains(RESET));

    // A reset does clear the failures of an address.
    let locked = at("203.0.113.3").log_in(PASSWORD, "/basket").await.is(429).text;
    assert!(locked.contains("Too many failed attempts") && locked.contains("example.com&#38;redirect=%2Fbasket"));

    office.post("/forgot-password", &[("email", EMAIL)]).await.is(200);
    let again = office.post("/forgot-password", &[("email", "colleague@example.com")]).await.is(429).text;
    assert!(again.contains("Requests from your network are limited"));

    let provider = service.get("/login?error=oauth_failed&reason=rate_limited&retry_after=600").await.is(200).text;
    assert!(provider.contains("Please try again in 10 minutes"));
}

#[tokio::test]
async fn the_last_wrong_code_tells_of_a_lock_that_no_reset_lifts() {
    let service = Service::with(&[("mfa.attempts", "1"), ("mfa.lock_duration", "20m")]).await;
    service.enrol_totp(&*service.user(EMAIL).await).await;
    let browser = Browser::open(&service).await;
    let challenged = browser.with_cookie(&browser.log_in(PASSWORD, "").await.is(303), "tallygate_challenge");
    let wrong = challenged.post("/login/verify", &[("totp_code", "00000")]).await.is(401).text;
    let again = browser.log_in(PASSWORD, "").await.is(423).text;
    for page in [wrong, again] {
        assert!(page.contains("Too many wrong codes") && page.contains("in 20 minutes"), "{page}");
        assert!(!page.contains("Attempts remaining") && !page.contains(RESET), "{page}");
    }
    assert_eq!(service.login(EMAIL, PASSWORD).await.fails(423, "ACCOUNT_LOCKED")["limit"], "second_factor");
    assert!(service.login(EMAIL, "wrong").await.is(401)["limit"].is_null());
}

#[tokio::test]
async fn a_link_that_was_cut_short_is_not_said_to_have_been_used() {
    let service = Service::start().await;
    for page in ["/verify-email?", "/magic-link?", "/reset-password?", "/invite?", "/register?invitation_"] {
        let text = service.get(&format!("{page}token=cut-short")).await.is(200).text;
        assert!(text.contains("may have been cut short") && !text.contains("been used"), "{page}");
    }
}

#[tokio::test]
async fn an_invitation_stands_in_for_the_confirmation_only_with_its_addressees_password() {
    let service = Service::start().await;
    let owner = service.owner("owner@example.com", "Example Ltd").await;
    let invitations = format!("organizations/{}/invitations", owner.organization_id.as_ref().unwrap());
    let invite = async |email: &str| {
        service.register(email).await.is(201);
        let id = owner.post(&invitations, json!({"email": email, "role": "agent"})).await.is(201).str("invitation/id");
        (id, service.mailed_token(email, "invitation").await)
    };
    let ((_, own), (id, others)) = (invite(EMAIL).await, invite("other@example.com").await);
    let log_in = async |email: &str, password: &str, token: &str| {
        service.post("auth/login", json!({"email": email, "password": password, "invitation_token": token})).await
    };
    log_in(EMAIL, "wrong", &own).await.fails(401, "INVALID_CREDENTIALS");
    log_in(EMAIL, PASSWORD, &others).await.fails(403, "EMAIL_NOT_VERIFIED");
    log_in(EMAIL, PASSWORD, "forged").await.fails(403, "EMAIL_NOT_VERIFIED");
    owner.delete(&format!("{invitations}/{id}")).await.is(204);
    log_in("other@example.com", PASSWORD, &others).await.fails(403, "EMAIL_NOT_VERIFIED");

    let (browser, page) = (Browser::open(&service).await, format!("/invite?token={own}"));
    let reply = browser.log_in(PASSWORD, &page).await.is(303);
    assert_eq!(reply.header("location"), page);
    browser.with_cookie(&reply, "access_token").post("/invite", &[("token", &own)]).await.is(303);
    assert_eq!(service.sign_in(EMAIL).await.organization_id, owner.organization_id);
}
