//! The socket's messages.

use serde_json::json;

use crate::support::{PASSWORD, Service};

#[tokio::test]
async fn a_socket_is_accepted_by_cookie_or_by_its_first_message() {
    let service = Service::start().await;
    let ann = service.user("ann@example.com").await;
    let ready = json!({"type": "ready", "session_id": ann.session_id});
    let browser = service.header("cookie", format!("access_token={}", ann.access_token));
    assert_eq!(browser.header("origin", &service.url).try_socket().await.unwrap().next().await, ready);
    let refused = browser.header("origin", "https://elsewhere.example").try_socket().await.err().unwrap();
    assert!(refused.to_string().contains("403"), "{refused}");

    for (first, answer) in [
        (json!({"type": "auth", "token": ann.access_token}), ready),
        (json!({"type": "auth", "token": ann.refresh_token}), json!({"close": 4400})),
        (json!("hello"), json!({"close": 4400})),
    ] {
        let mut socket = service.try_socket().await.unwrap();
        socket.send(first).await;
        assert_eq!(socket.next().await, answer);
    }
}

#[tokio::test]
async fn a_socket_outlives_its_token_but_an_expired_token_opens_none() {
    let service = Service::with(&[("http.heartbeat", "1s")]).await;
    let ann = service.user("ann@example.com").await;
    let mut socket = ann.socket().await;

    service.advance(15 * 60);

    assert_eq!(ann.try_socket().await.unwrap().next().await, json!({"close": 4400}));
    assert_eq!(socket.next().await, json!({"type": "heartbeat"}));
    service.advance(15 * 60 + 1);
    ann.get("users/me").await.fails(401, "SESSION_EXPIRED");
    service.advance(7 * 86_400);
    assert_eq!(socket.invalidation().await, "expired");
}

#[tokio::test]
async fn a_tab_that_slept_through_the_end_learns_of_it_on_connecting() {
    let service = Service::start().await;
    let ann = service.user("ann@example.com").await;
    ann.post("auth/logout", json!({})).await.is(204);
    service.advance(3600);
    assert_eq!(ann.try_socket().await.unwrap().invalidation().await, "logout");
}

#[tokio::test]
async fn sockets_hear_of_other_sessions_and_of_each_way_that_their_own_ends() {
    let service = Service::with(&[("sessions.max_per_user", "2"), ("sessions.idle_ends_session", "true")]).await;
    let mut oldest = service.user("ann@example.com").await.socket().await;
    service.advance(1);
    let second = service.sign_in("ann@example.com").await;
    assert_eq!(oldest.next().await, json!({"type": "sessions_changed"}));
    let third = service.sign_in("ann@example.com").await;
    assert_eq!(oldest.invalidation().await, "evicted");

    let mut socket = second.socket().await;
    second.refreshed().await;
    service.advance(31);
    service.refresh(&second.refresh_token).await.fails(401, "INVALID_TOKEN");
    assert_eq!(socket.invalidation().await, "token_reuse");

    let mut socket = third.socket().await;
    let changed =
        third.post("users/me/password", json!({"current_password": PASSWORD, "new_password": PASSWORD})).await;
    assert_eq!(socket.invalidation().await, "password_changed");

    let mut socket = service.bearer(&changed.is(200).str("access_token")).socket().await;
    service.advance(31 * 60);
    assert_eq!(socket.invalidation().await, "idle");
}

#[tokio::test]
async fn a_node_that_stops_tells_its_sockets_to_reconnect() {
    let mut service = Service::start().await;
    let mut socket = service.user("ann@example.com").await.socket().await;
    let (_, closed) = tokio::join!(service.nodes.pop().unwrap().stop(), socket.next());
    assert_eq!(closed, json!({"close": 1012}));
}
