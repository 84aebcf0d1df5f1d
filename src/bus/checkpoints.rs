//! Publishes checkpoints, on a stream of their own: the stream of events takes only the relay's messages, and a
//! checkpoint that was an event would call for another.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_nats::{
    Client,
    connection::State,
    jetstream::{self, message::PublishMessage},
};

use crate::{config::Nats, crypto::checkpoint::Checkpoint};

pub const STREAM: &str = "TALLYGATE_CHECKPOINTS";
pub const SUBJECT: &str = "tallygate.checkpoints";
/// How often to look whether the stream has been lost, while there is nothing new.
const RECHECK: Duration = Duration::from_secs(5);

pub struct Publisher {
    client: Client,
    config: jetstream::stream::Config,
    published: Option<Checkpoint>,
    checked: Instant,
}

impl Publisher {
    pub fn new(client: Client, settings: &Nats) -> Self {
        let config = jetstream::stream::Config {
            name: STREAM.into(),
            subjects: vec![SUBJECT.into()],
            num_replicas: settings.replicas,
            ..Default::default()
        };
        Self { client, config, published: None, checked: Instant::now() }
    }

    /// Only the newest matters after an outage, since it covers all that the others did. Every node offers it, and
    /// the stream keeps one copy.
    pub async fn publish(&mut self, newest: Option<Checkpoint>) -> Result<()> {
        let Some(checkpoint) = newest else { return Ok(()) };
        let new = self.published.as_ref() != Some(&checkpoint);
        if !new && self.checked.elapsed() < RECHECK {
            return Ok(());
        }
        ensure!(self.client.connection_state() == State::Connected, "NATS is not connected");
        let mut jetstream = jetstream::new(self.client.clone());
        jetstream.set_timeout(Duration::from_secs(2));
        let stream = jetstream.get_or_create_stream(self.config.clone()).await?;
        let payload = serde_json::to_vec(&checkpoint)?;
        let due = new || stream.cached_info().state.messages == 0;
        if due && !stream.get_last_raw_message_by_subject(SUBJECT).await.is_ok_and(|last| last.payload == payload) {
            let id = format!("{}-{}", checkpoint.position, checkpoint.hash);
            let message = PublishMessage::build().payload(payload.into()).message_id(id);
            jetstream.send_publish(SUBJECT, message).await?.await?;
        }
        (self.published, self.checked) = (Some(checkpoint), Instant::now());
        Ok(())
    }
}
