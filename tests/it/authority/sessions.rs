//! A token yields no stronger token, and a session has only the proof that it has shown.

use super::{authenticator::Authenticator, *};

const SWITCH: &str = "auth/switch-organization";

async fn change_password(person: &Person) -> Reply {
    person.post("users/me/password", json!({"current_password": PASSWORD, "new_password": NEW_PASSWORD})).await
}

#[tokio::test]
async fn switching_with_an_access_token_alone_gives_no_refresh_token_and_no_later_expiry() {
    let service = Service::start().await;
    let (ann, bo) = (service.owner(ANN, "A").await, service.user(BO).await);
    let (expiry, mut token) = (claims(&ann.access_token)["exp"].clone(), ann.access_token.clone());
    for (left, foreign) in [(600, None), (300, Some(&bo.refresh_token))] {
        service.advance(300);
        let body = json!({"organization_id": ann.organization_id, "refresh_token": foreign});
        let reply = service.bearer(&token).post(SWITCH, body).await.is(200);
        token = reply.str("access_token");
        assert!(reply["refresh_token"].is_null() && reply.cookie("refresh_token").is_none(), "{reply:?}");
        assert_eq!((&claims(&token)["exp"], &reply["expires_in"]), (&expiry, &json!(left)));
    }
    service.advance(300);
    service.bearer(&token).get("auth/check").await.fails(401, "INVALID_TOKEN");
}

#[tokio::test]
async fn switching_with_the_refresh_token_renews_and_a_cookie_goes_back_only_as_a_cookie() {
    let service = Service::start().await;
    let ann = service.owner(ANN, "A").await;
    let to = json!({"organization_id": ann.organization_id});
    service.advance(300);

    let body = json!({"organization_id": ann.organization_id, "refresh_token": ann.refresh_token});
    let ann = Person::new(&service, &ann.post(SWITCH, body).await.is(200));
    assert_eq!(claims(&ann.access_token)["exp"], service.now().timestamp() + 900);

    let refresh_cookie = format!("refresh_token={}", ann.refresh_token);
    let mixed = ann.header("cookie", &refresh_cookie).post(SWITCH, to.clone()).await.is(200);
    assert!(mixed["refresh_token"].is_null());
    let mut access = mixed.str("access_token");
    for (others, renewed) in [(refresh_cookie.as_str(), true), ("", false)] {
        let browser = service.header("cookie", format!("access_token={access}; {others}"));
        let reply = browser.post(SWITCH, to.clone()).await.is(200);
        assert!(reply["access_token"].is_null() && reply["refresh_token"].is_null(), "{}", reply.text);
        assert_eq!(reply.cookie("refresh_token").is_some(), renewed);
        access = reply.cookie("access_token").unwrap().value().into();
    }
}

#[tokio::test]
async fn a_replaced_refresh_token_ends_its_session_wherever_it_is_shown_after_the_grace() {
    let service = Service::start().await;
    service.owner(ANN, "A").await;
    for place in ["auth/check", "/dashboard", SWITCH] {
        let old = service.sign_in(ANN).await;
        let (ann, thief) = (old.refreshed().await, service.ip("203.0.113.9"));
        let thief = thief.header("cookie", format!("refresh_token={}", old.refresh_token));
        thief.get("auth/check").await.is(200);
        service.advance(31);

        let status = match place {
            SWITCH => {
                thief.bearer(&old.access_token).post(place, json!({"organization_id": ann.organization_id})).await
            }
            _ => thief.get(place).await,
        };

        assert_eq!(status.status, if place == "/dashboard" { 303 } else { 401 }, "{place}");
        ann.get("auth/check").await.fails(401, "INVALID_TOKEN");
        let ended = service.events("SESSION_ENDED").await.pop().unwrap();
        assert_eq!((&ended["reason"], &ended["ip"]), (&json!("token_reuse"), &json!("203.0.113.9")), "{place}");
    }
}

#[tokio::test]
async fn an_access_token_does_not_outlive_its_session() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    service.advance(7 * 86_400 - 60);
    let renewed =
        service.header("cookie", format!("refresh_token={}", ann.refresh_token)).get("auth/check").await.is(200);
    assert_eq!(claims(renewed.cookie("access_token").unwrap().value())["exp"], service.now().timestamp() + 60);
}

#[tokio::test]
async fn a_session_from_before_a_factor_must_show_it_before_any_sensitive_change() {
    let service = Service::start().await;
    let (first, second) = (service.user(ANN).await, service.sign_in(ANN).await);
    let ceremony = first.post("users/me/passkeys/options", json!({})).await.is(200);
    let (secret, _) = service.enrol_totp(&second).await;

    change_password(&first).await.fails(403, "REAUTH_REQUIRED");
    first.delete("users/me/mfa/totp").await.fails(403, "REAUTH_REQUIRED");
    let passkey = Authenticator::new(&service).create(&ceremony);
    first.post("users/me/passkeys", passkey).await.fails(403, "REAUTH_REQUIRED");
    first.post("auth/reauthenticate", json!({"password": PASSWORD})).await.fails(400, "VALIDATION_ERROR");
    second.post("users/me/mfa/backup-codes", json!({})).await.is(200);

    reauthenticate(&service, &first, &secret).await;
    let anew = Person::new(&service, &change_password(&first).await.is(200));
    assert_eq!(claims(&anew.access_token)["amr"], json!(["pwd", "otp", "mfa"]));
    anew.delete("users/me/mfa/totp").await.is(204);
}

#[tokio::test]
async fn a_proof_by_an_authenticator_goes_when_that_is_replaced() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    let (stolen, _) = service.enrol_totp(&ann).await;
    let thief = sign_in_with_code(&service, ANN, &stolen).await;
    service.enrol_totp(&ann).await;
    thief.delete("users/me/mfa/totp").await.fails(403, "REAUTH_REQUIRED");
    change_password(&thief).await.fails(403, "REAUTH_REQUIRED");
}

#[tokio::test]
async fn a_mailed_code_answers_only_what_it_was_sent_for() {
    let service = Service::with(&[("mfa.attempts", "10")]).await;
    let ann = service.user(ANN).await;
    ann.post("users/me/mfa/email", json!({})).await.is(200);
    let challenge = async || service.login(ANN, PASSWORD).await.str("mfa_token");
    let (one, other) = (challenge().await, challenge().await);
    let answer =
        async |token, code| service.post("auth/mfa/verify", json!({"mfa_token": token, "email_code": code})).await;
    let again = async |api: &Api, code| {
        api.post("auth/reauthenticate", json!({"password": PASSWORD, "email_code": code})).await
    };

    service.post("auth/mfa/email-code", json!({"mfa_token": one})).await.is(200);
    let code = mailed_code(&service, ANN).await;
    answer(&other, &code).await.fails(401, "INVALID_OTP");
    again(&ann, &code).await.fails(401, "INVALID_OTP");
    let second = Person::new(&service, &answer(&one, &code).await.is(200));

    ann.post("users/me/mfa/email-code", json!({})).await.is(200);
    let later = mailed_code(&service, ANN).await;
    answer(&other, &later).await.fails(401, "INVALID_OTP");
    again(&second, &later).await.fails(401, "INVALID_OTP");
    again(&ann, &later).await.is(200);
}

#[tokio::test]
async fn ending_all_sessions_also_ends_the_sign_ins_that_wait_for_a_factor() {
    let service = Service::start().await;
    let (ann, admin) = (service.user(ANN).await, service.token(PlatformRole::SuperAdmin).await);
    let (_, codes) = service.enrol_totp(&ann).await;
    for by_admin in [false, true] {
        let mfa_token = service.login(ANN, PASSWORD).await.str("mfa_token");
        match by_admin {
            true => administer(&admin, &ann, "revoke-sessions").await.is(200),
            false => ann.delete("users/me/sessions?except_current=true").await.is(204),
        };
        let answer = json!({"mfa_token": mfa_token, "backup_code": codes[0]});
        service.post("auth/mfa/verify", answer).await.fails(401, "TOKEN_EXPIRED");
    }
}

#[tokio::test]
async fn an_administrator_needs_a_recent_proof_for_their_own_account_and_cannot_disable_it() {
    let service = Service::start().await;
    let (bo, (root, secret)) = (service.user(BO).await, super_admin(&service, ANN).await);
    administer(&root, &root, "disable").await.fails(409, "CONFLICT");
    service.advance(601);

    for action in ["reset-mfa", "unlock"] {
        administer(&root, &root, action).await.fails(403, "REAUTH_REQUIRED");
    }
    root.delete(&format!("admin/users/{}", root.id)).await.fails(403, "REAUTH_REQUIRED");
    administer(&root, &bo, "reset-mfa").await.is(200);

    reauthenticate(&service, &root, &secret).await;
    administer(&root, &root, "reset-mfa").await.is(200);
}

#[tokio::test]
async fn the_command_line_disables_enables_unlocks_and_resets_factors() {
    let service = Service::with(&[("lockout.attempts", "1")]).await;
    service.enrol_totp(&*service.user(ANN).await).await;
    let run = async |action| service.cli(&["users", action, ANN]).await.ok();

    run("disable").await;
    service.login(ANN, PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
    run("enable").await;
    service.login(ANN, "wrong").await.is(401);
    service.login(ANN, PASSWORD).await.fails(423, "ACCOUNT_LOCKED");
    run("unlock").await;
    assert_eq!(service.login(ANN, PASSWORD).await["mfa_required"], true);
    run("reset-mfa").await;
    service.sign_in(ANN).await;
    service.cli(&["users", "enable", BO]).await.fails("no account has the address");
}

#[tokio::test]
async fn an_unconfirmed_address_is_not_promoted() {
    let service = Service::start().await;
    service.register(ANN).await.is(201);
    for role in ["analyst", "super_admin"] {
        service.cli(&["users", "promote", ANN, "--role", role]).await.fails("link in the confirmation mail");
    }
    assert!(service.events("PLATFORM_ROLE_CHANGED").await.is_empty());
    service.confirm(ANN).await;
    promote(&service, ANN, "analyst").await;
}
