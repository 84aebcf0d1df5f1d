//! A backtest predicts what a service with the proposed settings really does.

use serde_json::{Value, json};
use tallygate::domain::PlatformRole;

use crate::support::{PASSWORD, Service};

const PROPOSAL: [(&str, &str, &str); 6] = [
    ("lockout.attempts", "lockout_attempts", "2"),
    ("lockout.duration", "lockout_duration", "40s"),
    ("limits.login_ip", "login_ip", "3/20s"),
    ("limits.failures_ip", "failures_ip", "4/1m"),
    ("limits.block_duration", "block_duration", "45s"),
    ("limits.failures_email", "failures_email", "5/90s"),
];

/// Plays a seeded history, and returns how many wrong and how many right passwords were stopped.
async fn play(service: &Service) -> (u64, u64) {
    for email in ["user0@example.com", "user1@example.com"] {
        service.user(email).await;
    }
    let (mut state, mut stopped) = (11_u64, (0, 0));
    let mut below = |bound: u64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) % bound
    };
    for _ in 0..90 {
        service.advance(5 * below(3).cast_signed());
        let (account, ip) = (below(3), ["203.0.113.1", "203.0.113.2", "2001:db8::1", "2001:db8::2"][below(4) as usize]);
        let right = account < 2 && below(3) == 0;
        let reply =
            service.ip(ip).login(&format!("user{account}@example.com"), if right { PASSWORD } else { "x" }).await;
        *(if right { &mut stopped.1 } else { &mut stopped.0 }) += u64::from(matches!(reply.status, 423 | 429));
    }
    stopped
}

async fn backtest(service: &Service, query: &str) -> Value {
    service.settle().await;
    service.token(PlatformRole::Auditor).await.get(&format!("audit/backtest?{query}")).await.is(200).body
}

#[tokio::test]
async fn a_backtest_stops_what_a_service_with_those_settings_stops() {
    let mut settings = vec![("limits.enabled", "true")];
    settings.extend(PROPOSAL.map(|(setting, _, value)| (setting, value)));
    let (lax, strict) = (Service::with(&[("lockout.attempts", "0")]).await, Service::with(&settings).await);
    assert_eq!(play(&lax).await, (0, 0));
    let (wrong, right) = play(&strict).await;

    let report = backtest(&lax, &PROPOSAL.map(|(_, name, value)| format!("{name}={value}")).join("&")).await;
    assert_eq!((&report["failures_stopped"], &report["successes_blocked"]), (&json!(wrong), &json!(right)));
    assert_eq!(report["failures"].as_u64().unwrap() + report["successes"].as_u64().unwrap(), 90);
    assert_eq!(report["unknown"], 0);
    assert_eq!(report["stopped_by"].as_object().unwrap().len(), 4, "the history must meet every rule: {report}");

    let flags = PROPOSAL.map(|(_, name, value)| format!("--{}={value}", name.replace('_', "-")));
    let mut args = vec!["audit", "backtest"];
    args.extend(flags.iter().map(String::as_str));
    assert!(lax.cli(&args).await.ok().contains(&format!("{wrong} of {} failed attempts", report["failures"])));
    args.push("--json");
    assert_eq!(lax.cli(&args).await.json(), report);
}

#[tokio::test]
async fn a_password_that_was_never_checked_has_an_unknown_outcome() {
    let service = Service::start().await;
    let ann = service.owner("ann@example.com", "Example").await;
    for status in [401, 401, 401, 401, 401, 423, 423] {
        service.login("ann@example.com", "wrong").await.is(status);
    }
    let admin = service.token(PlatformRole::SuperAdmin).await;
    admin.post(&format!("admin/users/{}/unlock", ann.id), json!({})).await.is(200);
    service.sign_in("ann@example.com").await;

    let figures = async |query: &str| {
        let report = backtest(&service, query).await;
        json!(["failures", "failures_stopped", "successes", "successes_blocked", "unknown"].map(|name| &report[name]))
    };
    assert_eq!(figures("").await, json!([7, 2, 1, 0, 0]));
    assert_eq!(figures("lockout_attempts=0").await, json!([7, 0, 1, 0, 2]));
    assert_eq!(figures("lockout_attempts=3").await, json!([7, 4, 1, 0, 0]));
    assert_eq!(figures("login_ip=7/1m").await, json!([7, 2, 1, 1, 0]));
    assert_eq!(figures("to=1h").await, json!([0, 0, 0, 0, 0]));

    ann.get("audit/backtest").await.fails(403, "FORBIDDEN");
    let refused = admin.get("audit/backtest?login_ip=often").await.fails(400, "VALIDATION_ERROR");
    assert!(refused.str("message").contains("`often` is not a rate"));
    admin.get("audit/backtest?lockout_atempts=3").await.fails(400, "VALIDATION_ERROR");
}
