//! A filter is applied or refused, and never passed over.

use serde_json::json;
use tallygate::domain::PlatformRole;

use super::history;
use crate::support::{Reply, Service};

#[tokio::test]
async fn a_filter_that_cannot_be_applied_is_refused_with_the_nearest_name() {
    let (service, ann, bo) = history().await;
    let admin = service.token(PlatformRole::SuperAdmin).await;
    let others_timeline = format!("audit/users/{}/timeline?user_id={}", ann.id, bo.id);
    for (path, field, advice) in [
        ("audit/events?userId=7", "userId", "did you mean user_id?"),
        ("audit/events?userId=", "userId", "did you mean user_id?"),
        ("audit/events?since=24h", "since", "did you mean from?"),
        ("audit/events?Email=ann@example.com", "Email", "did you mean email?"),
        ("audit/events?type%5B%5D=LOGIN_FAILED", "type[]", "did you mean type?"),
        ("audit/events?actor=operator", "actor", "did you mean user_id?"),
        ("audit/events?reason=wrong_pasword", "reason", "did you mean wrong_password?"),
        ("audit/events?ip=10.0.0.1&ip=10.0.0.2", "query", "duplicate field `ip`"),
        ("audit/sessions?email=ann@example.com", "email", "did you mean user_id?"),
        ("audit/export?limit=5", "limit", "It takes format, type"),
        ("audit/backtest?lockout=3", "lockout", "did you mean lockout_"),
        (&others_timeline, "user_id", "another account"),
        ("admin/users?email=ann", "email", "did you mean q?"),
        ("analytics/logins?groupBy=ip", "groupBy", "did you mean group_by?"),
        ("analytics/logins?type=MFA_FAILED", "type", "search the audit"),
        ("analytics/logins?reason=logout", "reason", "wrong_password"),
        ("analytics/login-failures?format=csv&limit=1", "limit", "cut off"),
        ("analytics/login-failures?format=csv&after=1", "after", "every row"),
        ("analytics/alerts?reason=wrong_password", "reason", "by kind"),
        ("analytics/alerts?type=LOGIN_FAILED", "type", "by kind"),
    ] {
        let reply = admin.get(path).await.fails(400, "VALIDATION_ERROR");
        assert!(reply.str(&format!("errors/{field}")).contains(advice), "{path}: {}", reply.text);
    }

    for (at, count) in [("1h", 0), ("now", 3)] {
        let timeline = admin.get(&format!("audit/users/{}/timeline?type=LOGIN_FAILED&at={at}", ann.id)).await.is(200);
        assert_eq!(timeline["events"].as_array().unwrap().len(), count);
    }

    // Each of these would end sessions that its caller meant to keep.
    for query in ["exceptCurrent=true", "except_current"] {
        ann.delete(&format!("users/me/sessions?{query}")).await.fails(400, "VALIDATION_ERROR");
    }
    admin.post("admin/sessions/revoke?dry_run=true", json!({"from": "1h"})).await.fails(400, "VALIDATION_ERROR");
    ann.get("users/me/sessions?limit=1000&_=1").await.is(200);
}

#[tokio::test]
async fn every_route_refuses_an_unknown_parameter_except_those_that_sign_in() {
    let service = Service::start().await;
    let document = service.get("/openapi.json").await.is(200);
    let mut refusing = 0;
    for (path, operations) in document["paths"].as_object().unwrap() {
        let is_strict = path.starts_with("/api/v1/") && !path.starts_with("/api/v1/auth/") && path != "/api/v1/ws";
        for method in operations.as_object().unwrap().keys() {
            let ask = async |query: &str| {
                let path = format!("{}?{query}", path.replace(['{', '}'], ""));
                Reply::to(service.request(method.to_uppercase().parse().unwrap(), &path)).await.text
            };
            assert_eq!(ask("utm_source=mail").await.contains("is not a parameter"), is_strict, "{method} {path}");
            assert!(!ask("_=1700000000&").await.contains("is not a parameter"), "{method} {path}");
            refusing += usize::from(is_strict);
        }
    }
    assert!(refusing > 50, "{refusing}");
    service.get("/login?utm_source=mail").await.is(200);
    service.user("ann@example.com").await.get("auth/check?page=2&flag").await.is(200);
}

#[tokio::test]
async fn the_words_of_a_filter_are_read_in_any_case() {
    let (service, ..) = history().await;
    let auditor = service.token(PlatformRole::Auditor).await;
    for path in [
        "audit/events?from=24H&reason=WRONG_PASSWORD&order=DESC",
        "audit/export?format=CSV&type=Login_Failed",
        "analytics/login-failures?group_by=IP&interval=Day&format=JSON",
        "analytics/alerts?kind=BRUTE_FORCE",
    ] {
        assert_eq!(auditor.get(path).await.is(200).text, auditor.get(&path.to_lowercase()).await.is(200).text);
    }
    let search = ["audit", "search", "--from", "24H", "--reason", "Wrong-Password", "--order", "DESC", "--json"];
    let found = service.cli(&search).await.json();
    assert_eq!((found["events"].as_array().unwrap().len(), &found["events"][0]["ip"]), (3, &json!("2001:db8::7")));
    service.cli(&["analytics", "logins", "--group-by", "IP", "--interval", "HOUR"]).await.ok();
}
