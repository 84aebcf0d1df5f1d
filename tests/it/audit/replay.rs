//! The past, folded from the log.

use std::collections::BTreeSet;

use proptest::{strategy::Strategy, strategy::ValueTree, test_runner::TestRunner};
use serde_json::{Value, json};
use tallygate::domain::{PlatformRole, Time};

use super::search;
use crate::support::{Api, PASSWORD, Person, Service};

const EMAIL: &str = "ann@example.com";

/// The account as the read models show it now, which share no code with a replay.
async fn seen_now(service: &Service, id: &str) -> Value {
    service.settle().await;
    let query = "SELECT jsonb_build_object(
        'status', status, 'name', name, 'mfa_enabled', mfa_enabled, 'locked', coalesce(locked_until > $2, false),
        'memberships', (SELECT coalesce(jsonb_agg(jsonb_build_array(organization_id, role) ORDER BY organization_id), '[]')
            FROM tallygate.memberships WHERE user_id = u.id),
        'sessions', (SELECT coalesce(jsonb_agg(jsonb_build_array(id, organization_id) ORDER BY id), '[]')
            FROM tallygate.sessions WHERE user_id = u.id AND ended_at IS NULL AND expires_at > $2))
        FROM tallygate.users u WHERE id = $1::uuid";
    sqlx::query_scalar(query).bind(id).bind(service.now()).fetch_one(&service.db).await.unwrap()
}

fn pairs(list: &Value, fields: [&str; 2]) -> Value {
    let mut pairs: Vec<Value> = list.as_array().unwrap().iter().map(|item| json!(fields.map(|f| &item[f]))).collect();
    pairs.sort_by_key(Value::to_string);
    pairs.into()
}

/// One thing that a user or an administrator might do. Whether it is refused does not matter.
async fn act(service: &Service, admin: &Api, ann: &mut Person, other: &str, (action, n): (u8, u8)) {
    let administer = async |action: &str| admin.post(&format!("admin/users/{}/{action}", ann.id), json!({})).await;
    let member = format!("organizations/{other}/members/{}", ann.id);
    let reply = match action {
        0..=4 => service.login(EMAIL, PASSWORD).await,
        5 => {
            service.login(EMAIL, "wrong").await;
            service.login(EMAIL, "wrong").await
        }
        6 => ann.post("auth/logout", json!({})).await,
        7 => administer(if n == 0 { "disable" } else { "revoke-sessions" }).await,
        8..=9 => {
            administer("enable").await;
            administer(if n == 0 { "reset-mfa" } else { "unlock" }).await
        }
        10 => ann.patch("users/me", json!({"name": format!("Ann {n}")})).await,
        11 if n == 0 => admin.delete(&member).await,
        11 => admin.patch(&member, json!({"role": if n == 1 { "admin" } else { "viewer" }})).await,
        12 => {
            ann.post("auth/switch-organization", json!({"organization_id": other, "refresh_token": ann.refresh_token}))
                .await
        }
        _ => return service.advance([600, 1000, 8 * 86_400][usize::from(n)]),
    };
    let reply = if reply["access_token"].is_string() { reply } else { service.refresh(&ann.refresh_token).await };
    if reply["access_token"].is_string() {
        *ann = Person::new(service, &reply);
    }
}

#[tokio::test]
async fn the_state_replayed_at_each_moment_of_a_random_history_is_the_state_seen_then() {
    let (mut runner, mut variety) = (TestRunner::deterministic(), BTreeSet::new());
    for _ in 0..3 {
        let service = Service::with(&[("lockout.attempts", "2"), ("sessions.max_per_user", "3")]).await;
        let admin = service.token(PlatformRole::SuperAdmin).await;
        let other = service.owner("bo@example.com", "Other").await.organization_id.unwrap();
        let mut ann = service.owner(EMAIL, "Example").await;
        service.add_to_organization(&ann, &other, "agent").await;
        let mut history: Vec<(Time, Value)> = Vec::new();
        for action in proptest::collection::vec((0..14u8, 0..3u8), 40).new_tree(&mut runner).unwrap().current() {
            service.advance(1);
            act(&service, &admin, &mut ann, &other, action).await;
            history.push((service.now(), seen_now(&service, &ann.id).await));
        }
        service.advance(3600);
        for action in ["enable", "unlock"] {
            admin.post(&format!("admin/users/{}/{action}", ann.id), json!({})).await;
        }
        service.enrol_totp(&*service.sign_in(EMAIL).await).await;
        history.push((service.now(), seen_now(&service, &ann.id).await));

        for (at, seen) in history {
            let state = admin.get(&format!("audit/users/{}/state?at={at:?}", ann.id)).await.is(200);
            let replayed = json!({
                "status": state["status"], "name": state["name"], "mfa_enabled": state["mfa_enabled"],
                "locked": state["locked"], "memberships": pairs(&state["memberships"], ["organization_id", "role"]),
                "sessions": pairs(&state["sessions"], ["id", "organization_id"]),
            });
            assert_eq!(replayed, seen, "at {at}");
            let present = admin.get(&format!("audit/sessions?at={at:?}&user_id={}", ann.id)).await.is(200);
            assert_eq!(pairs(&present["sessions"], ["id", "organization_id"]), seen["sessions"], "at {at}");
            variety.extend(["status", "locked", "mfa_enabled"].map(|field| format!("{field} {}", seen[field])));
        }
    }
    assert_eq!(variety.len(), 6, "the histories must reach each value of each field: {variety:?}");
}

#[tokio::test]
async fn an_organization_learns_nothing_of_a_members_other_organizations() {
    let service = Service::start().await;
    let boss = service.owner("boss@example.com", "Ours").await;
    let ann = service.owner(EMAIL, "Theirs").await;
    let (ours, theirs) = (boss.organization_id.clone().unwrap(), ann.organization_id.clone().unwrap());
    let of_ann = |view: &str, at: Time| format!("audit/users/{}/{view}?at={at:?}", ann.id);
    for view in ["state", "timeline"] {
        boss.get(&of_ann(view, service.now())).await.fails(404, "NOT_FOUND");
    }
    let outside = service.now();
    service.advance(10);
    service.add_to_organization(&ann, &ours, "agent").await;
    let elsewhere = service.ip("198.51.100.9").sign_in(EMAIL).await;
    let switch = async |person: &Person, to: &str| {
        Person::new(
            &service,
            &person
                .post("auth/switch-organization", json!({"organization_id": to, "refresh_token": person.refresh_token}))
                .await
                .is(200),
        )
    };
    let here = switch(&ann, &ours).await;
    let inside = service.now();
    service.advance(10);
    switch(&here, &theirs).await;

    let state = boss.get(&of_ann("state", inside)).await.is(200);
    assert_eq!(state["memberships"], json!([{"organization_id": ours, "role": "agent"}]));
    assert_eq!(pairs(&state["sessions"], ["id", "role"]), json!([[ann.session_id, "agent"]]));
    let before = boss.get(&of_ann("state", outside)).await.is(200);
    assert_eq!((&before["status"], &before["email"]), (&json!("absent"), &Value::Null));
    let now = service.now();
    for (at, signed_in) in [(outside, 1), (inside, 2), (now, 1)] {
        let present = boss.get(&format!("audit/sessions?at={at:?}")).await.is(200);
        assert_eq!(present["sessions"].as_array().unwrap().len(), signed_in, "{}", present.text);
        let (state, timeline) = (boss.get(&of_ann("state", at)).await, boss.get(&of_ann("timeline", at)).await);
        for reply in [present, state.is(200), timeline.is(200)] {
            for foreign in [&theirs, &elsewhere.session_id, "198.51.100.9", "Theirs"] {
                assert!(!reply.text.contains(foreign), "{foreign} in {}", reply.text);
            }
        }
    }
    boss.get(&format!("{}&organization_id={theirs}", of_ann("state", now))).await.fails(404, "NOT_FOUND");
    boss.get(&format!("audit/sessions?organization_id={theirs}")).await.fails(404, "NOT_FOUND");
    for platform_only in ["status", "checkpoint", "export?format=archive"] {
        boss.get(&format!("audit/{platform_only}")).await.fails(403, "FORBIDDEN");
    }
}

#[tokio::test]
async fn who_was_signed_in_comes_in_pages_and_every_replay_is_audited() {
    let service = Service::start().await;
    let auditor = service.token(PlatformRole::Auditor).await;
    let ann = service.owner(EMAIL, "Example").await;
    let mut expected = [ann.session_id.clone(), service.user("bo@example.com").await.session_id];
    expected.sort();
    let then = format!("{:?}", service.now());
    service.advance(60);
    ann.post("auth/logout", json!({})).await.is(204);

    let first = auditor.get(&format!("audit/sessions?at={then}&limit=1")).await.is(200);
    let second = auditor.get(&format!("audit/sessions?at={then}&limit=1&after={}", first.str("next"))).await.is(200);
    assert_eq!(([first.str("sessions/0/id"), second.str("sessions/0/id")], &second["next"]), (expected, &Value::Null));
    assert!(service.cli(&["audit", "sessions", "--at", &then]).await.ok().contains(&ann.session_id));

    let replay = service.cli(&["audit", "replay", "--user", EMAIL, "--at", &then, "--json"]).await.json();
    assert_eq!(replay["state"]["sessions"][0]["id"], ann.session_id);
    assert_eq!(replay["events"], json!(search(&auditor, &format!("user_id={}&to=1s", ann.id)).await));
    let text = service.cli(&["audit", "replay", "--user", &ann.id, "--at", "2999-01-01"]).await.ok();
    assert!(["USER_REGISTERED", "logout", "active", "No sessions."].iter().all(|part| text.contains(part)), "{text}");
    auditor.get(&format!("audit/users/{}/timeline", ann.id)).await.is(200);

    let replays = search(&auditor, "type=HISTORY_REPLAYED").await;
    let views: Vec<_> = replays.iter().map(|event| event["data"]["view"].as_str().unwrap()).collect();
    assert_eq!(views, ["sessions", "sessions", "sessions", "state", "state", "timeline"]);
    assert_eq!(replays[3]["data"], json!({"view": "state", "subject_id": ann.id, "as_of": then}));
    assert_eq!(replays[3]["actor"], "operator");
}
