//! Read models: what they show, and what happens when they stall or fail.

use serde_json::{Value, json};
use sqlx::Executor;
use tallygate::{
    domain::PlatformRole,
    projections::{self, Status},
};
use uuid::Uuid;

use super::{
    histories::read_models,
    log::{change, notice},
};
use crate::support::{PASSWORD, Service, eventually};

const FIREFOX: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:133.0) Gecko/20100101 Firefox/133.0";

async fn stopped(service: &Service, name: &str) -> Status {
    eventually("the projection to stop", async || {
        let all = projections::status(&service.app().store).await.unwrap();
        all.into_iter().find(|status| status.name == name && status.error.is_some())
    })
    .await
}

#[tokio::test]
async fn registering_signing_in_and_listing_sessions_work_while_projections_are_stalled() {
    let service = Service::start().await;
    let mut stall = service.db.begin().await.unwrap();
    stall.execute("SELECT FROM tallygate.consumers FOR UPDATE").await.unwrap();

    service.user("ann@example.com").await;
    service.advance(5);
    let ann = service.ip("203.0.113.9").header("user-agent", FIREFOX).sign_in("ann@example.com").await;

    assert_eq!(ann.get("users/me").await.is(200)["user"]["last_login_at"], json!(service.now()));
    let sessions = ann.get("users/me/sessions").await.is(200).body["sessions"].take();
    let expected = json!({
        "id": ann.session_id, "current": true, "organization_id": null, "device": "desktop", "browser": "Firefox",
        "os": "Windows", "ip": "203.0.113.9", "city": null, "country": null, "created_at": service.now(),
        "last_active_at": service.now(),
    });
    assert_eq!((&sessions[0], &sessions[1]["current"]), (&expected, &json!(false)));
    assert_eq!(read_models(&service).await, [Value::Null; 0]);
}

#[tokio::test]
async fn a_projection_that_cannot_apply_an_event_stops_there_and_the_others_go_on() {
    let service = Service::start().await;
    let refuse = "ALTER TABLE tallygate.audit_events ADD CONSTRAINT fussy CHECK (type <> 'EMAIL_VERIFIED')";
    service.db.execute(refuse).await.unwrap();
    service.user("ann@example.com").await;

    let audit = stopped(&service, "audit").await;

    let failing = "SELECT position FROM tallygate.chain JOIN tallygate.events ON id = event_id WHERE event_type = 'EMAIL_VERIFIED'";
    let failing: i64 = sqlx::query_scalar(failing).fetch_one(&service.db).await.unwrap();
    assert_eq!(audit.position, failing - 1);
    assert!(audit.error.unwrap().starts_with(&format!("stopped at position {failing}")));
    let admin = service.token(PlatformRole::SuperAdmin).await;
    assert_eq!(admin.get("admin/users").await.is(200)["users"][0]["email_verified"], true);

    service.db.execute("ALTER TABLE tallygate.audit_events DROP CONSTRAINT fussy").await.unwrap();
    assert_eq!(service.events("EMAIL_VERIFIED").await.len(), 1);
}

#[tokio::test]
async fn an_event_from_a_newer_release_is_never_skipped() {
    let service = Service::start().await;
    let events = ["1", "2", "1"].map(|version| notice(Uuid::new_v4(), version));
    service.app().store.commit(change(events.into())).await.unwrap();

    let audit = stopped(&service, "audit").await;

    assert_eq!(audit.position, 1);
    assert!(audit.error.unwrap().contains("needs a newer release"));
    service.cli(&["projections", "rebuild"]).await.fails("position 2");
}

#[tokio::test]
async fn failures_are_counted_alike_before_and_after_a_rebuild() {
    let service = Service::start().await;
    service.user("ann@example.com").await;
    for (ip, email) in
        [("203.0.113.1", "ann@example.com"), ("203.0.113.1", "bo@example.com"), ("2001:db8::1", "bo@example.com")]
    {
        service.ip(ip).login(email, "wrong").await.fails(401, "INVALID_CREDENTIALS");
    }
    service.login("ann@example.com", PASSWORD).await.is(200);
    let analyst = service.token(PlatformRole::Analyst).await;
    let counts = async |group: &str| {
        let reply = analyst.get(&format!("analytics/login-failures?group_by={group}")).await.is(200);
        let rows = reply["rows"].as_array().unwrap().iter().map(|row| json!([row["key"], row["count"]]));
        json!([reply["total"], rows.collect::<Vec<_>>()])
    };
    for _ in 0..2 {
        assert_eq!(counts("reason").await, json!([3, [["unknown_email", 2], ["wrong_password", 1]]]));
        assert_eq!(counts("ip").await, json!([3, [["203.0.113.1", 2], ["2001:db8::1", 1]]]));
        assert_eq!(counts("email").await, json!([3, [["bo@example.com", 2], ["ann@example.com", 1]]]));
        service.db.execute("UPDATE tallygate.login_attempts SET reason = 'damaged'").await.unwrap();
        assert_eq!(
            service.cli(&["projections", "rebuild", "login_failures", "--json"]).await.json()["rebuilt"],
            json!(["login_failures"])
        );
    }
    let status = service.cli(&["projections", "status", "--json"]).await.json();
    let rebuilt = status["projections"].as_array().unwrap().iter().find(|row| row["name"] == "login_failures").unwrap();
    assert!(rebuilt["position"].as_i64() > Some(8) && rebuilt["error"].is_null(), "{rebuilt}");
}
