//! The durable queue. Mail is queued in its command's transaction and sent at least once, by any node.

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    Transport,
    letter::{Brand, Letter},
    smtp::SendError,
};
use crate::{
    crypto::{Key, random},
    domain::{Span, Time},
    store::{Effect, Keys, Result, Store},
};

/// How many mails a node sends at once.
const BATCH: i64 = 8;
/// Longer than a send can take. A node that dies in the middle leaves the mail to another after this.
const LEASE: Span = Span::seconds(45);
const LONGEST_PAUSE: u64 = 15 * 60;
const GIVE_UP_AFTER: Span = Span::hours(24);
const KEEP_FAILED: Span = Span::days(7);
const STATE: &str = "CASE WHEN due_at IS NULL THEN 'failed' WHEN error IS NULL THEN 'queued' ELSE 'retrying' END";

#[derive(Serialize, Deserialize)]
struct Addressed {
    to: String,
    letter: Letter,
}

#[derive(sqlx::FromRow)]
struct Due {
    id: Uuid,
    owner: Uuid,
    sealed: Vec<u8>,
    queued_at: Time,
    attempts: i32,
    turn: i64,
}

/// A mail that has not gone yet.
#[derive(Debug, Serialize, sqlx::FromRow)]
pub struct Waiting {
    pub id: Uuid,
    /// The user, or the stream of an address with no account.
    pub recipient_id: Uuid,
    pub kind: String,
    /// `queued`, `retrying` or `failed`.
    pub state: String,
    pub queued_at: Time,
    pub attempts: i32,
    pub error: Option<String>,
}

/// The effect that queues a letter, under the key of its recipient.
pub fn enqueue(owner: Uuid, key: &Key, to: String, letter: Letter, at: Time) -> Result<Effect> {
    let (id, kind) = (random::id(), letter.kind());
    let sealed = key.encrypt(id, &serde_json::to_vec(&Addressed { to, letter })?)?;
    Ok(Effect::QueueMail { id, owner, kind, sealed, at })
}

/// Sends one batch. Returns whether more may be due.
pub async fn deliver(store: &Store, transport: &Transport, brand: &Brand) -> Result<bool> {
    let now = store.clock.now();
    let mut due: Vec<Due> = sqlx::query_as(
        "WITH due AS MATERIALIZED (
             SELECT id FROM tallygate.mail WHERE due_at <= $1 ORDER BY due_at, turn LIMIT $3 FOR UPDATE SKIP LOCKED)
         UPDATE tallygate.mail m SET due_at = $2, attempts = attempts + 1 FROM due WHERE m.id = due.id RETURNING m.*",
    )
    .bind(now)
    .bind(now + LEASE)
    .bind(BATCH)
    .fetch_all(&store.pool)
    .await?;
    if due.is_empty() {
        return Ok(false);
    }
    due.sort_by_key(|mail| mail.turn);
    let keys = store.keys(&store.pool, &due.iter().map(|mail| mail.owner).collect::<Vec<_>>()).await?;
    let sends = due.iter().map(async |mail| settle(store, mail, send(mail, &keys, transport, brand).await).await);
    join_all(sends.collect::<Vec<_>>()).await.into_iter().collect::<Result<()>>()?;
    Ok(true)
}

async fn send(mail: &Due, keys: &Keys, transport: &Transport, brand: &Brand) -> Result<(), SendError> {
    // With no key the recipient has been erased, and is sent nothing.
    let Some(key) = keys.get(mail.owner) else { return Ok(()) };
    let unreadable = || SendError { permanent: false, cause: "the queued mail cannot be read by this release".into() };
    let plain = key.decrypt(mail.id, &mail.sealed).map_err(|_| unreadable())?;
    let Addressed { to, letter } = serde_json::from_slice(&plain).map_err(|_| unreadable())?;
    let rendered = letter.render(brand).map_err(|_| unreadable())?;
    transport.send(mail.id, mail.queued_at, to, &letter, rendered).await
}

async fn settle(store: &Store, mail: &Due, outcome: Result<(), SendError>) -> Result<()> {
    let Err(SendError { permanent, cause }) = outcome else {
        sqlx::query("DELETE FROM tallygate.mail WHERE id = $1").bind(mail.id).execute(&store.pool).await?;
        return Ok(());
    };
    let now = store.clock.now();
    let pause = Span::seconds((1u64 << mail.attempts.clamp(0, 20)).min(LONGEST_PAUSE));
    let due_at = (!permanent && now < mail.queued_at + GIVE_UP_AFTER).then(|| now + pause);
    tracing::warn!(mail = %mail.id, attempts = mail.attempts, given_up = due_at.is_none(), cause, "mail was not delivered");
    let note = sqlx::query("UPDATE tallygate.mail SET due_at = $2, error = $3 WHERE id = $1");
    note.bind(mail.id).bind(due_at).bind(cause).execute(&store.pool).await?;
    Ok(())
}

/// The oldest thousand.
pub async fn waiting(store: &Store) -> Result<Vec<Waiting>> {
    let query = format!(
        "SELECT id, owner AS recipient_id, kind, queued_at, attempts, error, {STATE} AS state
         FROM tallygate.mail ORDER BY turn LIMIT 1000"
    );
    Ok(sqlx::query_as(&query).fetch_all(&store.pool).await?)
}

/// How many mails are in each state.
pub async fn counts(store: &Store) -> Result<Vec<(String, i64)>> {
    let query = format!(
        "SELECT state, count(id) FROM unnest(ARRAY['queued', 'retrying', 'failed']) state
         LEFT JOIN tallygate.mail ON state = {STATE} GROUP BY state"
    );
    Ok(sqlx::query_as(&query).fetch_all(&store.pool).await?)
}

/// Makes every mail that has failed due now, and returns how many there were.
pub async fn retry(store: &Store) -> Result<u64> {
    let retry = sqlx::query("UPDATE tallygate.mail SET due_at = $1, error = NULL WHERE error IS NOT NULL");
    Ok(retry.bind(store.clock.now()).execute(&store.pool).await?.rows_affected())
}

pub async fn drop_old_failures(store: &Store) -> Result<()> {
    let purge = sqlx::query("DELETE FROM tallygate.mail WHERE due_at IS NULL AND queued_at < $1");
    purge.bind(store.clock.now() - KEEP_FAILED).execute(&store.pool).await?;
    Ok(())
}
