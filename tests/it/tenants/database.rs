//! Installing with no superuser, and an application's own table under our policies.

use serde_json::json;
use sqlx::{Connection, Executor, PgConnection, PgPool, postgres::PgPoolOptions};
use tallygate::{
    dev::{Postgres, PostgresOptions},
    domain::PlatformRole,
};
use tallygate_guard::Guard;
use uuid::Uuid;

use super::{column, isolation::authority, path, serve};
use crate::support::{Person, Service, postgres};

#[path = "../../../examples/projects/app.rs"]
mod example;

fn new_name() -> String {
    format!("u{}", Uuid::new_v4().simple())
}

fn url_as(server: &Postgres, user: &str, database: &str) -> String {
    format!("postgres://{user}:secret@127.0.0.1:{}/{database}", server.port())
}

/// Makes a user and a database of one name, which the user does not own. In `setup`, NAME stands for that name.
async fn install(server: &Postgres, setup: &str) -> Service {
    let name = new_name();
    let mut admin = PgConnection::connect(&server.url("postgres")).await.unwrap();
    admin.execute(format!("CREATE DATABASE {name}").as_str()).await.unwrap();
    let mut admin = PgConnection::connect(&server.url(&name)).await.unwrap();
    let setup = format!("CREATE ROLE NAME LOGIN PASSWORD 'secret'; {setup}").replace("NAME", &name);
    admin.execute(setup.as_str()).await.unwrap();
    let url = url_as(server, &name, &name);
    let mut service = Service::prepare(&[("database.url", &url)]).await;
    service.db = PgPool::connect_lazy(&url).unwrap();
    service
}

async fn runs_without_a_superuser(server: &Postgres) {
    const MAY_CREATE: &str = "GRANT CREATE ON DATABASE NAME TO NAME;";
    const ROLES: &str = "CREATE ROLE NAME_request NOLOGIN; CREATE ROLE NAME_analytics NOLOGIN;";
    for setup in [
        format!("{MAY_CREATE} ALTER ROLE NAME CREATEROLE"),
        format!("{MAY_CREATE} {ROLES} GRANT NAME_request TO NAME"),
        // As after a restore: the roles are there and are ours to grant, but we cannot switch to them.
        format!("{MAY_CREATE} ALTER ROLE NAME CREATEROLE NOINHERIT; SET ROLE NAME; {ROLES}"),
    ] {
        let mut service = install(server, &setup).await;
        service.restart().await;
        let ann = service.owner("ann@example.com", "Ours").await;
        service.owner("bo@example.com", "Theirs").await;
        service.restart().await;
        let ann = service.sign_in(&ann.email).await;
        assert!(!ann.get("audit/events").await.is(200).text.contains("bo@example.com"));
        service.settle().await;
        let mut db = service.app().store.read_as(authority(&ann)).await.unwrap();
        let names = sqlx::query_scalar::<_, String>("SELECT name FROM tallygate.organizations");
        assert_eq!(names.fetch_all(&mut *db).await.unwrap(), ["Ours"], "{setup}");
        drop(db);
        service.cli(&["projections", "rebuild"]).await.ok();
        ann.delete("users/me").await.is(204);
    }
    for (setup, cause) in [
        (String::new(), "grant CREATE on the database"),
        (MAY_CREATE.into(), "CREATE ROLE"),
        (format!("{MAY_CREATE} {ROLES}"), "GRANT"),
        (format!("{MAY_CREATE} {ROLES} GRANT NAME_request TO NAME; ALTER ROLE NAME_request BYPASSRLS"), "would bypass"),
        (format!("{MAY_CREATE} {ROLES} GRANT NAME TO NAME_request"), "would bypass"),
    ] {
        install(server, &setup).await.cli(&["migrate"]).await.fails(cause);
    }
}

#[tokio::test]
async fn the_service_runs_without_a_superuser_on_the_installed_postgresql() {
    runs_without_a_superuser(postgres()).await;
}

/// From 16 on, making a role no longer lets one switch to it, nor grant the roles of others.
#[tokio::test]
async fn the_service_runs_without_a_superuser_on_postgresql_18() {
    let (folder, options) = (tempfile::tempdir().unwrap(), PostgresOptions { durable: false, max_connections: 100 });
    runs_without_a_superuser(&Postgres::start_version(folder.path(), options, Some(18)).unwrap()).await;
}

/// Applies the example's schema, and returns one connection as the application's role.
async fn application(service: &Service) -> PgPool {
    let role = new_name();
    let schema = include_str!("../../../examples/projects/schema.sql").replace("projects_app", &role);
    service.db.execute(format!("CREATE ROLE {role} LOGIN PASSWORD 'secret'; {schema}").as_str()).await.unwrap();
    let database: String = sqlx::query_scalar("SELECT current_database()::text").fetch_one(&service.db).await.unwrap();
    PgPoolOptions::new().max_connections(1).connect(&url_as(postgres(), &role, &database)).await.unwrap()
}

/// How many rows the statement touched, or its error.
async fn run_as(db: &PgPool, person: &Person, sql: &str) -> Result<u64, String> {
    let mut tx = db.begin().await.unwrap();
    sqlx::query("SELECT tallygate.act_as($1::uuid)").bind(&person.id).execute(&mut *tx).await.unwrap();
    let rows = tx.execute(sql).await.map_err(|error| error.to_string())?.rows_affected();
    tx.commit().await.unwrap();
    Ok(rows)
}

fn add_project(owner: &Person, id: Uuid, name: &str) -> String {
    format!("INSERT INTO app.projects VALUES ('{id}', '{}', '{name}')", owner.organization_id.as_ref().unwrap())
}

#[tokio::test]
async fn the_examples_policies_follow_roles_and_bind_the_applications_own_database_role() {
    let service = Service::start().await;
    let db = application(&service).await;
    let (ann, bo) = (service.owner("ann@example.com", "Ours").await, service.owner("bo@example.com", "Theirs").await);
    let cy = service.member(&ann, "cy@example.com", json!({"role": "viewer"})).await;
    service.settle().await;
    for owner in [&ann, &bo] {
        assert_eq!(run_as(&db, owner, &add_project(owner, Uuid::new_v4(), "First")).await, Ok(1));
    }
    assert_eq!(db.execute("TABLE app.projects").await.unwrap().rows_affected(), 0);

    let give_away = format!("UPDATE app.projects SET organization_id = '{}'", bo.organization_id.as_ref().unwrap());
    for (person, sql, cause) in [
        (&bo, add_project(&ann, Uuid::new_v4(), "Planted").as_str(), "row-level security"),
        (&cy, &add_project(&ann, Uuid::new_v4(), "Second"), "row-level security"),
        (&ann, &give_away, "row-level security"),
        (&ann, "TABLE tallygate.users", "permission denied"),
        (&ann, "SELECT tallygate.organization_ids('boss')", "boss is not a role"),
    ] {
        assert!(run_as(&db, person, sql).await.unwrap_err().contains(cause), "{sql}");
    }
    let rights = async |person| {
        let sees = run_as(&db, person, "TABLE app.projects").await.unwrap();
        (sees, run_as(&db, person, "UPDATE app.projects SET name = 'Renamed'").await.unwrap())
    };
    assert_eq!(rights(&cy).await, (1, 0));
    let seat = path(&ann, &format!("members/{}", cy.id));
    ann.patch(&seat, json!({"role": "agent"})).await.is(200);
    assert_eq!(rights(&cy).await, (1, 1));
    assert_eq!(run_as(&db, &cy, "DELETE FROM app.projects").await, Ok(0));
    ann.delete(&seat).await.is(204);
    assert_eq!(rights(&cy).await, (0, 0));
    assert_eq!(run_as(&db, &ann, "DELETE FROM app.projects").await, Ok(1));
    assert_eq!(rights(&bo).await, (1, 1));
    let admin = service.token(PlatformRole::SuperAdmin).await;
    admin.post(&format!("admin/users/{}/disable", bo.id), json!({})).await.is(200);
    assert_eq!(rights(&bo).await, (0, 0));
}

#[tokio::test]
async fn the_example_application_hides_anothers_project_and_records_the_attempt() {
    let service = Service::start().await;
    let (db, secret) = (application(&service).await, Uuid::new_v4());
    let (ann, bo) = (service.owner("ann@example.com", "Ours").await, service.owner("bo@example.com", "Theirs").await);
    service.settle().await;
    run_as(&db, &ann, &add_project(&ann, Uuid::new_v4(), "Harbour")).await.unwrap();
    run_as(&db, &bo, &add_project(&bo, secret, "Secret")).await.unwrap();
    let guard = Guard::builder(&service.app().public_url).connect().await.unwrap();
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let app = serve(example::Projects { db, http, tallygate_url: service.url.clone() }.router(guard)).await;
    let as_ann = app.header("cookie", format!("access_token={}", ann.access_token));

    assert_eq!(column(&as_ann.get("/projects").await.is(200).body, "name"), ["Harbour"]);
    app.bearer(&bo.access_token).get(&format!("/projects/{secret}")).await.is(200);
    as_ann.get(&format!("/projects/{secret}")).await.is(404);

    let [denial] = service.events("ACCESS_DENIED").await.try_into().unwrap();
    assert_eq!(denial["data"], json!({"resource": "project", "resource_id": secret}));
    assert_eq!((&denial["user_id"], &denial["organization_id"]), (&json!(ann.id), &json!(ann.organization_id)));
}
