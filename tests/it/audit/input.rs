//! Dates as people type them, and filters that cannot be meant.

use proptest::{prelude::*, test_runner::TestRunner};
use tallygate::{
    api::query::Filters,
    domain::{Moment, PlatformRole, Time},
};

use crate::support::Service;

fn time(text: &str) -> Time {
    text.parse().unwrap()
}

fn read(text: &str) -> Result<Time, String> {
    Moment::parse("from", text, time("2026-03-10T08:00:00Z")).map(|at| at.start).map_err(|error| error.to_string())
}

#[test]
fn dates_are_read_as_people_type_them() {
    for (typed, meant) in [
        ("2026-03-01", "2026-03-01T00:00:00Z"),
        (" 2026/3/1 ", "2026-03-01T00:00:00Z"),
        ("2026-03-01 14:30", "2026-03-01T14:30:00Z"),
        ("2026-03-01 9:05", "2026-03-01T09:05:00Z"),
        ("2026-03-01t14:30:05z", "2026-03-01T14:30:05Z"),
        ("2026-03-01T14:30:05.250Z", "2026-03-01T14:30:05.25Z"),
        ("2026-03-01 14:30:05 UTC", "2026-03-01T14:30:05Z"),
        ("2026-03-01T14:30+05:30", "2026-03-01T09:00:00Z"),
        ("2026-03-01 14:30:00 -0800", "2026-03-01T22:30:00Z"),
        ("2026-03-01 14:30:00+02", "2026-03-01T12:30:00Z"),
        ("2026-03-01 14:30 GMT+2", "2026-03-01T12:30:00Z"),
        ("2026-03-01T14:30:00 02:00", "2026-03-01T12:30:00Z"),
        ("24h", "2026-03-09T08:00:00Z"),
        ("24H", "2026-03-09T08:00:00Z"),
        ("7 Days Ago", "2026-03-03T08:00:00Z"),
        ("-90m", "2026-03-10T06:30:00Z"),
        ("7 days ago", "2026-03-03T08:00:00Z"),
        ("now", "2026-03-10T08:00:00Z"),
        ("Yesterday", "2026-03-09T00:00:00Z"),
    ] {
        assert_eq!(read(typed), Ok(time(meant)), "{typed}");
    }
}

#[test]
fn a_time_that_is_ambiguous_or_impossible_is_refused_by_name() {
    for (typed, problem) in [
        ("03/01/2026", "ambiguous"),
        ("1.3.26", "ambiguous"),
        ("24", "ambiguous"),
        ("15M", "ambiguous"),
        ("2026-03-01 14:30 CST", "ambiguous"),
        ("2026-03-01 2:30 pm", "24-hour"),
        ("2026-02-30", "calendar"),
        ("2026-03-01 25:00", "time of day"),
        ("2026-03-01 14:30+25:00", "offset"),
        ("0001-01-01", "years"),
        ("2026-03", "such as"),
        ("soon", "such as"),
    ] {
        let message = read(typed).unwrap_err();
        assert!(message.starts_with(&format!("from `{typed}`")) && message.contains(problem), "{message}");
    }
}

#[test]
fn any_time_with_any_offset_reads_back_and_no_text_panics() {
    let inputs = (0..4_000_000_000i64, -839..840, "(2026-03-01[T ]10:00)?[0-9:.+é李 -]{0,12}");
    let check = |(seconds, minutes, noise): (i64, i32, String)| {
        let at = Time::from_timestamp(seconds, 0).unwrap();
        let local = at.with_timezone(&chrono::FixedOffset::east_opt(minutes * 60).unwrap());
        prop_assert_eq!(read(&local.to_rfc3339()), Ok(at));
        prop_assert!(read(&noise).err().is_none_or(|message| message.starts_with("from ")));
        Ok(())
    };
    TestRunner::deterministic().run(&inputs, check).unwrap();
}

#[test]
fn a_range_includes_the_day_that_it_runs_to() {
    let range = |from: &str, to: &str| {
        Filters { from: Some(from.into()), to: Some(to.into()), ..Filters::default() }.parse(Time::UNIX_EPOCH)
    };
    assert_eq!(range("2026-03-01 10:00", "2026-03-01").unwrap().to, Some(time("2026-03-02T00:00:00Z")));
    assert_eq!(range("2026-03-01", "2026-03-01 10:00").unwrap().to, Some(time("2026-03-01T10:00:00Z")));
    assert!(range("2026-03-02", "2026-03-01").unwrap_err().to_string().contains("reversed"));
}

#[tokio::test]
async fn routes_and_commands_name_the_filter_that_is_wrong() {
    let service = Service::start().await;
    let auditor = service.token(PlatformRole::Auditor).await;
    for (path, field, named) in [
        ("events?type=LOGIN_FAILD", "type", "did you mean LOGIN_FAILED"),
        ("events?from=1h&to=2h", "from", "reversed"),
        ("events?to=03/01/2026", "to", "`03/01/2026` is ambiguous"),
        ("events?ip=10.0.0.300", "ip", "10.0.0.300"),
        ("events?email=ann%00", "email", "ann"),
        ("events?order=newest", "order", "newest"),
        ("events?user_id=ann", "user_id", "user_id"),
        ("sessions?at=soon", "at", "soon"),
        ("export?format=xlsx", "format", "xlsx"),
        ("export?format=archive&from=24h", "from", "whole log"),
    ] {
        let reply = auditor.get(&format!("audit/{path}")).await.fails(400, "VALIDATION_ERROR");
        assert!(reply.str(&format!("errors/{field}")).contains(named), "{path}: {}", reply.text);
    }
    auditor.get("audit/events?from=2020-03-01T10:00:00+02:00&to=today").await.is(200);
    service.cli(&["audit", "export", "--from", "2026-03-02", "--to", "2026-03-01"]).await.fails("reversed");
    service.cli(&["audit", "search", "--from", "-1h", "--to", "-2h"]).await.fails("reversed");
    service.cli(&["audit", "search", "--type", "login_faild"]).await.fails("LOGIN_FAILED");
    service.cli(&["audit", "replay", "--user", "nobody@example.com"]).await.fails("no account has the address");
}
