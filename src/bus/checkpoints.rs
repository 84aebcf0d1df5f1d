//! Publishes checkpoints, on a stream of their own: the stream of events takes only the relay's messages, and a
//! checkpoint that was an event would call for another.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_nats::{Client, connection::State, jetstream::message::PublishMessage};

use super::streams::ManagedStream;
use crate::{config::Nats, crypto::checkpoint::Checkpoint, store::Store};

/// These two are for the default `nats.stream`.
pub const STREAM: &str = "TALLYGATE_CHECKPOINTS";
pub const SUBJECT: &str = "tallygate.checkpoints";
/// How often to look whether the stream has been lost, while there is nothing new.
const RECHECK: Duration = Duration::from_secs(5);

pub struct Publisher {
    client: Client,
    events: ManagedStream,
    stream: ManagedStream,
    subject: String,
    published: Option<Checkpoint>,
    checked: Instant,
}

impl Publisher {
    pub fn new(client: Client, settings: &Nats) -> Self {
        Self {
            events: ManagedStream::events(client.clone(), settings),
            stream: ManagedStream::checkpoints(client.clone(), settings),
            subject: settings.checkpoint_subject(),
            client,
            published: None,
            checked: Instant::now(),
        }
    }

    /// Only the newest matters after an outage, since it covers all that the others did. Every node offers it, and
    /// the stream keeps one copy.
    pub async fn publish(&mut self, store: &Store, newest: Option<Checkpoint>) -> Result<()> {
        let Some(checkpoint) = newest else { return Ok(()) };
        let new = self.published.as_ref() != Some(&checkpoint);
        if !new && self.checked.elapsed() < RECHECK {
            return Ok(());
        }
        ensure!(self.client.connection_state() == State::Connected, "NATS is not connected");
        // Whoever has the stream of events has this one too, even if it has not been made yet.
        self.events.open(store).await?;
        let stream = self.stream.open(store).await?;
        let payload = serde_json::to_vec(&checkpoint)?;
        let due = new || stream.cached_info().state.messages == 0;
        if due && !stream.get_last_raw_message_by_subject(&self.subject).await.is_ok_and(|last| last.payload == payload)
        {
            let id = format!("{}-{}", checkpoint.position, checkpoint.hash);
            let message = PublishMessage::build().payload(payload.into()).message_id(id);
            self.stream.jetstream.send_publish(self.subject.clone(), message).await?.await?;
        }
        (self.published, self.checked) = (Some(checkpoint), Instant::now());
        Ok(())
    }
}
