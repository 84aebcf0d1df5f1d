//! How long tokens and sessions last, and how they rotate.

use sqlx::{Connection, Executor, PgConnection};

use super::*;
use crate::support::{eventually, postgres};

const LONG_ACCESS: (&str, &str) = ("sessions.access_ttl", "1d");

#[tokio::test]
async fn an_access_token_lasts_fifteen_minutes() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    service.get("users/me").await.fails(401, "UNAUTHORIZED");
    service.advance(15 * MINUTE - 1);
    ann.get("users/me").await.is(200);
    service.advance(1);
    ann.get("users/me").await.fails(401, "INVALID_TOKEN");
    ann.refreshed().await.get("users/me").await.is(200);
}

#[tokio::test]
async fn a_refresh_token_lasts_seven_days_from_its_issue_or_thirty_when_remembered() {
    let service = Service::start().await;
    service.user(ANN).await;
    for (remember_me, lifetime) in [(false, 7 * DAY), (true, 30 * DAY)] {
        let form = json!({"email": ANN, "password": PASSWORD, "remember_me": remember_me});
        let mut reply = service.post("auth/login", form).await.is(200);
        for _ in 0..2 {
            assert_eq!(reply.cookie("refresh_token").unwrap().max_age().unwrap().whole_seconds(), lifetime);
            service.advance(lifetime - 1);
            reply = service.refresh(&reply.str("refresh_token")).await.is(200);
        }
        service.advance(lifetime);
        service.refresh(&reply.str("refresh_token")).await.fails(401, "TOKEN_EXPIRED");
    }
}

#[tokio::test]
async fn a_replaced_token_gives_the_current_one_for_thirty_seconds_and_then_ends_the_session() {
    let mut service = Service::start().await;
    let other = service.add_node().await;
    let first = service.user(ANN).await;
    let second = first.refreshed().await;
    assert_ne!(first.refresh_token, second.refresh_token);
    assert_eq!(other.refresh(&first.refresh_token).await.is(200).str("refresh_token"), second.refresh_token);
    service.advance(10);
    let third = second.refreshed().await;
    service.advance(20);
    assert_eq!(first.refreshed().await.refresh_token, third.refresh_token);

    service.advance(1);

    assert_eq!(second.refreshed().await.refresh_token, third.refresh_token);
    for reused_then_current in [&first, &third] {
        service.refresh(&reused_then_current.refresh_token).await.fails(401, "INVALID_TOKEN");
    }
    third.get("users/me").await.fails(401, "INVALID_TOKEN");
    assert_eq!(recorded(&service, "SESSION_ENDED", "reason").await, ["token_reuse"]);
}

#[tokio::test]
async fn a_forged_refresh_token_ends_nothing() {
    let service = Service::start().await;
    let old = service.user(ANN).await;
    let ann = old.refreshed().await;
    service.advance(MINUTE);
    for index in [0, 30, 41, 60] {
        let mut forged = old.refresh_token.clone();
        forged.replace_range(index..=index, if &old.refresh_token[index..=index] == "B" { "C" } else { "B" });
        service.refresh(&forged).await.fails(401, "INVALID_TOKEN");
        service.post("auth/logout", json!({"refresh_token": forged})).await.is(204);
    }
    ann.refreshed().await.get("users/me").await.is(200);
}

#[tokio::test]
async fn tabs_that_refresh_at_once_with_one_cookie_all_get_the_same_successor() {
    let mut service = Service::start().await;
    let other = service.add_node().await;
    let cookie = format!("refresh_token={}", service.user(ANN).await.refresh_token);
    let tabs = [service.header("cookie", &cookie), other.header("cookie", &cookie)];
    let replies = at_once([&tabs[0], &tabs[1]], "auth/refresh", vec![json!({}); 20]).await;
    let successor = replies[0].cookie("refresh_token").unwrap();
    for reply in replies.into_iter().chain([tabs[0].get("auth/refresh").await]).map(|reply| reply.is(200)) {
        assert!(reply["access_token"].is_null() && reply["refresh_token"].is_null());
        assert_eq!(reply.cookie("refresh_token").unwrap(), successor);
        service.bearer(reply.cookie("access_token").unwrap().value()).get("users/me").await.is(200);
    }
    assert_eq!(service.events("SESSION_REFRESHED").await.len(), 1);
}

#[tokio::test]
async fn a_refresh_while_the_database_is_down_is_a_503_that_signs_nobody_out() {
    let service = Service::start().await;
    let tab = service.header("cookie", format!("refresh_token={}", service.user(ANN).await.refresh_token));
    let name: String = sqlx::query_scalar("SELECT current_database()::text").fetch_one(&service.db).await.unwrap();
    let mut admin = PgConnection::connect(&postgres().url("postgres")).await.unwrap();
    let allow = |allowed: bool| format!("ALTER DATABASE {name} ALLOW_CONNECTIONS {allowed}");
    admin.execute(allow(false).as_str()).await.unwrap();
    let gone = "SELECT count(pg_terminate_backend(pid)) = 0 FROM pg_stat_activity WHERE datname = $1";
    eventually("the connections to end", async || {
        sqlx::query_scalar::<_, bool>(gone).bind(&name).fetch_one(&mut admin).await.unwrap().then_some(())
    })
    .await;

    let refused = tab.get("auth/refresh").await.fails(503, "UNAVAILABLE");
    assert!(refused.headers.contains_key("retry-after") && !refused.headers.contains_key("set-cookie"));

    admin.execute(allow(true).as_str()).await.unwrap();
    let served = async || Some(tab.get("auth/refresh").await).filter(|reply| reply.status != 503);
    eventually("the node to reconnect", served).await.is(200);
}

#[tokio::test]
async fn thirty_idle_minutes_stop_the_access_token_until_a_refresh() {
    let service = Service::with(&[LONG_ACCESS]).await;
    let ann = service.user(ANN).await;
    for activity in ["users/me", "auth/check", "users/me"] {
        service.advance(30 * MINUTE);
        ann.get(activity).await.is(200);
    }
    service.advance(30 * MINUTE + 1);
    for _ in 0..2 {
        ann.get("users/me").await.fails(401, "SESSION_EXPIRED");
    }
    ann.refreshed().await.get("users/me").await.is(200);
}

#[tokio::test]
async fn thirty_idle_minutes_end_the_session_where_the_operator_chose_that() {
    let service = Service::with(&[("sessions.idle_ends_session", "true")]).await;
    let mut ann = service.user(ANN).await;
    service.advance(10 * MINUTE);
    ann.get("users/me").await.is(200);
    for _ in 0..2 {
        service.advance(30 * MINUTE);
        ann = ann.refreshed().await;
    }
    service.advance(30 * MINUTE + 1);
    let tab = service.header("cookie", format!("refresh_token={}", ann.refresh_token));
    tab.get("auth/check").await.is(401);
    assert_eq!(
        tab.get("auth/refresh").await.fails(401, "SESSION_EXPIRED").cookie("refresh_token").unwrap().value(),
        ""
    );
    assert_eq!(recorded(&service, "SESSION_ENDED", "reason").await, ["idle"]);
}

#[tokio::test]
async fn a_token_is_judged_as_ended_then_idle_then_expired() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    service.advance(30 * MINUTE);
    ann.get("users/me").await.fails(401, "INVALID_TOKEN");
    service.advance(1);
    ann.get("users/me").await.fails(401, "SESSION_EXPIRED");
    ann.post("auth/logout", json!({})).await.is(204);
    ann.get("users/me").await.fails(401, "INVALID_TOKEN");
}

#[tokio::test]
async fn the_sixth_session_ends_the_least_recently_active() {
    let service = Service::start().await;
    let mut sessions = vec![service.user(ANN).await];
    for _ in 1..5 {
        service.advance(1);
        sessions.push(service.sign_in(ANN).await);
    }
    service.advance(1);
    assert_eq!(sessions[0].get("users/me/sessions").await.is(200)["sessions"].as_array().unwrap().len(), 5);

    sessions.push(service.sign_in(ANN).await);

    for (n, session) in sessions.iter().enumerate() {
        session.get("users/me").await.is(if n == 1 { 401 } else { 200 });
    }
    assert_eq!(recorded(&service, "SESSION_ENDED", "reason").await, ["evicted"]);
}

#[tokio::test]
async fn logins_at_once_leave_five_sessions() {
    let mut service = Service::start().await;
    let other = service.add_node().await;
    service.user(ANN).await;
    let logins = at_once([&service, &other], "auth/login", vec![json!({"email": ANN, "password": PASSWORD}); 12]).await;
    assert_eq!(count(&logins, 200), 12);
    assert_eq!(service.events("SESSION_STARTED").await.len() - service.events("SESSION_ENDED").await.len(), 5);
}

#[tokio::test]
async fn logout_takes_any_of_the_tokens_and_always_clears_the_cookies() {
    let service = Service::start().await;
    service.user(ANN).await;
    for way in ["bearer", "access_token", "refresh_token", "body"] {
        let ann = service.sign_in(ANN).await;
        let (client, body) = match way {
            "bearer" => (service.bearer(&ann.access_token), json!({})),
            "access_token" => (service.header("cookie", format!("{way}={}", ann.access_token)), json!({})),
            "refresh_token" => (service.header("cookie", format!("{way}={}", ann.refresh_token)), json!({})),
            _ => (Api::clone(&service), json!({"refresh_token": ann.refresh_token})),
        };
        for _ in 0..2 {
            let out = client.post("auth/logout", body.clone()).await.is(204);
            assert!(
                ["access_token", "refresh_token"].iter().all(|name| out
                    .cookie(name)
                    .unwrap()
                    .max_age()
                    .unwrap()
                    .is_zero())
            );
        }
        ann.get("users/me").await.fails(401, "INVALID_TOKEN");
        assert_eq!(service.refresh(&ann.refresh_token).await.is(401)["message"], "Refresh token has been revoked");
    }
    service.post("auth/logout", json!({})).await.is(204);
}

#[tokio::test]
async fn a_user_lists_and_ends_their_own_sessions_and_nobody_elses() {
    let service = Service::start().await;
    let (there, bo) = (service.user(ANN).await, service.user("bo@example.com").await);
    service.advance(1);
    let agent = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0";
    let here = service.header("user-agent", agent).ip("203.0.113.7").sign_in(ANN).await;
    let listed = here.get("users/me/sessions").await.is(200);
    let shown = ["id", "current", "browser", "ip"].map(|field| listed["sessions"][0][field].clone());
    assert_eq!(json!(shown), json!([here.session_id, true, "Firefox", "203.0.113.7"]));
    assert_eq!(service.mail(ANN, "new_device").await.len(), 1);

    here.delete(&format!("users/me/sessions/{}", bo.session_id)).await.fails(404, "NOT_FOUND");
    here.delete("users/me/sessions?except_current=true").await.is(204);

    for (person, status) in [(&there, 401), (&here, 200), (&bo, 200)] {
        person.get("users/me").await.is(status);
    }
    service.header("user-agent", agent).sign_in(ANN).await;
    assert_eq!(service.mail(ANN, "new_device").await.len(), 1, "a known device is no news");
}

#[tokio::test]
async fn a_proxys_check_renews_the_access_cookie_in_its_last_ten_minutes_and_rotates_nothing() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    let tab =
        service.header("cookie", format!("access_token={}; refresh_token={}", ann.access_token, ann.refresh_token));
    for (wait, renewed) in [(5 * MINUTE, false), (1, true), (HOUR, true)] {
        service.advance(wait);
        let checked = tab.get("auth/check").await.is(200);
        assert_eq!((checked.header("x-user-id"), checked.header("x-user-email")), (ann.id.as_str(), ANN));
        assert_eq!((checked.cookie("access_token").is_some(), checked.cookie("refresh_token")), (renewed, None));
    }
    assert!(service.events("SESSION_REFRESHED").await.is_empty());
}
