//! TLS and passwords on the way to PostgreSQL.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
};

use sqlx::{Connection, Executor, PgConnection};
use tallygate::dev::{Postgres, PostgresOptions};

use super::peers::{AWKWARD, Certificates, PgBouncer, serve_command};
use crate::support::{Service, process::Ran};

async fn refused(service: &Service, url: &str, cause: &str) {
    let ran = Ran::of(serve_command(service, &[("database.url", url)])).await.fails(cause);
    assert!(!format!("{ran:?}").contains("hunter2"), "{ran:?}");
}

/// `url` is of a server that takes TLS only, with a client certificate.
async fn judges_the_certificate(url: &str, certificates: &Certificates) {
    let [ca, other, cert, key] = ["ca.pem", "other.pem", "client.pem", "client.key"].map(|it| certificates.path(it));
    let with = |more: &str| format!("{url}?sslcert={cert}&sslkey={key}&{more}");
    let right = with(&format!("sslmode=verify-full&sslrootcert={ca}"));
    let service = Service::with(&[("database.url", &right)]).await;
    service.login("ann@example.com", "a guess").await.fails(401, "INVALID_CREDENTIALS");

    refused(&service, &with(&format!("sslmode=verify-full&sslrootcert={other}")), "UnknownIssuer").await;
    refused(&service, &with("sslmode=verify-full"), "UnknownIssuer").await;
    refused(&service, &with("sslrootcert=system"), "UnknownIssuer").await;
    let utf16 = certificates.path("utf16.pem");
    let saved = fs::read_to_string(&ca).unwrap().replace('\n', "\r\n");
    fs::write(&utf16, saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    for query in ["sslrootcert=system".into(), format!("sslmode=verify-full&sslrootcert={utf16}")] {
        let mut migrate = service.command(&["migrate"]);
        migrate.env("TALLYGATE_DATABASE__URL", with(&query)).env("SSL_CERT_FILE", &ca);
        Ran::of(migrate).await.ok();
    }
    let misnamed = right.replace("@127.0.0.1", "@localhost");
    refused(&service, &misnamed, "not valid for name \"localhost\"").await;
    refused(&service, &misnamed.replace("verify-full", "verify-ca"), "not valid for name \"localhost\"").await;
    for lacking in ["sslmode=disable".into(), format!("sslmode=verify-full&sslrootcert={ca}")] {
        refused(&service, &format!("{url}?{lacking}"), "cannot connect to PostgreSQL").await;
    }
}

#[tokio::test]
async fn only_a_certificate_for_the_right_name_from_the_right_authority_is_trusted() {
    let (folder, certificates) = (tempfile::tempdir().unwrap(), Certificates::make().await);
    let mut server = Postgres::start(folder.path(), PostgresOptions { durable: false, max_connections: 80 }).unwrap();
    let [ca, cert, key] = ["ca.pem", "server.pem", "server.key"].map(|name| certificates.path(name));
    let tls = format!(
        "client_tls_sslmode = verify-full\nclient_tls_ca_file = {ca}\nclient_tls_cert_file = {cert}\n\
         client_tls_key_file = {key}\ndefault_pool_size = 40"
    );
    judges_the_certificate(&PgBouncer::start(&server.url("postgres"), &tls).await.url, &certificates).await;

    let mut admin = PgConnection::connect(&server.url("postgres")).await.unwrap();
    let library: String = sqlx::query_scalar("SHOW ssl_library").fetch_one(&mut admin).await.unwrap();
    // The server from PyPI is built without TLS, so there PgBouncer was the one that spoke it.
    if library.is_empty() {
        let service = Service::prepare(&[]).await;
        return refused(&service, &format!("{}?sslmode=require", server.url("tallygate")), "not support TLS").await;
    }
    let data = folder.path().join("postgres/data");
    let settings = "ssl = on\nssl_ca_file = 'ca.pem'\n".into();
    let access = "hostssl all all 127.0.0.1/32 password clientcert=verify-ca\n".into();
    let [ca, cert, key] = [ca, cert, key].map(|file| fs::read_to_string(file).unwrap());
    for (name, text) in [
        ("postgresql.auto.conf", settings),
        ("pg_hba.conf", access),
        ("ca.pem", ca),
        ("server.crt", cert),
        ("server.key", key),
    ] {
        fs::write(data.join(name), text).unwrap();
        fs::set_permissions(data.join(name), Permissions::from_mode(0o600)).unwrap();
        chown(data.join(name), Some(data.metadata().unwrap().uid()), None).unwrap();
    }
    server.restart().unwrap();
    judges_the_certificate(&server.url("tallygate"), &certificates).await;
}

#[tokio::test]
async fn a_percent_encoded_password_passes_scram_and_a_wrong_one_is_named_but_not_shown() {
    let folder = tempfile::tempdir().unwrap();
    let server = Postgres::start(folder.path(), PostgresOptions { durable: true, max_connections: 20 }).unwrap();
    let mut admin = PgConnection::connect(&server.url("postgres")).await.unwrap();
    admin.execute(format!("ALTER ROLE postgres PASSWORD '{}'", AWKWARD[0]).as_str()).await.unwrap();
    let url = |password: &str| format!("postgres://postgres:{password}@127.0.0.1:{}/tallygate", server.port());
    let service = Service::prepare(&[("database.url", &url(AWKWARD[1]))]).await;

    service.cli(&["migrate"]).await.ok();

    refused(&service, &url("hunter2"), "password authentication failed for user \"postgres\"").await;
    refused(&service, &format!("{}?sslmode=require", url(AWKWARD[1])), "server does not support TLS").await;
}

#[tokio::test]
async fn a_url_that_would_be_less_safe_than_it_reads_is_refused_before_connecting() {
    let (service, ca) = (Service::prepare(&[]).await, Certificates::make().await);
    let (ours, ca) = (service.settings().database_url().unwrap().to_owned(), ca.path("ca.pem"));
    for (url, cause) in [
        (format!("{ours}?sslrootcert={ca}"), "set sslmode=verify-full"),
        (format!("{ours}?sslmode=require&sslrootcert={ca}"), "set sslmode=verify-full"),
        (format!("{ours}?sslmode=verify-full&sslrootcert=gone.pem"), "cannot read the sslrootcert"),
        (format!("{ours}?sslmode=require&sslrootcert=system"), "set sslmode=verify-full"),
        (format!("{ours}?ssl_mode=verify-full"), "has the parameter ssl_mode"),
        (format!("{ours}?sslpassword=hunter2"), "has the parameter sslpassword"),
        (format!("{ours}?sslmode=verify"), "must be disable, prefer"),
        ("postgres://127.0.0.1:1/hunter2@127.0.0.1/auth".into(), "percent-encoded"),
        ("postgres://127.0.0.1:1?hunter2@127.0.0.1/auth".into(), "percent-encoded"),
        ("postgres://127.0.0.1:1#hunter2@127.0.0.1/auth".into(), "percent-encoded"),
    ] {
        refused(&service, &url, cause).await;
    }
}
