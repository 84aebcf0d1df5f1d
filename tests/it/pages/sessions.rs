//! Someone who uses only the pages stays signed in for as long as they keep coming.

use super::EMAIL;
use crate::support::{Api, Service};

const DAY: i64 = 86_400;

fn holding(service: &Service, refresh_token: &str) -> Api {
    service.header("cookie", format!("refresh_token={refresh_token}"))
}

#[tokio::test]
async fn visits_to_the_pages_extend_the_session_and_a_proxys_checks_do_not() {
    let service = Service::start().await;
    let (mut token, proxied) = (service.user(EMAIL).await.refresh_token, service.sign_in(EMAIL).await.refresh_token);
    assert!(holding(&service, &token).get("/dashboard").await.is(200).cookie("refresh_token").is_none());
    service.advance(5 * DAY);
    assert!(holding(&service, &proxied).get("auth/check").await.is(200).cookie("refresh_token").is_none());
    for (path, status) in [("/dashboard", 200), ("/login", 303), ("/settings/security", 200)] {
        let cookie = holding(&service, &token).get(path).await.is(status).cookie("refresh_token").unwrap();
        assert_eq!(cookie.max_age().unwrap().whole_days(), 7);
        token = cookie.value().into();
        service.advance(5 * DAY);
    }
    holding(&service, &proxied).get("auth/check").await.is(401);
    service.advance(3 * DAY);
    let lapsed = holding(&service, &token).get("/dashboard").await.is(303);
    assert!(lapsed.header("location").starts_with("/login?session_expired=true"));
}

#[tokio::test]
async fn tabs_that_open_together_get_one_successor_and_a_prefetch_gets_none() {
    let service = Service::start().await;
    let browser = holding(&service, &service.user(EMAIL).await.refresh_token);
    service.advance(DAY);
    assert!(
        browser.header("sec-purpose", "prefetch").get("/dashboard").await.is(200).cookie("refresh_token").is_none()
    );
    let (one, two) = tokio::join!(browser.get("/dashboard"), browser.get("/settings/security"));
    let after_a_lost_reply = browser.get("/dashboard").await;
    let [one, two, three] = [one, two, after_a_lost_reply].map(|page| page.is(200).cookie("refresh_token").unwrap());
    assert!(one.value() == two.value() && two.value() == three.value());
    assert_eq!(service.events("SESSION_REFRESHED").await.len(), 1);
}

#[tokio::test]
async fn a_page_revives_no_session_that_has_ended() {
    let service = Service::with(&[("sessions.idle_ends_session", "true")]).await;
    let (idle, revoked) = (service.user(EMAIL).await, service.sign_in(EMAIL).await);
    idle.delete(&format!("users/me/sessions/{}", revoked.session_id)).await.is(204);
    service.advance(DAY);
    for person in [idle, revoked] {
        let page = holding(&service, &person.refresh_token).get("/forgot-password").await.is(200);
        assert!(page.cookie("refresh_token").is_none() && page.cookie("access_token").is_none());
    }
}
