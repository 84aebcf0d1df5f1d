//! The pool of connections to PostgreSQL. A URL that asks for more security than it would get is refused.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use sqlx::{
    ConnectOptions, Connection, PgPool,
    postgres::{PgConnectOptions, PgPoolOptions, PgSslMode},
};
use url::Url;

use super::pooler;
use crate::config::Settings;

/// A connection that has been unused for longer is pinged before it is trusted.
pub(super) const DOUBTFUL_AFTER: Duration = Duration::from_secs(1);
pub(super) const IDLE_LIMIT: Duration = Duration::from_secs(60);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const SILENT_AFTER: Duration = Duration::from_secs(2);
const FORM: &str = "the setting database.url is not a URL like postgres://USER:PASSWORD@HOST/NAME?sslmode=verify-full, \
                    with special characters in the password percent-encoded";

#[derive(Debug, thiserror::Error)]
#[error("cannot connect to PostgreSQL at {address} ({cause}); check database.url, and that the server is running")]
pub struct Unreachable {
    address: String,
    cause: String,
}

/// Finds what is wrong with the URL and its files, without connecting.
pub fn check(settings: &Settings) -> Result<()> {
    options(settings).map(drop)
}

pub async fn connect(settings: &Settings) -> Result<PgPool> {
    let options = options(settings)?;
    // The pool would retry in silence until it timed out, and lose the cause.
    let address = format!("{}:{}", options.get_host(), options.get_port());
    let first = tokio::time::timeout(CONNECT_TIMEOUT, async {
        let mut first = options.connect().await?;
        pooler::check(&mut first, &options).await?;
        first.close().await
    });
    match first.await {
        Ok(Ok(())) => {}
        Ok(Err(sqlx::Error::Configuration(cause))) => anyhow::bail!("cannot use PostgreSQL at {address}: {cause}"),
        Ok(Err(error)) => return Err(Unreachable { address, cause: error.to_string() }.into()),
        Err(_) => return Err(Unreachable { address, cause: "it did not answer".into() }.into()),
    }
    let again = Arc::new(options.clone());
    Ok(PgPoolOptions::new()
        .max_connections(settings.database.max_connections)
        .acquire_timeout(Duration::from_secs(3))
        .idle_timeout(IDLE_LIMIT)
        .test_before_acquire(false)
        .after_connect(move |connection, _| {
            let options = again.clone();
            Box::pin(async move { pooler::check_again(connection, &options).await })
        })
        .before_acquire(|connection, use_so_far| {
            let doubtful = use_so_far.idle_for > DOUBTFUL_AFTER;
            Box::pin(async move { if doubtful { answered(connection.ping()).await } else { Ok(true) } })
        })
        // The pool waits without limit for the answer to an abandoned statement, so silent connections would fill it.
        // With no answer outstanding this costs nothing.
        .after_release(|connection, _| Box::pin(answered(connection.flush())))
        .connect_lazy_with(options))
}

/// An error, which makes the pool close the connection, unless the server answers soon.
pub(super) async fn answered(exchange: impl Future<Output = sqlx::Result<()>>) -> sqlx::Result<bool> {
    let answer = tokio::time::timeout(SILENT_AFTER, exchange).await;
    answer.map_err(|_| std::io::Error::from(std::io::ErrorKind::TimedOut))?.map(|()| true)
}

fn options(settings: &Settings) -> Result<PgConnectOptions> {
    let url = Url::parse(settings.database_url()?).ok().context(FORM)?;
    // After a bare `/`, `?` or `#` in a password, its start would be taken for the host, and shown.
    let after_host = if url.path().is_empty() { url.query().unwrap_or_default() } else { url.path() };
    let whole = url.fragment().is_none() && !after_host.contains('@');
    ensure!(whole && matches!(url.scheme(), "postgres" | "postgresql"), FORM);
    let mut names_authority = false;
    for (name, value) in url.query_pairs() {
        match &*name {
            "sslmode" | "ssl-mode" => {}
            "sslrootcert" | "ssl-root-cert" | "ssl-ca" | "sslcert" | "ssl-cert" | "sslkey" | "ssl-key" => {
                std::fs::File::open(&*value).with_context(|| format!("cannot read the {name} of database.url"))?;
                names_authority |= name.contains("root") || name == "ssl-ca";
            }
            // sqlx would go on without it, and log its value.
            _ => ensure!(
                !name.to_lowercase().starts_with("ssl"),
                "database.url has the parameter {name}; those for TLS are sslmode, sslrootcert, sslcert and sslkey"
            ),
        }
    }
    let options = PgConnectOptions::from_url(&url).ok().context(FORM)?;
    // Unlike libpq, sqlx accepts any certificate under `require`, even when it is given an authority.
    ensure!(
        !names_authority || matches!(options.get_ssl_mode(), PgSslMode::VerifyCa | PgSslMode::VerifyFull),
        "database.url has an sslrootcert that would not be checked; set sslmode=verify-full"
    );
    Ok(options.application_name("tallygate").extra_float_digits(None).disable_statement_logging())
}
