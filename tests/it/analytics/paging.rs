//! Lists keep their rows while events arrive and time passes between their pages.

use serde_json::{Value, json};
use tallygate::{
    domain::{PlatformRole, Time},
    projections::logins::{Cursor, MAX_ROWS},
};

use super::rows;
use crate::support::{Api, Service};

const MAX_SAFE_INTEGER: i64 = (1 << 53) - 1;

async fn fail(service: &Service, names: &[&str]) {
    for name in names {
        service.login(&format!("{name}@example.com"), "wrong").await.is(401);
    }
}

/// Every item of a list, one a page, with `meanwhile` run after the first.
async fn page_through(api: &Api, path: &str, list: &str, meanwhile: impl AsyncFnOnce()) -> Vec<Value> {
    let mut page = api.get(&format!("{path}&limit=1")).await.is(200);
    let mut items = page[list].as_array().unwrap().clone();
    meanwhile().await;
    while !page["next"].is_null() {
        let after = page["next"].to_string().replace('"', "");
        page = api.get(&format!("{path}&limit=1&after={after}")).await.is(200);
        items.extend(page[list].as_array().unwrap().clone());
    }
    items
}

#[tokio::test]
async fn every_page_of_a_report_is_counted_as_of_the_first() {
    let service = Service::start().await;
    fail(&service, &["a", "a", "a"]).await;
    service.advance(1800);
    fail(&service, &["b", "b", "c"]).await;
    let analyst = service.token(PlatformRole::Analyst).await;

    // The first attempts leave the last hour between two pages.
    let path = "analytics/login-failures?group_by=email&from=1h";
    let whole = analyst.get(path).await.is(200);
    assert_eq!(whole["rows"].as_array().unwrap().len(), 3);
    assert_eq!(json!(page_through(&analyst, path, "rows", async || service.advance(2400)).await), whole["rows"]);

    // The last row would become the first.
    let path = "analytics/logins?group_by=email";
    let whole = analyst.get(path).await.is(200);
    let paged = page_through(&analyst, path, "rows", async || fail(&service, &["c", "c", "c", "d"]).await).await;
    assert_eq!(json!(paged), whole["rows"]);

    let command = ["analytics", "login-failures", "--group-by", "email", "--limit", "1", "--json"];
    let first = service.cli(&command).await.json();
    fail(&service, &["b", "b"]).await;
    let next = first["next"].as_i64().unwrap().to_string();
    let second = service.cli(&[&command[..], &["--after", &next]].concat()).await.json();
    assert_eq!([&first["rows"][0]["key"], &second["rows"][0]["key"]], ["c@example.com", "a@example.com"]);
    assert_eq!(first["total"], second["total"]);

    // Release 0.1.0 gave out the number of rows seen.
    let last = rows(&analyst, "login-failures?group_by=email&after=3", ["key", "count"]).await;
    assert_eq!(last, json!([["d@example.com", 1]]));
    for foreign in [MAX_SAFE_INTEGER, i64::MAX] {
        analyst.get(&format!("analytics/logins?after={foreign}")).await.fails(400, "VALIDATION_ERROR");
    }
}

#[tokio::test]
async fn the_other_lists_give_each_earlier_row_once_while_they_grow() {
    let service = Service::start().await;
    for name in ["a", "b", "c"] {
        service.user(&format!("{name}@example.com")).await;
    }
    let admin = service.token(PlatformRole::SuperAdmin).await;
    for (n, (path, list, key)) in [
        ("audit/events?type=USER_REGISTERED", "events", "position"),
        ("audit/events?type=USER_REGISTERED&order=desc", "events", "position"),
        ("audit/sessions?_=1", "sessions", "id"),
        ("admin/users?q=example", "users", "id"),
    ]
    .into_iter()
    .enumerate()
    {
        let before = admin.get(path).await.is(200)[list].as_array().unwrap().clone();
        assert_eq!(before.len(), 3 + n, "{path}");
        let grow = async || drop(service.user(&format!("new{n}@example.com")).await);
        let paged = page_through(&admin, path, list, grow).await;
        for row in before {
            assert_eq!(paged.iter().filter(|seen| seen[key] == row[key]).count(), 1, "{path}");
        }
    }
}

#[test]
fn a_cursor_is_exact_in_javascript_and_holds_for_four_hours_and_a_million_events() {
    for (position, second) in [(0, 1_700_000_000), ((1 << 20) - 1, (1 << 31) - 1), (987_654_321_012, 1 << 31)] {
        let at = |later: i64| Time::from_timestamp(second + later, 0).unwrap();
        let cursor = Cursor { position, now: at(0), seen: MAX_ROWS - 1 };
        let number = cursor.number().unwrap();
        assert!(number <= MAX_SAFE_INTEGER);
        for (events, seconds) in [(0, 0), (1, -60), (1_000_000, 4 * 3600)] {
            let read = Cursor::read(Some(number), position + events, at(seconds)).unwrap();
            assert_eq!((read.position, read.now, read.seen), (position, at(0), MAX_ROWS - 1));
        }
        assert_eq!(Cursor { seen: MAX_ROWS, ..cursor }.number(), None);
    }
}
