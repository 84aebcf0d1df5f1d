//! Several cookies of one name, in either order.

use axum::{Router, routing::get};
use serde_json::json;
use tallygate_guard::{Guard, Identity};

use super::*;
use crate::support::{Reply, Service};

const FOREIGN: &str = "access_token=theirs; refresh_token=theirs";

fn both_orders(api: &Api, one: &str, other: &str) -> [Api; 2] {
    [format!("{one}; {other}"), format!("{other}; {one}")].map(|cookies| api.header("cookie", cookies))
}

/// The `Domain` of each refresh cookie that the reply clears.
fn cleared(reply: &Reply) -> Vec<Option<String>> {
    let all =
        reply.headers.get_all("set-cookie").iter().map(|line| cookie::Cookie::parse(line.to_str().unwrap()).unwrap());
    all.filter(|it| it.name_value() == ("refresh_token", "")).map(|it| it.domain().map(String::from)).collect()
}

#[tokio::test]
async fn another_applications_cookies_of_the_same_names_are_passed_over() {
    let service = Service::start().await;
    let ann = service.user(ANN).await;
    let guard = Guard::builder(&service.app().public_url).connect().await.unwrap();
    let guarded = application(Router::new().route("/", get(async |user: Identity| user.email)).layer(guard)).await;
    for browser in both_orders(&guarded, FOREIGN, &jar(&ann)) {
        assert_eq!(browser.get("/").await.is(200).text, ANN);
    }
    for browser in both_orders(&service, FOREIGN, &jar(&ann)) {
        for path in ["users/me", "auth/check", "/dashboard", "auth/refresh"] {
            browser.get(path).await.is(200);
        }
        browser.socket().await;
    }
    for browser in both_orders(&service, FOREIGN, &format!("refresh_token={}", ann.refresh_token)) {
        assert!(browser.get("auth/check").await.is(200).cookie("access_token").is_some());
    }
    let never_signed_in = service.header("cookie", FOREIGN).get("/dashboard").await.is(303);
    assert!(!never_signed_in.header("location").contains("session_expired"));
}

#[tokio::test]
async fn the_latest_sign_in_counts_and_signing_out_ends_the_earlier_one_too() {
    let service = Service::start().await;
    let earlier = service.user("bo@example.com").await;
    service.advance(1);
    let ann = service.user(ANN).await;
    service.advance(1);
    let earlier = earlier.refreshed().await;
    for browser in both_orders(&service, &jar(&earlier), &jar(&ann)) {
        assert_eq!(browser.get("users/me").await.is(200).str("user/email"), ANN);
    }
    for browser in both_orders(&service, &jar(&earlier), &format!("refresh_token={}", ann.refresh_token)) {
        assert_eq!(browser.get("auth/check").await.is(200).header("x-user-email"), ANN);
    }

    ann.post("auth/logout", json!({})).await.is(204);
    let [browser, _] = both_orders(&service, &jar(&earlier), &jar(&ann));
    browser.get("users/me").await.is(401);
    earlier.get("users/me").await.is(200);
    browser.post("auth/logout", json!({})).await.is(204);
    earlier.get("users/me").await.is(401);
}

#[tokio::test]
async fn after_cookies_domain_is_set_the_hosts_old_cookies_do_no_harm_and_are_cleared() {
    let service =
        Service::with(&[("http.public_url", "https://auth.example.com"), ("cookies.domain", "example.com")]).await;
    let old = service.user(ANN).await;
    let mut new = old.refreshed().await;
    for order in 0..2 {
        // Past the grace, so showing the old refresh token would end the session.
        service.advance(60);
        let reply = both_orders(&service, &jar(&old), &jar(&new))[order].get("auth/refresh").await.is(200);
        assert_eq!(cleared(&reply), [None]);
        let cookie = reply.cookie("refresh_token").unwrap();
        assert_eq!(cookie.domain(), Some("example.com"));
        new.refresh_token = cookie.value().into();
    }
    assert!(cleared(&with_cookies(&service, &new).get("auth/refresh").await.is(200)).is_empty());
    let signed_out = with_cookies(&service, &new).post("auth/logout", json!({})).await.is(204);
    assert_eq!(cleared(&signed_out), [Some("example.com".into()), None]);
}
