//! Changing the name and address, and the recent proof that sensitive changes need.

use reqwest::Method;

use super::*;
use crate::support::{Person, totp_code};

const NEW: &str = "ann@example.org";

async fn move_to(api: &Api, email: &str) -> Reply {
    api.post("users/me/email", json!({"email": email})).await
}

#[tokio::test]
async fn a_new_name_shows_at_once() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    ann.patch("users/me", json!({"name": " Zoë 李 "})).await.is(200);
    ann.patch("users/me", json!({"name": "A\0"})).await.fails(400, "VALIDATION_ERROR");
    assert_eq!(ann.get("users/me").await.is(200)["user"]["name"], "Zoë 李");
}

#[tokio::test]
async fn an_address_changes_when_the_new_one_confirms_and_the_old_one_is_told_and_freed() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    let reset = link(&service, ANN, "reset").await;
    move_to(&ann, NEW).await.is(200);
    service.login(NEW, PASSWORD).await.fails(401, "INVALID_CREDENTIALS");

    spend(&ann, "confirm", &service.mailed_token(NEW, "confirm_new_address").await).await.is(200);

    assert!(service.mail(ANN, "address_changed").await[0].mail.text.contains(NEW));
    assert_eq!(service.sign_in(NEW).await.id, ann.id);
    ann.get("auth/check").await.fails(401, "INVALID_TOKEN");
    assert_eq!(ann.refreshed().await.get("auth/check").await.header("x-user-email"), NEW);
    spend(&service, "reset", &reset).await.fails(410, "TOKEN_EXPIRED");
    service.login(ANN, PASSWORD).await.fails(401, "INVALID_CREDENTIALS");
    service.register(ANN).await.is(201);
}

#[tokio::test]
async fn an_address_that_is_taken_before_or_after_the_request_is_refused() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    move_to(&ann, NEW).await.is(200);
    service.register(NEW).await.is(201);
    move_to(&ann, NEW).await.fails(409, "EMAIL_EXISTS");
    let token = service.mailed_token(NEW, "confirm_new_address").await;
    spend(&ann, "confirm", &token).await.fails(409, "EMAIL_EXISTS");
    assert_eq!(ann.get("users/me").await.is(200)["user"]["email"], ANN);
}

#[tokio::test]
async fn sensitive_changes_need_every_factor_within_the_last_ten_minutes() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    let (secret, _) = service.enrol_totp(&ann).await;
    service.advance(10 * MINUTE - 30);
    move_to(&ann, NEW).await.is(200);
    service.advance(1);
    let ann = ann.refreshed().await;
    for (method, path) in [
        (Method::POST, "users/me/email"),
        (Method::POST, "users/me/mfa/totp"),
        (Method::POST, "users/me/mfa/totp/confirm"),
        (Method::DELETE, "users/me/mfa/totp"),
        (Method::POST, "users/me/mfa/email"),
        (Method::DELETE, "users/me/mfa/email"),
        (Method::POST, "users/me/mfa/backup-codes"),
        (Method::DELETE, "users/me"),
    ] {
        let request = ann.request(method, path).json(&json!({"email": NEW, "totp_code": "123456"}));
        Reply::to(request).await.fails(403, "REAUTH_REQUIRED");
    }

    let code = totp_code(&secret, service.now());
    let prove = async |password, code: &str| {
        ann.post("auth/reauthenticate", json!({"password": password, "totp_code": code})).await
    };
    assert_alike(&prove(PASSWORD, "").await.fails(400, "VALIDATION_ERROR"), &prove(WRONG, "").await);
    prove(WRONG, &code).await.fails(401, "INVALID_CREDENTIALS");
    prove(PASSWORD, "1").await.fails(401, "INVALID_OTP");
    move_to(&ann, NEW).await.fails(403, "REAUTH_REQUIRED");
    prove(PASSWORD, &code).await.is(200);
    service.advance(10 * MINUTE);
    move_to(&ann, NEW).await.is(200);
    service.advance(1);
    move_to(&ann, NEW).await.fails(403, "REAUTH_REQUIRED");
}

#[tokio::test]
async fn changing_the_password_is_a_recent_proof_only_for_an_account_with_no_other_factor() {
    let service = Service::start().await;
    let (guarded, plain) = (service.user(ANN).await, service.user("bo@example.com").await);
    service.enrol_totp(&guarded).await;
    service.advance(10 * MINUTE);
    for (user, status) in [(guarded, 403), (plain, 200)] {
        let anew = Person::new(&service, &change_password(&user, PASSWORD).await.is(200));
        anew.post("users/me/mfa/totp", json!({})).await.is(status);
    }
}
