//! Counts of login attempts: by route, by command and in SQL.

mod paging;
mod parameters;

use serde_json::{Value, json};
use sqlx::{Connection, Executor, PgConnection};
use tallygate::domain::PlatformRole;

use crate::support::{Api, Service, postgres};

const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";

async fn rows(api: &Api, query: &str, fields: [&str; 2]) -> Value {
    let reply = api.get(&format!("analytics/{query}")).await.is(200);
    reply["rows"].as_array().unwrap().iter().map(|row| json!(fields.map(|field| &row[field]))).collect()
}

/// Ann signs in once and fails three times; Bo, of another organization, signs in once; a stranger fails once.
async fn history() -> (Service, crate::support::Person, crate::support::Person) {
    let service = Service::start().await;
    let (ann, bo) = (service.owner("ann@example.com", "A").await, service.owner("bo@example.com", "B").await);
    for ip in ["203.0.113.1", "203.0.113.1", "2001:db8::7"] {
        service.ip(ip).header("user-agent", FIREFOX).login("ann@example.com", "wrong").await.is(401);
    }
    service.ip("203.0.113.1").login("=1+1@example.com", "wrong").await.is(401);
    (service, ann, bo)
}

#[tokio::test]
async fn failures_are_counted_by_every_dimension_beside_the_successes() {
    let (service, ann, _) = history().await;
    let analyst = service.token(PlatformRole::Analyst).await;
    for (dimension, expected) in [
        ("reason", json!([["wrong_password", 3], ["unknown_email", 1]])),
        ("ip", json!([["203.0.113.1", 3], ["2001:db8::7", 1]])),
        ("email", json!([["ann@example.com", 3], ["=1+1@example.com", 1]])),
        ("country", json!([[null, 4]])),
        ("organization", json!([[ann.organization_id, 3], [null, 1]])),
        ("browser", json!([["Firefox", 3], ["unknown", 1]])),
    ] {
        assert_eq!(rows(&analyst, &format!("login-failures?group_by={dimension}"), ["key", "count"]).await, expected);
    }
    let first = analyst.get("analytics/login-failures?limit=1").await.is(200);
    assert_eq!((&first["total"], &first["successes"], &first["failure_rate"]), (&json!(4), &json!(2), &json!(4. / 6.)));
    let rest = format!("login-failures?limit=1&after={}", first["next"]);
    assert_eq!(rows(&analyst, &rest, ["key", "count"]).await, json!([["unknown_email", 1]]));
    assert_eq!(
        rows(&analyst, "logins?group_by=email", ["key", "failure_rate"]).await,
        json!([["ann@example.com", 0.75], ["=1+1@example.com", 1.0], ["bo@example.com", 0.0]])
    );
    assert_eq!(analyst.get("analytics/logins?ip=198.51.100.0/24").await.is(200)["failure_rate"], json!(null));
    analyst.get("analytics/logins?group_by=reason").await.fails(400, "VALIDATION_ERROR");
}

#[tokio::test]
async fn a_reason_or_a_type_chooses_failures_and_the_successes_still_count() {
    let (service, ann, _) = history().await;
    let analyst = service.token(PlatformRole::Analyst).await;
    for (filter, expected) in [
        ("reason=wrong_password".into(), json!([2, 3, 0.6])),
        ("reason=WRONG_PASSWORD&type=LOGIN_FAILED".into(), json!([2, 3, 0.6])),
        ("reason=account_locked".into(), json!([2, 0, 0.0])),
        ("type=LOGIN_FAILED".into(), json!([2, 4, 4. / 6.])),
        ("type=USER_LOGGED_IN".into(), json!([2, 0, null])),
        ("email=ann@example.com".into(), json!([1, 3, 0.75])),
        (format!("user_id={}&reason=wrong_password", ann.id), json!([1, 3, 0.75])),
    ] {
        let all = analyst.get(&format!("analytics/logins?{filter}")).await.is(200);
        assert_eq!(json!([all["successes"], all["failures"], all["failure_rate"]]), expected, "{filter}");
        let failed = analyst.get(&format!("analytics/login-failures?{filter}")).await.is(200);
        assert_eq!(json!([failed["successes"], failed["total"], failed["failure_rate"]]), expected, "{filter}");
    }
    assert_eq!(
        rows(&analyst, "logins?group_by=email&reason=wrong_password", ["key", "failure_rate"]).await,
        json!([["ann@example.com", 0.75], ["bo@example.com", 0.0]])
    );
    let printed = service.cli(&["analytics", "login-failures", "--reason", "wrong_password"]).await.ok();
    assert!(printed.contains("Failed: 3  Succeeded: 2  Failure rate: 60.0%"), "{printed}");
}

#[tokio::test]
async fn today_and_yesterday_are_days_of_the_reports_zone() {
    let service = Service::start().await;
    // In Los Angeles 1 November has 25 hours, from 07:00 UTC. The last attempt is on the evening of the 2nd there.
    for time in ["01T06:30", "01T07:30", "02T07:30", "02T08:30", "03T02:00"] {
        service.clock.set(format!("2020-11-{time}:00Z").parse().unwrap());
        service.login("nobody@example.com", "wrong").await.is(401);
    }
    let analyst = service.token(PlatformRole::Analyst).await;
    for (query, expected) in [
        ("tz=America/Los_Angeles&from=yesterday&to=yesterday", json!([["2020-11-01T07:00:00Z", 2]])),
        ("tz=America/Los_Angeles&from=TODAY&to=now", json!([["2020-11-02T08:00:00Z", 2]])),
        ("tz=America/Los_Angeles&from=today&to=2020-11-02", json!([["2020-11-02T08:00:00Z", 2]])),
        ("tz=Asia/Tokyo&from=today&to=today", json!([["2020-11-02T15:00:00Z", 1]])),
        ("tz=Asia/Tokyo&from=2020-11-03T10:00&to=2020-11-03T03:00Z", json!([["2020-11-02T15:00:00Z", 1]])),
        ("from=yesterday&to=yesterday", json!([["2020-11-02T00:00:00Z", 2]])),
    ] {
        let path = format!("login-failures?interval=day&{query}");
        assert_eq!(rows(&analyst, &path, ["bucket", "count"]).await, expected, "{query}");
    }
    let reversed = "analytics/logins?tz=America/Los_Angeles&from=2020-11-02T01:00&to=2020-11-02T03:00Z";
    assert!(analyst.get(reversed).await.fails(400, "VALIDATION_ERROR").text.contains("reversed"));
}

#[tokio::test]
async fn an_organization_counts_only_its_own_attempts() {
    let (service, ann, bo) = history().await;
    assert_eq!(rows(&ann, "logins", ["successes", "failures"]).await, json!([[1, 3]]));
    assert_eq!(rows(&bo, "logins", ["successes", "failures"]).await, json!([[1, 0]]));
    let agent = service.member(&ann, "agent@example.com", json!({"role": "agent"})).await;
    for route in ["logins", "login-failures", "alerts"] {
        let theirs = format!("analytics/{route}?organization_id={}", ann.organization_id.as_ref().unwrap());
        bo.get(&theirs).await.fails(404, "NOT_FOUND");
        agent.get(&theirs).await.fails(403, "FORBIDDEN");
    }
}

#[tokio::test]
async fn days_and_plain_dates_are_those_of_the_callers_time_zone() {
    let service = Service::start().await;
    // In Paris the clocks go back at 01:00 UTC on this day, which therefore has 25 hours.
    for time in ["24T21:30", "24T22:30", "25T00:30", "25T01:30", "25T22:30"] {
        service.clock.set(format!("2020-10-{time}:00Z").parse().unwrap());
        service.login("nobody@example.com", "wrong").await.is(401);
    }
    let analyst = service.token(PlatformRole::Analyst).await;
    let buckets = async |query: &str| rows(&analyst, &format!("login-failures?{query}"), ["bucket", "count"]).await;
    assert_eq!(buckets("interval=day").await, json!([["2020-10-24T00:00:00Z", 2], ["2020-10-25T00:00:00Z", 3]]));
    for zone in ["Europe/Paris", "europe/paris"] {
        let days = json!([["2020-10-23T22:00:00Z", 1], ["2020-10-24T22:00:00Z", 4]]);
        assert_eq!(buckets(&format!("interval=day&tz={zone}")).await, days);
    }
    assert_eq!(buckets("interval=hour&tz=Europe/Paris").await.as_array().unwrap().len(), 5);
    for zone in ["Asia/Kolkata", "%2B05:30", "+05:30"] {
        let days = json!([["2020-10-24T18:30:00Z", 4], ["2020-10-25T18:30:00Z", 1]]);
        assert_eq!(buckets(&format!("interval=day&tz={zone}")).await, days, "{zone}");
    }
    assert_eq!(buckets("interval=minute&tz=-03:00").await[0], json!(["2020-10-24T21:30:00Z", 1]));
    assert_eq!(buckets("tz=Europe/Paris&from=2020-10-25").await, json!([[null, 4]]));
    assert_eq!(buckets("tz=Europe/Paris&from=2020-10-25T00:00:00Z").await, json!([[null, 3]]));

    for zone in ["Mars/Olympus", "Paris1", "GMT-99", "-25:00"] {
        let refused = analyst.get(&format!("analytics/login-failures?tz={zone}")).await.fails(400, "VALIDATION_ERROR");
        assert!(refused.str("message").contains(zone), "{}", refused.text);
    }
    analyst.get("analytics/login-failures?tz=%00").await.fails(400, "VALIDATION_ERROR");
}

#[tokio::test]
async fn csv_holds_every_row_and_runs_no_formula() {
    let (service, ..) = history().await;
    let analyst = service.token(PlatformRole::Analyst).await;
    let reply = analyst.get("analytics/login-failures?group_by=email&format=csv").await.is(200);
    assert!(reply.header("content-type").starts_with("text/csv"));
    let text = reply.text.trim_start_matches('\u{feff}');
    let table: Vec<_> = csv::Reader::from_reader(text.as_bytes()).records().map(Result::unwrap).collect();
    assert_eq!((table.len(), &table[0][1], &table[0][2]), (2, "ann@example.com", "3"));
    assert!(table[1][1].ends_with("=1+1@example.com") && !table[1][1].starts_with('='), "{text}");
    assert_eq!(service.cli(&["analytics", "login-failures", "--group-by", "email", "--csv"]).await.ok(), reply.text);
}

#[tokio::test]
async fn the_commands_report_as_the_routes_do() {
    let (service, ..) = history().await;
    let analyst = service.token(PlatformRole::Analyst).await;
    for name in ["login-failures", "logins"] {
        let reply = analyst.get(&format!("analytics/{name}?group_by=ip&interval=day&tz=Asia/Kolkata")).await.is(200);
        let args = ["analytics", name, "--group-by", "ip", "--interval", "day", "--tz", "Asia/Kolkata", "--json"];
        assert_eq!(service.cli(&args).await.json(), reply.body);
        let readable = service.cli(&args[..args.len() - 1]).await.ok();
        assert!(["00:00:00+05:30", "203.0.113.1", "66.7%"].iter().all(|part| readable.contains(part)), "{readable}");
    }
    service.cli(&["analytics", "logins", "--tz", "Atlantis"]).await.fails("`Atlantis` is not a time zone");
}

#[tokio::test]
async fn the_sql_role_reads_the_views_and_nothing_else() {
    let (service, ..) = history().await;
    service.settle().await;
    let mut db = service.db.acquire().await.unwrap().detach();
    let tables: Vec<String> = sqlx::query_scalar(
        "SELECT oid::regclass::text FROM pg_class WHERE relnamespace = 'tallygate'::regnamespace AND relkind IN ('r', 'v')",
    )
    .fetch_all(&mut db)
    .await
    .unwrap();
    assert!(tables.contains(&"tallygate.secrets".into()));
    db.execute("SELECT set_config('session_authorization', current_database() || '_analytics', false)").await.unwrap();

    let figures =
        "SELECT (SELECT count(*) FROM analytics.login_attempts), (SELECT count(ip) FROM analytics.login_failures),
        (SELECT sum(successes)::bigint FROM analytics.logins_hourly), (SELECT count(*) FROM analytics.alerts)";
    assert_eq!(sqlx::query_as::<_, (i64, i64, i64, i64)>(figures).fetch_one(&mut db).await.unwrap(), (6, 4, 2, 0));
    let others = ["DELETE FROM analytics.login_failures", "CREATE TABLE analytics.mine ()"].map(String::from);
    for statement in tables.iter().map(|table| format!("SELECT FROM {table}")).chain(others) {
        let refusal = db.execute(statement.as_str()).await.expect_err(&statement).to_string();
        assert!(refusal.contains("permission denied"), "{statement}: {refusal}");
    }
    let columns: Vec<(String, String)> = sqlx::query_as(
        "SELECT table_name::text, column_name::text FROM information_schema.columns
         WHERE table_schema NOT IN ('pg_catalog', 'information_schema')",
    )
    .fetch_all(&mut db)
    .await
    .unwrap();
    assert!(columns.len() > 30);
    for (view, column) in columns {
        let row =
            include_str!("../../docs/analytics.md").lines().find(|line| line.starts_with(&format!("| `{view}` |")));
        assert!(row.is_some_and(|row| row.contains(&format!("`{column}`"))), "{view}.{column} is not documented");
    }
}

#[tokio::test]
async fn a_node_starts_where_only_the_sql_role_cannot_be_made() {
    let mut service = Service::prepare(&[]).await;
    let name: String = sqlx::query_scalar("SELECT current_database()::text").fetch_one(&service.db).await.unwrap();
    let mut admin = PgConnection::connect(&postgres().url("postgres")).await.unwrap();
    let setup = format!(
        "CREATE ROLE {name} LOGIN PASSWORD 'plain'; ALTER DATABASE {name} OWNER TO {name};
         CREATE ROLE {name}_request NOLOGIN; GRANT {name}_request TO {name}"
    );
    admin.execute(setup.as_str()).await.unwrap();
    let mut url = url::Url::parse(&postgres().url(&name)).unwrap();
    url.set_username(&name).and(url.set_password(Some("plain"))).unwrap();
    service.set("database.url", url.as_str());
    service.restart().await;

    service.token(PlatformRole::Analyst).await.get("analytics/logins").await.is(200);
    let made = sqlx::query("SELECT FROM pg_roles WHERE rolname = $1").bind(format!("{name}_analytics"));
    assert!(made.fetch_optional(&mut admin).await.unwrap().is_none());
}
