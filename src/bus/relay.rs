//! Publishes the log to JetStream, by position, one node at a time.
//!
//! Each message names the stream sequence that it must follow, so a failure in the middle of a batch cannot leave a
//! gap or a swap. After any doubt the stream itself says where to go on: from its last message, if that is in our
//! chain; from the start, if it is new; else (it is ahead of a restored log) from our own record.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_nats::{
    Client,
    connection::State,
    jetstream::{self, message::PublishMessage, stream::RawMessageErrorKind},
};
use sqlx::PgConnection;

use super::{STREAM, SUBJECT_PREFIX};
use crate::{
    config::Nats,
    store::{Store, log},
};

const BATCH: i64 = 1000;
/// How often an idle relay looks whether the stream is still there.
const RECHECK: Duration = Duration::from_secs(2);

pub struct Relay {
    client: Client,
    jetstream: jetstream::Context,
    config: jetstream::stream::Config,
    born: Instant,
    checked: Option<Instant>,
    published: i64,
    /// Whether the last use of JetStream went well.
    answering: bool,
}

impl Relay {
    pub fn new(client: Client, settings: &Nats) -> Self {
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(Duration::from_secs(2));
        let config = jetstream::stream::Config {
            name: STREAM.into(),
            subjects: vec![format!("{SUBJECT_PREFIX}>")],
            num_replicas: settings.replicas,
            max_age: settings.max_age.duration(),
            ..Default::default()
        };
        Self { client, jetstream, config, born: Instant::now(), checked: None, published: 0, answering: false }
    }

    /// Publishes one batch. Returns whether there is more to do at once.
    pub async fn step(&mut self, store: &Store) -> Result<bool> {
        let checked = self.checked.take().filter(|at| at.elapsed() < RECHECK);
        if self.client.connection_state() == State::Pending && self.born.elapsed() < RECHECK {
            return Ok(false);
        }
        ensure!(self.client.connection_state() == State::Connected, "NATS is not connected");
        if checked.is_some() && self.published == *store.head.borrow() {
            self.checked = checked;
            return Ok(false);
        }
        if !self.answering {
            // Before the lock is taken, so that a node whose NATS has gone silent keeps no other from publishing.
            self.jetstream.get_or_create_stream(self.config.clone()).await?;
            self.answering = true;
        }
        let mut tx = store.begin_exclusive().await?;
        let claim = "SELECT position, mark FROM tallygate.consumers WHERE name = 'nats' FOR UPDATE SKIP LOCKED";
        let Some(recorded): Option<(i64, i64)> = sqlx::query_as(claim).fetch_optional(&mut *tx).await? else {
            self.checked = checked;
            return Ok(false);
        };
        self.answering = false;
        let (mut position, mut sequence) = match checked {
            Some(_) => recorded,
            None => self.resume(&mut tx, recorded.0).await?,
        };
        let records = log::read(&mut *tx, position, BATCH).await?;
        let mut acks = Vec::with_capacity(records.len());
        for (follows, record) in (sequence.cast_unsigned()..).zip(&records) {
            let message = PublishMessage::build()
                .payload(serde_json::to_vec(&record.public()?)?.into())
                .message_id(message_id(record.position, &record.hash))
                .expected_last_sequence(follows);
            let subject = format!("{SUBJECT_PREFIX}{}", record.stored.event_type);
            acks.push(self.jetstream.send_publish(subject, message).await?);
        }
        let mut outcome = Ok(records.len() as i64 == BATCH);
        for ack in acks {
            match ack.await {
                Ok(ack) => (position, sequence) = (position + 1, sequence.max(ack.sequence.cast_signed())),
                Err(error) => {
                    outcome = Err(anyhow::anyhow!("JetStream did not take position {}: {error}", position + 1));
                    break;
                }
            }
        }
        if (position, sequence) != recorded {
            // The stream would tell us again, so this need not wait for the disk.
            let save = "UPDATE tallygate.consumers SET position = $1, mark = $2 WHERE name = 'nats'
                        RETURNING set_config('synchronous_commit', 'off', true)";
            sqlx::query(save).bind(position).bind(sequence).execute(&mut *tx).await?;
        }
        tx.commit().await?;
        (self.published, self.answering) = (position, outcome.is_ok());
        self.checked = outcome.is_ok().then(|| checked.unwrap_or_else(Instant::now));
        outcome
    }

    /// The position and stream sequence to go on from.
    async fn resume(&self, db: &mut PgConnection, recorded: i64) -> Result<(i64, i64)> {
        let stream = self.jetstream.get_or_create_stream(self.config.clone()).await?;
        let sequence = stream.cached_info().state.last_sequence;
        if sequence == 0 {
            return Ok((0, 0));
        }
        let id = match stream.get_raw_message(sequence).await {
            Ok(message) => message.headers.get(async_nats::header::NATS_MESSAGE_ID).map(ToString::to_string),
            Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => None,
            Err(error) => return Err(error.into()),
        };
        let position = id.as_ref().and_then(|id| id.split('-').next()?.parse::<i64>().ok());
        let hash = sqlx::query_scalar("SELECT hash FROM tallygate.chain WHERE position = $1").bind(position);
        let hash: Option<Vec<u8>> = hash.fetch_optional(db).await?;
        let ours = position.zip(hash).filter(|(position, hash)| id == Some(message_id(*position, hash)));
        Ok((ours.map_or(recorded, |(position, _)| position), sequence.cast_signed()))
    }
}

/// The hash tells apart events that got the same position before and after a restore.
pub(super) fn message_id(position: i64, hash: &[u8]) -> String {
    format!("{position}-{}", hex::encode(&hash[..hash.len().min(8)]))
}
