//! Work past a bound is refused at once, and session checks go on.

use futures_util::{StreamExt, stream::FuturesUnordered};
use sqlx::Executor;

use crate::support::{Metrics, PASSWORD, Service, eventually};

const MONITORED: (&str, &str) = ("metrics.listen", "127.0.0.1:0");

async fn refusals(service: &Service, bound: &str) -> f64 {
    Metrics::at(service.nodes[0].metrics_address).await.of(&format!(r#"overload_refusals_total{{bound="{bound}"}}"#))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_of_logins_is_shed_and_counts_as_no_failure() {
    let service = Service::with(&[MONITORED, ("hashing.workers", "1"), ("hashing.queue", "2")]).await;
    let (ann, bo) = (service.user("ann@example.com").await, service.user("bo@example.com").await);
    let mut flood: FuturesUnordered<_> = (0..100).map(|_| service.login(&bo.email, PASSWORD)).collect();
    let mut shed = 0;
    while let Some(reply) = flood.next().await {
        if reply.status != 200 {
            assert_eq!(reply.fails(503, "UNAVAILABLE").header("retry-after"), "1");
            shed += 1;
        }
        ann.get("auth/check").await.is(200);
    }
    assert!((1..100).contains(&shed), "{shed}");
    assert_eq!(refusals(&service, "hash_queue").await, f64::from(shed));
    assert!(service.events("LOGIN_FAILED").await.is_empty());
    service.sign_in(&bo.email).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_that_wait_for_the_database_are_bounded_and_leave_the_node_current() {
    let service = Service::with(&[MONITORED, ("database.max_connections", "5")]).await;
    let ann = service.user("ann@example.com").await;
    ann.get("auth/check").await.is(200);
    let mut jam = service.db.begin().await.unwrap();
    jam.execute("LOCK tallygate.snapshots").await.unwrap();
    let mut flood: FuturesUnordered<_> = (0..400).map(|_| service.refresh(&ann.refresh_token)).collect();
    // All but one command for each of the five connections are answered while the jam lasts.
    while flood.len() > 5 {
        flood.next().await.unwrap().fails(503, "UNAVAILABLE");
    }
    eventually("the node to be ready", async || (service.get("/readyz").await.status == 200).then_some(())).await;
    eventually("a session check", async || (ann.get("auth/check").await.status == 200).then_some(())).await;
    drop(jam);
    flood.for_each(async |reply| assert!(matches!(reply.status, 200 | 503), "{reply:?}")).await;
    assert!(refusals(&service, "commands").await > 0.0);
    ann.refreshed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_past_the_limit_get_503_until_one_closes() {
    let service = Service::with(&[MONITORED, ("http.max_connections", "4")]).await;
    let (address, ann) = (service.nodes[0].metrics_address, service.user("ann@example.com").await);
    Metrics::reach(address, "connections", 0.0).await;
    let sockets = futures_util::future::join_all((0..4).map(|_| ann.socket())).await;
    let refused = service.login(&ann.email, PASSWORD).await.fails(503, "UNAVAILABLE");
    assert_eq!((refused.header("retry-after"), refusals(&service, "connections").await), ("1", 1.0));
    drop(sockets);
    Metrics::reach(address, "connections", 0.0).await;
    service.sign_in(&ann.email).await;
}
