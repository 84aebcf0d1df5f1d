//! Real nginx, with the example's settings, in front of a toy application.

use axum::{Json, Router, http::HeaderMap};
use serde_json::{Value, json};
use tokio::{
    net::{TcpSocket, TcpStream},
    process::{Child, Command},
};

use super::serve;
use crate::support::{Api, Person, Service, eventually, process::nginx};

const IDENTITY: [&str; 4] = ["x-user-id", "x-user-email", "x-organization-id", "x-user-role"];

/// Answers with every value of each identity header.
async fn echo(headers: HeaderMap) -> Json<Value> {
    let values =
        |name| headers.get_all(name).iter().map(|it| String::from_utf8_lossy(it.as_bytes())).collect::<Vec<_>>();
    Json(json!(IDENTITY.map(values)))
}

/// The service, a client of nginx, and nginx itself, which ends when it is dropped.
async fn behind_nginx() -> (Service, Api, Child) {
    // Bound but not listening, which keeps the port free for nginx.
    let reserved = TcpSocket::new_v4().unwrap();
    reserved.set_reuseaddr(true).unwrap();
    reserved.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = reserved.local_addr().unwrap();
    let front = Api::new(&format!("http://{address}"));
    let service = Service::with(&[("http.allowed_origins", &front.url)]).await;
    let site = include_str!("../../../examples/proxies/nginx.conf")
        .replace("listen 127.0.0.1:8000", &format!("listen {address}"))
        .replace("http://127.0.0.1:8080/", &format!("{}/", service.url))
        .replace("http://127.0.0.1:3000;", &format!("{};", serve(Router::new().fallback(echo)).await.url));
    let mut nginx = Command::from(nginx(service.folder.path(), &site));
    let nginx = nginx.kill_on_drop(true).spawn().expect("nginx is missing; run scripts/setup");
    eventually("nginx", async || TcpStream::connect(address).await.ok()).await;
    (service, front, nginx)
}

fn with_cookies(api: &Api, person: &Person) -> Api {
    api.header("cookie", format!("access_token={}; refresh_token={}", person.access_token, person.refresh_token))
}

#[tokio::test]
async fn nginx_admits_a_signed_in_user_overwrites_forged_headers_and_refuses_after_logout() {
    let (service, front, _nginx) = behind_nginx().await;
    let (ann, loner) = (service.owner("ann@example.com", "Example").await, service.user("zoë@example.com").await);
    let forger = IDENTITY.iter().fold(front.clone(), |api, name| api.header(name, "forged"));
    forger.get("/").await.is(401);
    forger.get("/_tallygate").await.is(404);

    let expected = json!([[ann.id], [ann.email], [ann.organization_id], ["owner"]]);
    assert_eq!(with_cookies(&forger, &ann).get("/").await.is(200).body, expected);
    assert_eq!(forger.bearer(&ann.access_token).post("/orders", json!({"count": 1})).await.is(200).body, expected);
    assert_eq!(with_cookies(&forger, &loner).get("/").await.is(200).body, json!([[loner.id], [loner.email], [], []]));

    ann.post("auth/logout", json!({})).await.is(204);
    with_cookies(&front, &ann).get("/").await.is(401);
}

#[tokio::test]
async fn through_nginx_an_access_cookie_is_renewed_when_it_is_nearly_spent_expired_or_gone() {
    let (service, front, _nginx) = behind_nginx().await;
    let ann = service.user("ann@example.com").await;
    let browser = with_cookies(&front, &ann);
    service.advance(5 * 60);
    assert!(browser.get("/").await.is(200).headers.get("set-cookie").is_none());

    let only_refresh = front.header("cookie", format!("refresh_token={}", ann.refresh_token));
    for (seconds, browser) in [(1, &browser), (15 * 60, &browser), (0, &only_refresh)] {
        service.advance(seconds);
        let reply = browser.get("/").await.is(200);
        let renewed = reply.cookie("access_token").unwrap();
        assert!(renewed.http_only() == Some(true) && reply.cookie("refresh_token").is_none());
        service.bearer(renewed.value()).get("users/me").await.is(200);
    }
    front.bearer(&ann.access_token).get("/").await.is(401);
    assert!(service.events("SESSION_REFRESHED").await.is_empty());
}

#[tokio::test]
async fn a_browser_is_sent_to_the_login_page_with_its_whole_way_back() {
    let (service, front, _nginx) = behind_nginx().await;
    let (page, login) = ("/reports?a=1&b=x%26y+z", format!("{}/login", service.app().public_url));
    let sent = front.header("accept", "text/html,*/*").get(page).await.is(302);
    let target = url::Url::parse(sent.header("location")).unwrap();
    assert!(target.as_str().starts_with(&login));
    assert_eq!(target.query_pairs().collect::<Vec<_>>(), [("redirect".into(), format!("{}{page}", front.url).into())]);

    // As Caddy and Traefik ask, for a host that is not allowed.
    let proxy = service.header("x-forwarded-proto", "https").header("x-forwarded-host", "other.example.com");
    let (proxy, check) = (proxy.header("x-forwarded-uri", page), "auth/check?redirect_browsers=true");
    assert_eq!(proxy.header("accept", "text/html").get(check).await.is(302).header("location"), login);
    proxy.get(check).await.fails(401, "UNAUTHORIZED");
}
