//! The event store's promises.

use futures_util::future::join_all;
use serde_json::json;
use sqlx::Executor;
use tallygate::{
    crypto::chain,
    domain::Authority,
    store::{Change, NewEvent, Store, StoreError, log},
};
use uuid::Uuid;

use crate::support::{PASSWORD, Service, eventually};

/// A harmless event on a stream of its own.
pub fn notice(id: Uuid, version: &str) -> NewEvent {
    NewEvent {
        stream: "notice",
        id,
        sequence: 1,
        event_type: "MASTER_KEY_ROTATED".into(),
        event_version: version.into(),
        payload: json!({"type": "MASTER_KEY_ROTATED"}).to_string(),
        metadata: json!({"at": "2026-03-01T12:00:00Z", "actor": id}).to_string(),
    }
}

pub fn change(events: Vec<NewEvent>) -> Change {
    Change { events, effects: Vec::new() }
}

async fn count(service: &Service, rows: &str) -> i64 {
    sqlx::query_scalar(&format!("SELECT count(*) FROM tallygate.{rows}")).fetch_one(&service.db).await.unwrap()
}

#[tokio::test]
async fn the_log_and_the_chain_refuse_every_change_even_from_a_superuser() {
    let service = Service::start().await;
    service.user("ann@example.com").await;
    for change in [
        "UPDATE tallygate.events SET event_type = 'X'",
        "DELETE FROM tallygate.events",
        "TRUNCATE tallygate.events",
        "UPDATE tallygate.chain SET hash = ''",
        "DELETE FROM tallygate.chain",
        "TRUNCATE tallygate.chain",
    ] {
        let error = service.db.execute(change).await.unwrap_err().to_string();
        assert!(error.contains("append-only"), "{change}: {error}");
    }
}

#[tokio::test]
async fn a_conflict_on_one_stream_commits_nothing_to_any() {
    let service = Service::start().await;
    let (store, taken, free) = (&service.app().store, Uuid::new_v4(), Uuid::new_v4());
    store.commit(change(vec![notice(taken, "1")])).await.unwrap();

    let outcome = store.commit(change(vec![notice(free, "1"), notice(taken, "1")])).await;

    assert!(matches!(outcome, Err(StoreError::Conflict)));
    assert_eq!(count(&service, &format!("events WHERE aggregate_id = '{free}'")).await, 0);
}

#[tokio::test]
async fn twenty_registrations_of_one_address_at_once_make_one_account() {
    let mut service = Service::start().await;
    let nodes = [service.clone(), service.add_node().await];
    let form = json!({"email": "ann@example.com", "password": PASSWORD, "name": "Ann", "company_name": "Example"});

    let replies = join_all(nodes.iter().cycle().take(20).map(|node| node.post("auth/register", form.clone()))).await;

    let (made, refused): (Vec<_>, Vec<_>) = replies.into_iter().partition(|reply| reply.status == 201);
    assert_eq!(made.len(), 1);
    refused.into_iter().for_each(|reply| drop(reply.fails(409, "EMAIL_EXISTS")));
    for event_type in ["USER_REGISTERED", "ORGANIZATION_CREATED"] {
        let events = service.events(event_type).await;
        assert_eq!((events.len(), &events[0]["organization_id"]), (1, &made[0]["user"]["organization_id"]));
    }
    assert_eq!(service.mail("ann@example.com", "confirm").await.len(), 1);
    assert_eq!(count(&service, "secrets").await, 1);
}

#[tokio::test]
async fn a_login_that_races_a_reset_leaves_no_session() {
    let service = Service::with(&[("lockout.attempts", "0"), ("hashing.workers", "4")]).await;
    let ann = service.user("ann@example.com").await;
    let mut password = PASSWORD.to_owned();
    for round in 0..5 {
        service.post("auth/forgot-password", json!({"email": ann.email})).await.is(200);
        let (token, new) = (service.mailed_token(&ann.email, "reset").await, format!("Harbour-Kettle-Plum-{round}"));
        let logins = || join_all((0..3).map(|_| service.login(&ann.email, &password)));
        let reset = service.post("auth/reset-password", json!({"token": token, "new_password": new}));

        let (before, reset, after) = tokio::join!(logins(), reset, logins());

        reset.is(200);
        for login in before.into_iter().chain(after) {
            match login["access_token"].as_str() {
                Some(token) => service.bearer(token).get("users/me").await.fails(401, "INVALID_TOKEN"),
                None => login.fails(401, "INVALID_CREDENTIALS"),
            };
        }
        service.settle().await;
        assert_eq!(count(&service, "sessions WHERE ended_at IS NULL").await, 0);
        assert_eq!(count(&service, "secrets").await, 1, "the replaced hash is deleted");
        password = new;
    }
}

#[tokio::test]
async fn an_event_that_commits_after_a_later_one_is_still_projected() {
    let service = Service::start().await;
    let (store, slow, quick) = (&service.app().store, Uuid::new_v4(), Uuid::new_v4());
    let mut open = service.db.begin().await.unwrap();
    store.commit_on(&mut *open, change(vec![notice(slow, "1")])).await.unwrap();
    store.commit(change(vec![notice(quick, "1")])).await.unwrap();
    assert_eq!(service.events("MASTER_KEY_ROTATED").await.len(), 1, "an open transaction holds nothing up");

    open.commit().await.unwrap();

    let events = service.events("MASTER_KEY_ROTATED").await;
    assert_eq!(events.iter().map(|event| &event["actor"]).collect::<Vec<_>>(), [&json!(quick), &json!(slow)]);
}

#[tokio::test]
async fn two_nodes_seal_one_chain_with_no_holes_and_each_stream_in_order() {
    let mut service = Service::with(&[("lockout.attempts", "0")]).await;
    let nodes = [service.clone(), service.add_node().await];
    service.user("ann@example.com").await;
    let attempts = nodes.iter().cycle().zip([PASSWORD, PASSWORD, "wrong"].iter().cycle()).take(30);
    join_all(attempts.map(|(node, password)| node.login("ann@example.com", password))).await;

    // By the nodes' own loops, with no reader to hurry them.
    let records = eventually("the sealer", async || {
        let records = log::read(&service.db, 0, 10_000).await.unwrap();
        (records.len() as i64 == count(&service, "events").await).then_some(records)
    })
    .await;

    assert!(records.len() > 50);
    let (mut hash, mut sequences) = (chain::GENESIS.to_vec(), std::collections::HashMap::new());
    for (position, record) in (1..).zip(records) {
        hash = chain::link(&hash, position, &record.stored);
        assert_eq!((record.position, &record.hash), (position, &hash));
        let previous = sequences.insert(record.stored.aggregate_id, record.stored.sequence).unwrap_or(0);
        assert_eq!(record.stored.sequence, previous + 1);
    }
}

#[tokio::test]
async fn a_request_that_is_abandoned_at_any_point_leaves_no_transaction_in_the_pool() {
    let service = Service::prepare(&[]).await;
    let store = Store::open(&service.settings(), service.clock.clone()).await.unwrap();
    for polls in (1..=8).cycle().take(40) {
        let mut request = Box::pin(store.read_as(Authority::OPERATOR));
        for _ in 0..polls {
            if futures_util::poll!(&mut request).is_ready() {
                break;
            }
            tokio::task::yield_now().await;
        }
        drop(request);
        eventually("the connections to return", async || {
            (store.pool.num_idle() as u32 == store.pool.size()).then_some(())
        })
        .await;

        let id = Uuid::new_v4();
        store.commit_on(&store.pool, change(vec![notice(id, "1")])).await.unwrap();

        assert_eq!(count(&service, &format!("events WHERE aggregate_id = '{id}'")).await, 1);
    }
    let open =
        "SELECT NOT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%')";
    eventually("no open transaction", async || {
        sqlx::query_scalar::<_, bool>(open).fetch_one(&service.db).await.unwrap().then_some(())
    })
    .await;
}
