//! Wrong passwords lock an address, whether or not it has an account.

use chrono::TimeDelta;

use super::*;

async fn fail(api: &Api, email: &str, times: usize) {
    for _ in 0..times {
        api.login(email, WRONG).await.fails(401, "INVALID_CREDENTIALS");
    }
}

#[tokio::test]
async fn the_fifth_wrong_password_in_a_row_locks_for_fifteen_minutes() {
    let mut service = Service::start().await;
    let ann = service.user(ANN).await;
    fail(&service, ANN, 4).await;
    service.sign_in(ANN).await;
    fail(&service, ANN, 5).await;

    let locked = assert_waits(service.login(ANN, PASSWORD).await, 423, 15 * MINUTE);

    assert_eq!(locked["locked_until"], json!(service.now() + TimeDelta::minutes(15)));
    assert_eq!(service.mail(ANN, "locked").await.len(), 1);
    ann.get("users/me").await.is(200);
    service.restart().await;
    service.advance(15 * MINUTE - 1);
    assert_waits(service.login(ANN, PASSWORD).await, 423, 1);
    service.advance(1);
    fail(&service, ANN, 4).await;
    service.sign_in(ANN).await;
}

#[tokio::test]
async fn an_address_with_no_account_is_answered_alike_before_during_and_after_its_lock() {
    let service = Service::with(&[LIMITS_ON, ("limits.exempt_networks", "127.0.0.1")]).await;
    service.user(ANN).await;
    for (wait, status, times) in [(0, 401, 5), (0, 423, 1), (15 * MINUTE - 1, 423, 1), (1, 401, 3), (0, 429, 1)] {
        service.advance(wait);
        for _ in 0..times {
            assert_alike(&service.login(ANN, WRONG).await.is(status), &service.login(NOBODY, WRONG).await);
        }
    }
    let reasons = recorded(&service, "LOGIN_FAILED", "reason").await;
    let counts =
        ["wrong_password", "unknown_email", "account_locked"].map(|one| reasons.iter().filter(|r| *r == one).count());
    assert_eq!(counts, [8, 8, 4]);
}

#[tokio::test]
async fn fifty_parallel_guesses_over_two_nodes_get_five_verdicts() {
    let mut service = Service::start().await;
    let other = service.add_node().await;
    service.user(ANN).await;
    for email in [ANN, NOBODY] {
        let guesses = (0..50).map(|n| json!({"email": email, "password": format!("{WRONG}{n}")}));
        let replies = at_once([&service, &other], "auth/login", guesses).await;
        assert_eq!((count(&replies, 401), count(&replies, 423)), (5, 45), "{email}");
    }
    assert_eq!(service.events("ACCOUNT_LOCKED").await.len(), 2);
    assert_eq!(service.mail(ANN, "locked").await.len(), 1);
}

#[tokio::test]
async fn a_reset_lifts_the_lock_and_the_limit_on_the_address() {
    let service = Service::with(&[LIMITS_ON, ("limits.failures_email", "5/1h")]).await;
    service.user(ANN).await;
    fail(&service.ip("203.0.113.1"), ANN, 5).await;
    follow(&service, ANN, "reset").await;
    service.login(ANN, NEW_PASSWORD).await.is(200);
}

#[tokio::test]
async fn wrong_passwords_count_wherever_they_are_asked_for() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    let reauthenticate = async |password| ann.post("auth/reauthenticate", json!({"password": password})).await;
    fail(&service, ANN, 1).await;
    for _ in 0..2 {
        reauthenticate(WRONG).await.fails(401, "INVALID_CREDENTIALS");
        change_password(&ann, WRONG).await.fails(401, "INVALID_CREDENTIALS");
    }
    for reply in
        [service.login(ANN, PASSWORD).await, reauthenticate(PASSWORD).await, change_password(&ann, PASSWORD).await]
    {
        assert_waits(reply, 423, 15 * MINUTE);
    }
}

#[tokio::test]
async fn no_attempts_turns_the_lock_off() {
    let service = Service::with(&[("lockout.attempts", "0")]).await;
    service.user(ANN).await;
    fail(&service, ANN, 7).await;
    service.sign_in(ANN).await;
}

#[tokio::test]
async fn a_disabled_account_shows_only_to_the_right_password_and_has_no_way_in() {
    let service = Service::start().await;
    let (ann, admin) = (service.user(ANN).await, service.token(PlatformRole::SuperAdmin).await);
    let magic = link(&service, ANN, "magic_link").await;
    assert!(admin.post(&format!("admin/users/{}/disable", ann.id), json!({})).await.status < 300);
    assert_alike(&service.login(ANN, WRONG).await.is(401), &service.login(NOBODY, WRONG).await);
    service.login(ANN, PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
    spend(&service, "magic_link", &magic).await.fails(410, "TOKEN_EXPIRED");
    service.refresh(&ann.refresh_token).await.fails(401, "INVALID_TOKEN");
}
