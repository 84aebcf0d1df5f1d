//! Platform administration.

use serde_json::{Value, json};
use tallygate::domain::PlatformRole;

use super::{column, path};
use crate::support::{PASSWORD, Service};

#[tokio::test]
async fn search_finds_by_address_name_or_id_and_takes_wildcards_as_text() {
    let service = Service::start().await;
    let (ann, admin) = (service.user("ann@example.com").await, service.token(PlatformRole::SuperAdmin).await);
    service.owner("bo@example.com", "Example").await;
    for (query, found) in [
        ("ANN@", vec!["ann@example.com"]),
        ("test+own", vec!["bo@example.com"]),
        (ann.id.as_str(), vec!["ann@example.com"]),
        ("%25", vec![]),
    ] {
        assert_eq!(column(&admin.get(&format!("admin/users?q={query}")).await.is(200)["users"], "email"), found);
    }
    admin.get("admin/users?q=%00").await.fails(400, "VALIDATION_ERROR");
    let first = admin.get("admin/users?limit=1").await.is(200);
    let second = admin.get(&format!("admin/users?limit=1&after={}", first.str("next"))).await.is(200);
    assert_ne!(first.str("users/0/id"), second.str("users/0/id"));
    assert_eq!(second["next"], Value::Null);
}

#[tokio::test]
async fn disabling_ends_sessions_and_bars_logins_until_the_account_is_enabled() {
    let service = Service::start().await;
    let (ann, admin) = (service.user("ann@example.com").await, service.token(PlatformRole::SuperAdmin).await);
    let mut socket = ann.socket().await;

    admin.post(&format!("admin/users/{}/disable", ann.id), json!({})).await.is(200);

    assert_eq!(socket.invalidation().await, "disabled");
    service.login(&ann.email, PASSWORD).await.fails(403, "ACCOUNT_DISABLED");
    service.login(&ann.email, "wrong").await.fails(401, "INVALID_CREDENTIALS");
    admin.post(&format!("admin/users/{}/enable", ann.id), json!({})).await.is(200);
    service.sign_in(&ann.email).await;
    ann.get("users/me").await.fails(401, "INVALID_TOKEN");
    admin.post(&format!("admin/users/{}/disable", ann.session_id), json!({})).await.fails(404, "NOT_FOUND");
}

#[tokio::test]
async fn unlocking_and_resetting_factors_let_the_owner_back_in() {
    let service = Service::start().await;
    let (ann, admin) = (service.user("ann@example.com").await, service.token(PlatformRole::SuperAdmin).await);
    service.enrol_totp(&ann).await;
    for _ in 0..5 {
        service.login(&ann.email, "wrong").await;
    }
    service.login(&ann.email, PASSWORD).await.fails(423, "ACCOUNT_LOCKED");

    admin.post(&format!("admin/users/{}/unlock", ann.id), json!({})).await.is(200);
    assert_eq!(service.login(&ann.email, PASSWORD).await.is(200)["mfa_required"], true);

    admin.post(&format!("admin/users/{}/reset-mfa", ann.id), json!({})).await.is(200);
    ann.get("users/me").await.fails(401, "INVALID_TOKEN");
    let ann = service.sign_in(&ann.email).await;
    assert_eq!(admin.post(&format!("admin/users/{}/revoke-sessions", ann.id), json!({})).await.is(200)["sessions"], 1);
    ann.get("users/me").await.fails(401, "INVALID_TOKEN");
}

#[tokio::test]
async fn bulk_revocation_ends_what_its_dry_run_counted_and_nothing_else() {
    let service = Service::start().await;
    let admin = service.token(PlatformRole::SuperAdmin).await;
    let (ann, bo) = (service.owner("ann@example.com", "A").await, service.owner("bo@example.com", "B").await);
    let early = service.ip("203.0.113.7").sign_in(&ann.email).await;
    service.advance(60);
    let late = service.ip("203.0.113.200").sign_in(&bo.email).await;
    let next_door = service.ip("203.0.114.0").sign_in(&bo.email).await;
    let revoke = async |filter| admin.post("admin/sessions/revoke", filter).await;

    for (mut filter, count) in [
        (json!({"ip": "203.0.113.7"}), 1),
        (json!({"ip": "203.0.113.0/24"}), 2),
        (json!({"ip": "2001:db8::/32"}), 0),
        (json!({"organization_id": bo.organization_id}), 3),
        (json!({"from": service.now()}), 2),
        (json!({"to": service.now(), "organization_id": bo.organization_id}), 1),
    ] {
        filter["dry_run"] = true.into();
        assert_eq!(revoke(filter.clone()).await.is(200)["sessions"], count, "{filter}");
    }
    for unsafe_filter in [json!({}), json!({"ip": ""}), json!({"ip": "203.0.113.7", "dryrun": true})] {
        revoke(unsafe_filter).await.fails(400, "VALIDATION_ERROR");
    }
    let mut socket = late.socket().await;

    assert_eq!(revoke(json!({"ip": "203.0.113.0/24"})).await.is(200)["sessions"], 2);

    assert_eq!(socket.invalidation().await, "admin");
    for (person, status) in [(early, 401), (late, 401), (next_door, 200), (ann, 200), (bo, 200)] {
        person.get("auth/check").await.is(status);
    }
    assert_eq!(revoke(json!({"ip": "203.0.113.0/24"})).await.is(200)["sessions"], 0);
}

#[tokio::test]
async fn the_last_owner_cannot_be_erased_while_others_remain() {
    let service = Service::start().await;
    let (ann, admin) = (service.owner("ann@example.com", "A").await, service.token(PlatformRole::SuperAdmin).await);
    let bo = service.member(&ann, "bo@example.com", json!({"role": "viewer"})).await;

    admin.delete(&format!("admin/users/{}", ann.id)).await.fails(409, "CONFLICT");
    admin.patch(&path(&ann, &format!("members/{}", bo.id)), json!({"role": "owner"})).await.is(200);
    admin.delete(&format!("admin/users/{}", ann.id)).await.is(204);

    assert_eq!(column(&admin.get(&path(&ann, "members")).await.is(200)["members"], "email"), ["bo@example.com"]);
}
