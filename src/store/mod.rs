//! PostgreSQL: the log, and what lives beside it.

pub mod activity;
mod analyst;
mod append;
pub mod counters;
mod keyring;
pub mod log;
mod lookup;
mod migrate;
pub mod once;
mod past;
pub mod proof;
mod sealer;
mod streams;
mod tenant;
mod transaction;
mod vault;
pub mod watches;

use std::{str::FromStr, sync::Arc, time::Duration};

use anyhow::Context;
pub use append::{Change, Effect, NewEvent};
pub use keyring::Keyring;
pub use lookup::Holder;
pub use migrate::migrate;
pub use sealer::Sealing;
use sqlx::{
    ConnectOptions, Connection, PgPool,
    postgres::{PgConnectOptions, PgPoolOptions},
};
pub use streams::{Loaded, Past};
use tokio::sync::{Notify, watch};
pub use transaction::{Transaction, begin, begin_exclusive};
pub use vault::Keys;

use crate::{
    clock::Clock,
    config::Settings,
    crypto::{CryptoError, Key},
};

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const SILENT_AFTER: Duration = Duration::from_secs(2);
/// How long a node that stops while it starts can keep others from starting.
const STARTING_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// Another command got there first. Deciding again on fresh state resolves it.
    #[error("another change came first")]
    Conflict,
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("stored data cannot be read: {0}")]
    Unreadable(String),
    #[error(transparent)]
    Crypto(#[from] CryptoError),
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Unreadable(error.to_string())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot connect to PostgreSQL at {address} ({cause}); check database.url, and that the server is running")]
pub struct Unreachable {
    address: String,
    cause: String,
}

pub struct Store {
    pub pool: PgPool,
    pub keyring: Keyring,
    pub clock: Clock,
    /// Events wait to be sealed.
    pub appended: Notify,
    /// One of them should not wait for a batch to fill.
    pub urgent: Notify,
    /// The highest position that this node has heard of.
    pub head: watch::Sender<i64>,
    /// Switches a transaction to the role that row-level security binds.
    as_tenant: String,
}

impl Store {
    /// Connects, migrates, and unwraps the keys.
    pub async fn open(settings: &Settings, clock: Clock) -> anyhow::Result<Arc<Self>> {
        let master = Key::from_master(&settings.master_key()?)?;
        let pool = connect(settings).await?;
        let request_role = migrate(&pool).await?;
        let keyring = Keyring::open(&pool, &master, settings.sessions.access_ttl, clock.now()).await?;
        Ok(Arc::new(Self {
            pool,
            keyring,
            clock,
            appended: Notify::new(),
            urgent: Notify::new(),
            head: watch::Sender::new(0),
            as_tenant: tenant::switch_statement(&request_role),
        }))
    }

    /// A transaction that holds a lock which other nodes want. PostgreSQL ends it if this node freezes.
    pub async fn begin_exclusive(&self) -> Result<Transaction> {
        begin_exclusive(&self.pool, Duration::from_secs(5)).await
    }

    pub fn announce(&self, position: i64) {
        self.head.send_if_modified(|head| std::mem::replace(head, position) != position);
    }
}

/// An error, which makes the pool close the connection, unless the server answers soon.
async fn answered(exchange: impl Future<Output = sqlx::Result<()>>) -> sqlx::Result<bool> {
    let answer = tokio::time::timeout(SILENT_AFTER, exchange).await;
    answer.map_err(|_| std::io::Error::from(std::io::ErrorKind::TimedOut))?.map(|()| true)
}

pub async fn connect(settings: &Settings) -> anyhow::Result<PgPool> {
    let url = settings.database_url()?;
    let options = PgConnectOptions::from_str(url).ok().filter(|_| url.starts_with("postgres"));
    let options = options.context("the setting database.url is not a URL like postgres://USER:PASSWORD@HOST/NAME")?;
    let options = options.application_name("tallygate").extra_float_digits(None).disable_statement_logging();
    // The pool would retry in silence until it timed out, and lose the cause.
    let address = format!("{}:{}", options.get_host(), options.get_port());
    match tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await {
        Ok(Ok(first)) => first.close().await?,
        Ok(Err(error)) => return Err(Unreachable { address, cause: error.to_string() }.into()),
        Err(_) => return Err(Unreachable { address, cause: "it did not answer".into() }.into()),
    }
    Ok(PgPoolOptions::new()
        .max_connections(settings.database.max_connections)
        .acquire_timeout(Duration::from_secs(3))
        .idle_timeout(Duration::from_secs(60))
        .test_before_acquire(false)
        .before_acquire(|connection, use_so_far| {
            let doubtful = use_so_far.idle_for > Duration::from_secs(1);
            Box::pin(async move { if doubtful { answered(connection.ping()).await } else { Ok(true) } })
        })
        // The pool waits without limit for the answer to an abandoned statement, so silent connections would fill it.
        // With no answer outstanding this costs nothing.
        .after_release(|connection, _| Box::pin(answered(connection.flush())))
        .connect_lazy_with(options))
}
