//! Alerts are raised once, by the times of events, and are as erasable as the attempts behind them.

use serde_json::{Value, json};
use tallygate::{
    domain::PlatformRole,
    projections::{self, Projection},
    store::log,
};

use crate::support::{Api, PASSWORD, Service, eventually};

async fn service() -> Service {
    Service::with(&[("lockout.attempts", "0")]).await
}

async fn guess(api: &Api, ip: &str, email: &str) {
    api.ip(ip).login(email, "wrong").await.is(401);
}

async fn judged(service: &Service) {
    eventually("the detector", async || service.app().await_alerts().await.unwrap().then_some(())).await;
    service.settle().await;
}

/// Kind, key and count, oldest first.
async fn alerts(service: &Service, reader: &Api) -> Value {
    judged(service).await;
    let reply = reader.get("analytics/alerts").await.is(200);
    reply["alerts"].as_array().unwrap().iter().rev().map(|one| json!([one["kind"], one["key"], one["count"]])).collect()
}

/// All four, of which all but the spray are on Ann.
async fn attack(apis: [&Api; 2]) {
    for n in 0..10 {
        guess(apis[n % 2], "203.0.113.23", "ann@example.com").await;
    }
    for n in 0..15 {
        guess(apis[n % 2], &format!("2001:db8::{}", n + 1), &format!("user{n}@example.com")).await;
    }
    for n in 0..4 {
        guess(apis[n % 2], &format!("198.51.100.{n}"), "ann@example.com").await;
    }
    apis[0].ip("203.0.113.23").login("ann@example.com", PASSWORD).await.is(200);
}

#[tokio::test]
async fn each_kind_is_raised_once_across_nodes_and_never_by_a_rebuild_or_restart() {
    let mut service = service().await;
    let other = service.add_node().await;
    service.user("ann@example.com").await;
    attack([&service, &other]).await;
    let analyst = service.token(PlatformRole::Analyst).await;
    let expected = json!([
        ["brute_force", "203.0.113.23", 10],
        ["password_spray", "2001:db8::/64", 15],
        ["distributed_attack", "ann@example.com", 5],
        ["success_after_failures", "ann@example.com", 14],
    ]);
    assert_eq!(alerts(&service, &analyst).await, expected);
    let before = analyst.get("analytics/alerts").await.body;
    assert_eq!(service.cli(&["analytics", "alerts", "--json"]).await.json(), before);
    assert!(service.cli(&["analytics", "alerts", "--kind", "password_spray"]).await.ok().contains("2001:db8::/64"));

    service.set("alerts.brute_force", "2/1h");
    service.restart().await;
    projections::rebuild(&service.app().store, Projection::ALL, |_, _| {}).await.unwrap();
    judged(&service).await;
    let analyst = service.token(PlatformRole::Analyst).await;
    assert_eq!(analyst.get("analytics/alerts").await.body, before);
    assert_eq!(service.events("ALERT_RAISED").await.len(), 4);

    let page = analyst.get("analytics/alerts?limit=3").await.is(200);
    let rest = analyst.get(&format!("analytics/alerts?after={}", page["next"])).await.is(200);
    assert_eq!(rest.body, json!({"alerts": [before["alerts"][3]], "next": null}));
}

#[tokio::test]
async fn attempts_are_judged_by_when_they_happened_and_not_by_when_they_are_read() {
    let service = Service::with(&[("lockout.attempts", "0"), ("alerts.brute_force", "3/1m")]).await;
    let mut stalled = service.db.begin().await.unwrap();
    let hold = "SELECT FROM tallygate.consumers WHERE name = 'alert_detector' FOR UPDATE";
    sqlx::query(hold).execute(&mut *stalled).await.unwrap();
    for (ip, pause) in [("203.0.113.1", 30), ("203.0.113.2", 29)] {
        for _ in 0..4 {
            guess(&service, ip, "ann@example.com").await;
            service.advance(pause);
        }
    }
    let ended = service.now() - chrono::TimeDelta::seconds(29);
    service.advance(86_400);
    let analyst = service.token(PlatformRole::Analyst).await;
    stalled.rollback().await.unwrap();

    assert_eq!(alerts(&service, &analyst).await, json!([["brute_force", "203.0.113.2", 4]]));
    assert_eq!(analyst.get("analytics/alerts").await["alerts"][0]["to"], json!(ended));
    assert_eq!(analyst.get("analytics/alerts?from=1h").await.is(200)["alerts"], json!([]));
    let left: i64 = sqlx::query_scalar("SELECT count(*) FROM tallygate.watches").fetch_one(&service.db).await.unwrap();
    assert_eq!(left, 0);
}

#[tokio::test]
async fn a_forgotten_password_that_is_reset_raises_nothing() {
    let service = service().await;
    service.user("ann@example.com").await;
    for _ in 0..6 {
        guess(&service, "192.0.2.1", "ann@example.com").await;
    }
    service.post("auth/forgot-password", json!({"email": "ann@example.com"})).await.is(200);
    let token = service.mailed_token("ann@example.com", "reset").await;
    service.post("auth/reset-password", json!({"token": token, "new_password": PASSWORD})).await.is(200);
    service.sign_in("ann@example.com").await;
    assert_eq!(alerts(&service, &service.token(PlatformRole::Analyst).await).await, json!([]));
}

#[tokio::test]
async fn an_alerts_key_is_for_its_own_tenant_is_never_published_and_can_be_erased() {
    let service = service().await;
    let (ann, bo) = (service.owner("ann@example.com", "A").await, service.owner("bo@example.com", "B").await);
    attack([&service, &service]).await;
    let kinds = alerts(&service, &ann).await.as_array().unwrap().iter().map(|one| one[0].clone()).collect::<Value>();
    assert_eq!(kinds, json!(["brute_force", "distributed_attack", "success_after_failures"]));
    assert_eq!(alerts(&service, &bo).await, json!([]));
    let reader =
        tallygate::domain::Authority { user: Some(bo.id.parse::<uuid::Uuid>().unwrap().into()), platform_role: None };
    let mut as_bo = service.app().store.read_as(reader).await.unwrap();
    assert!(sqlx::query("SELECT FROM tallygate.alerts").fetch_all(&mut *as_bo).await.unwrap().is_empty());
    drop(as_bo);

    for record in log::read(&service.db, 0, 1000).await.unwrap() {
        let text = format!("{:?} {}", record.stored, json!(record.public().unwrap()));
        assert!(!["203.0.113.", "2001:db8", "@example.com"].iter().any(|personal| text.contains(personal)), "{text}");
    }

    let admin = service.token(PlatformRole::SuperAdmin).await;
    admin.delete(&format!("admin/users/{}", ann.id)).await.is(204);
    let mut erased = json!([
        ["brute_force", null, 10],
        ["password_spray", "2001:db8::/64", 15],
        ["distributed_attack", null, 5],
        ["success_after_failures", null, 14],
    ]);
    assert_eq!(alerts(&service, &admin).await, erased);
    projections::rebuild(&service.app().store, &[Projection::Alerts], |_, _| {}).await.unwrap();
    assert_eq!(alerts(&service, &admin).await, erased);

    service.advance(91 * 86_400);
    erased[1][1] = Value::Null;
    eventually("the IP's key to expire", async || (alerts(&service, &admin).await == erased).then_some(())).await;
}
