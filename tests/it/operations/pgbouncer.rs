//! Behind the real PgBouncer a node either works or says why it will not.

use futures_util::future::join_all;
use serde_json::json;
use sqlx::{ConnectOptions, Executor, PgConnection, postgres::PgConnectOptions};
use tallygate::store;

use super::peers::{PgBouncer, serve, serve_command};
use crate::support::{Service, eventually, process::Ran};

const CAUSE: &str = "max_prepared_statements";

async fn behind(settings: &str) -> (Service, PgBouncer) {
    let mut service = Service::prepare(&[("database.max_connections", "5")]).await;
    let bouncer = PgBouncer::start(service.settings().database_url().unwrap(), settings).await;
    service.set("database.url", &bouncer.url);
    (service, bouncer)
}

async fn client(bouncer: &PgBouncer) -> PgConnection {
    bouncer.url.parse::<PgConnectOptions>().unwrap().extra_float_digits(None).connect().await.unwrap()
}

/// The default of `max_prepared_statements` depends on the version.
fn untracked() -> String {
    let off = if PgBouncer::can_track_statements() { "max_prepared_statements = 0" } else { "" };
    format!("pool_mode = transaction\n{off}\n")
}

async fn serves(mut service: Service) {
    service.restart().await;
    let second = service.add_node().await;
    join_all((0..4).map(async |n| {
        let person = service.owner(&format!("p{n}@example.com"), "Example").await.refreshed().await;
        person.get("audit/events").await.is(200);
        second.bearer(&person.access_token).post("auth/logout", json!({})).await.is(204);
        second.bearer(&person.access_token).get("users/me").await.is(401);
    }))
    .await;
    assert_eq!(service.events("SESSION_ENDED").await.len(), 4);
    service.cli(&["projections", "rebuild"]).await.ok();
    service.cli(&["audit", "verify"]).await.ok();
}

#[tokio::test]
async fn session_mode_works() {
    let (service, _bouncer) = behind("pool_mode = session\nserver_round_robin = 1").await;
    serves(service).await;
}

#[tokio::test]
async fn session_mode_is_not_refused_for_having_one_connection_left() {
    let (service, _bouncer) = behind("pool_mode = session\ndefault_pool_size = 1").await;
    store::connect(&service.settings()).await.unwrap();
}

#[tokio::test]
async fn transaction_mode_works_where_pgbouncer_can_track_statements_and_else_start_up_names_the_cause() {
    if PgBouncer::can_track_statements() {
        let (service, _bouncer) = behind("pool_mode = transaction\nmax_prepared_statements = 200").await;
        serves(service).await;
    }
    let (service, mut bouncer) = behind(&untracked()).await;
    Ran::of(serve_command(&service, &[])).await.fails(CAUSE);
    service.cli(&["migrate"]).await.fails(CAUSE);
    bouncer.restart("pool_mode = statement").await;
    service.cli(&["migrate"]).await.fails("statement pooling mode");
}

#[tokio::test]
async fn transaction_mode_is_found_whatever_the_pool_holds_and_no_statement_is_left_behind() {
    for (size, round_robin, busy) in
        [(1, 0, false), (1, 1, true), (6, 0, false), (6, 1, false), (6, 0, true), (6, 1, true)]
    {
        let pool = format!("{}default_pool_size = {size}\nserver_round_robin = {round_robin}", untracked());
        let (service, bouncer) = behind(&pool).await;
        let mut others = Vec::new();
        for _ in 0..size {
            let mut other = client(&bouncer).await;
            other.execute("BEGIN").await.unwrap();
            others.push(other);
        }
        join_all(others.iter_mut().map(async |other| other.execute("COMMIT").await.unwrap())).await;
        let done = std::cell::Cell::new(!busy);
        let traffic = join_all(others.iter_mut().take(3).map(async |other| {
            while !done.get() {
                other.execute("SELECT 1").await.unwrap();
            }
        }));
        let starts = async {
            for _ in 0..20 {
                let error = store::connect(&service.settings()).await.expect_err(&pool).to_string();
                assert!(error.contains(CAUSE), "{pool}: {error}");
            }
            done.set(true);
        };
        tokio::join!(traffic, starts);
        for other in &mut others {
            other.execute("BEGIN").await.unwrap();
            assert!(other.fetch_all("SELECT FROM pg_prepared_statements").await.unwrap().is_empty());
        }
    }
}

#[tokio::test]
async fn another_clients_statement_of_the_same_name_is_never_run() {
    let (service, bouncer) = behind(&format!("{}default_pool_size = 1", untracked())).await;
    service.db.execute("CREATE SEQUENCE runs").await.unwrap();
    let mut other = client(&bouncer).await;
    other.prepare("SELECT nextval('runs') > 0").await.unwrap();

    service.cli(&["migrate"]).await.fails(CAUSE);

    let ran: bool = sqlx::query_scalar("SELECT is_called FROM runs").fetch_one(&service.db).await.unwrap();
    assert!(!ran);
}

#[tokio::test]
async fn a_pooler_that_comes_back_in_transaction_mode_is_not_used() {
    let (service, mut bouncer) = behind("pool_mode = session").await;
    let (node, api) = serve(serve_command(&service, &[])).await;

    bouncer.restart(&untracked()).await;

    eventually("the cause", async || node.log().contains(CAUSE).then_some(())).await;
    api.login("ann@example.com", "a guess").await.is(503);
    bouncer.restart("pool_mode = session").await;
    eventually("the node", async || (api.login("ann@example.com", "a guess").await.status == 401).then_some(())).await;
}
