//! Webhooks are signed, filtered, in order, retried, and sent again only on request.

use std::sync::{
    Arc,
    atomic::{AtomicU16, Ordering},
};

use axum::http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use serde_json::{Map, Value, json};
use tallygate::{
    bus::{STREAM, webhooks},
    config::{Settings, Sources},
};

use super::{messages, positions, python};
use crate::support::{Service, eventually};

const SECRET: &str = "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
const NEXT_SECRET: &str = "whsec_YW5vdGhlciBrZXkgb2YgMjQgYnl0ZXMh";

#[derive(Default)]
struct Receiver {
    requests: Mutex<Vec<Value>>,
    status: AtomicU16,
}

impl Receiver {
    /// Returns its URL too.
    async fn start() -> (Arc<Self>, String) {
        let receiver = Arc::new(Self { status: 204.into(), ..Self::default() });
        let shared = receiver.clone();
        let router = axum::Router::new().fallback(async move |headers: HeaderMap, body: String| {
            let headers = headers.iter().map(|(name, value)| (name.to_string(), value.to_str().unwrap().into()));
            let status = StatusCode::from_u16(shared.status.load(Ordering::SeqCst)).unwrap();
            shared.requests.lock().push(json!({"headers": headers.collect::<Map<_, _>>(), "body": body}));
            (status, [("location", "/moved")])
        });
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook?key=hush", listener.local_addr().unwrap());
        tokio::spawn(async move { axum::serve(listener, router).await });
        (receiver, url)
    }

    fn events(&self) -> Vec<Value> {
        self.requests.lock().iter().map(|sent| serde_json::from_str(sent["body"].as_str().unwrap()).unwrap()).collect()
    }
}

async fn status_when(service: &Service, ready: impl Fn(&webhooks::Status) -> bool) -> webhooks::Status {
    let app = service.app();
    app.store.seal_all().await.unwrap();
    eventually("the webhooks", async || {
        let mut all = webhooks::status(&app.settings, &app.store).await.unwrap();
        all.iter().all(&ready).then(|| all.remove(0))
    })
    .await
}

async fn delivered(service: &Service) {
    status_when(service, |status| status.lag == 0).await;
}

#[tokio::test]
async fn two_nodes_send_each_wanted_event_once_in_order_signed_and_as_nats_carries_it() {
    let ((all, all_url), (some, some_url)) = (Receiver::start().await, Receiver::start().await);
    let mut service = Service::with(&[
        ("webhooks.all.url", &all_url),
        ("webhooks.all.secret", &format!("{SECRET} {NEXT_SECRET}")),
        ("webhooks.some.url", &some_url),
        ("webhooks.some.secret", SECRET),
        ("webhooks.some.types", "login_failed, USER_REGISTERED"),
    ])
    .await;
    let other = service.add_node().await;
    service.owner("ann@example.com", "Example").await;
    other.login("ann@example.com", "wrong").await.is(401);
    service.fill_log(20).await;
    delivered(&service).await;

    let published = async || Some(messages(&service, STREAM).await).filter(|m| m.len() >= all.events().len());
    assert_eq!(all.events(), eventually("the relay", published).await);
    assert_eq!(
        some.events().iter().map(|event| &event["type"]).collect::<Vec<_>>(),
        ["USER_REGISTERED", "LOGIN_FAILED"]
    );
    let requests = json!(*all.requests.lock()).to_string();
    assert!(!requests.contains("ann@example.com"));
    let file = service.scratch_file("requests.json", &requests);
    for secret in [SECRET, NEXT_SECRET] {
        let verified = python(&["tests/peers/check_webhooks.py", secret, &file]).await.ok();
        assert_eq!(verified.trim(), all.events().len().to_string());
    }
    let file = service.scratch_file("requests.json", &requests.replace("wrong_password", "unknown_email"));
    python(&["tests/peers/check_webhooks.py", SECRET, &file]).await.fails("No matching signature");
}

#[tokio::test]
async fn a_failing_event_is_retried_ever_later_and_holds_back_those_after_it() {
    let (receiver, url) = Receiver::start().await;
    let service = Service::with(&[("webhooks.siem.url", &url), ("webhooks.siem.secret", SECRET)]).await;
    receiver.status.store(500, Ordering::SeqCst);
    service.fill_log(3).await;
    for (attempts, wait, next_answer) in [(1, 1, 500), (2, 2, 307), (3, 4, 200)] {
        let status = status_when(&service, |status| status.attempts == attempts).await;
        assert_eq!(((status.retry_at.unwrap() - service.now()).num_seconds(), status.position), (wait, 0));
        let text = service.cli(&["webhooks", "status"]).await.ok();
        assert!(text.contains("position 1 was not delivered") && !text.contains("hush"), "{text}");
        receiver.status.store(next_answer, Ordering::SeqCst);
        service.advance(wait);
    }
    delivered(&service).await;
    assert_eq!(positions(&receiver.events()), [1, 1, 1, 1, 2, 3]);
    let ids: Vec<_> = receiver.requests.lock().iter().map(|sent| sent["headers"]["webhook-id"].clone()).collect();
    assert!(ids[0] == ids[3] && ids[3] != ids[4], "{ids:?}");
    assert_eq!(service.cli(&["webhooks", "status", "--json"]).await.json()["webhooks"][0]["error"], Value::Null);
}

#[tokio::test]
async fn only_a_replay_sends_events_again() {
    let (receiver, url) = Receiver::start().await;
    let mut service = Service::start().await;
    service.fill_log(2).await;
    service.settle().await;
    let without = service.env.clone();
    service.set("webhooks.siem.url", &url);
    service.set("webhooks.siem.secret", service.cli(&["webhooks", "secret"]).await.ok().trim());
    service.restart().await;
    service.fill_log(2).await;
    delivered(&service).await;

    service.cli(&["projections", "rebuild"]).await.ok();
    service.restart().await;
    service.fill_log(1).await;
    delivered(&service).await;
    assert_eq!(positions(&receiver.events()), [3, 4, 5]);

    service.cli(&["webhooks", "replay", "siem", "--from", "2"]).await.ok();
    delivered(&service).await;
    assert_eq!(positions(&receiver.events()), [3, 4, 5, 2, 3, 4, 5]);
    service.cli(&["webhooks", "replay", "siem", "--from", "7"]).await.fails("choose 1 to 6");
    service.cli(&["webhooks", "replay", "seim", "--from", "1"]).await.fails("there is no webhook `seim`");
    service.cli(&["webhooks", "forget", "siem"]).await.fails("still in the settings");
    service.env = without;
    service.cli(&["webhooks", "forget", "siem"]).await.ok();
    assert_eq!(service.cli(&["webhooks", "status"]).await.ok().trim(), "No webhooks.");
}

#[test]
fn a_webhook_that_cannot_work_is_refused_at_start_and_its_secrets_are_masked() {
    let load = |key: &str, value: &str| {
        let env = [("URL", "https://example.com/hook?key=hush"), ("SECRET", SECRET), (key, value)];
        let env = env.map(|(key, value)| (format!("TALLYGATE_WEBHOOKS__SIEM__{key}"), value.to_owned()));
        Settings::load(&Sources { file: None, env: env.into() }).map_err(|error| format!("{error:#}"))
    };
    for (key, value, problem) in [
        ("URL", "ftp://example.com", "webhooks.siem.url"),
        ("SECRET", "", "webhooks.siem.secret"),
        ("SECRET", "whsec_hush", "24 to 64 bytes"),
        ("TYPES", "LOGIN_FAILD", "did you mean LOGIN_FAILED"),
        ("TIMEOUT", "5m", "1s to 30s"),
        ("TYPE", "LOGIN_FAILED", "did you mean webhooks.siem.types"),
    ] {
        let message = load(key, value).unwrap_err();
        assert!(message.contains(problem) && !message.contains("hush"), "{message}");
    }
    let printed = load("TIMEOUT", "5s").unwrap().masked().unwrap().to_string();
    assert!(
        printed.contains("example.com/hook") && !printed.contains("hush") && !printed.contains(SECRET),
        "{printed}"
    );
}
