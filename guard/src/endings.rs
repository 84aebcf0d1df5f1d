//! The sessions that ended or changed lately, read from JetStream. Silence proves nothing: the absence of an ending is
//! believed only just after NATS has confirmed that there is nothing more to read.

use std::{
    collections::HashMap,
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use async_nats::{
    ConnectOptions, ServerAddr,
    jetstream::{
        self,
        consumer::{AckPolicy, DeliverPolicy, pull},
    },
};
use chrono::{DateTime, Utc};
use futures_util::StreamExt;
use parking_lot::RwLock;
use serde::Deserialize;
use tokio::task::JoinSet;
use uuid::Uuid;

use crate::{Error, identity::Claims};

/// One consumer each, as NATS 2.9 takes one filter a consumer.
const SUBJECTS: [&str; 2] = ["tallygate.events.SESSION_ENDED", "tallygate.events.CLAIMS_CHANGED"];
/// The oldest token that is judged here.
const HORIZON: Duration = Duration::from_secs(60 * 60);
/// How far back events are read and kept: the horizon, and room for clocks that disagree.
const MEMORY: Duration = Duration::from_secs(65 * 60);
const ROUND: Duration = Duration::from_millis(300);
const TRUST: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(60);
const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
struct Event {
    at: DateTime<Utc>,
    session_id: Uuid,
    data: Data,
}

#[derive(Deserialize)]
struct Data {
    claims_version: Option<u32>,
}

#[derive(Default)]
pub(crate) struct Endings(RwLock<State>);

#[derive(Default)]
struct State {
    /// The lowest claims version that still counts, and when that was last raised. None counts after an ending.
    floors: HashMap<Uuid, (u32, SystemTime)>,
    /// For each subject, a moment before which all has been read.
    complete: [Option<Instant>; SUBJECTS.len()],
}

impl Endings {
    pub async fn follow(url: &str, background: &mut JoinSet<()>) -> Result<Arc<Self>, Error> {
        let servers: Result<Vec<ServerAddr>, _> = url.split(',').map(|server| server.trim().parse()).collect();
        // The URL may hold a password, so it is not repeated.
        let servers = servers.map_err(|_| Error("the NATS URL is not like nats://HOST:4222".into()))?;
        let options = match servers.first().map(|first| (first.username(), first.password())) {
            Some((Some(user), Some(password))) => ConnectOptions::with_user_and_password(user.into(), password.into()),
            Some((Some(token), None)) => ConnectOptions::with_token(token.into()),
            _ => ConnectOptions::new(),
        };
        let options = options.name("tallygate-guard").retry_on_initial_connect().max_reconnects(None);
        let client = options.connect(servers).await.map_err(|error| Error::new("cannot use the NATS URL", &error))?;
        let (endings, mut nats) = (Arc::new(Self::default()), jetstream::new(client));
        nats.set_timeout(Duration::from_secs(2));
        for (index, subject) in SUBJECTS.into_iter().enumerate() {
            let (endings, nats) = (endings.clone(), nats.clone());
            background.spawn(async move {
                loop {
                    let Err(error) = endings.read(&nats, index).await;
                    tracing::warn!(%error, subject, "cannot read NATS; asking Tallygate meanwhile");
                    tokio::time::sleep(RETRY_AFTER).await;
                }
            });
        }
        background.spawn(endings.clone().prune());
        Ok(endings)
    }

    /// Whether the token's session is open and its claims current, if that is known.
    pub fn stands(&self, claims: &Claims) -> Option<bool> {
        let state = self.0.read();
        if state.floors.get(&claims.sid).is_some_and(|(floor, _)| claims.cv < *floor) {
            return Some(false);
        }
        let current = state.complete.iter().all(|moment| moment.is_some_and(|moment| moment.elapsed() < TRUST));
        let remembered = DateTime::from_timestamp(claims.iat, 0).is_some_and(|issued| within(HORIZON, issued.into()));
        (current && remembered).then_some(true)
    }

    /// Reads from the start of the memory on, until anything is in doubt.
    async fn read(&self, nats: &jetstream::Context, index: usize) -> Result<Infallible, async_nats::Error> {
        let config = pull::Config {
            filter_subject: SUBJECTS[index].into(),
            deliver_policy: DeliverPolicy::ByStartTime { start_time: (SystemTime::now() - MEMORY).into() },
            ack_policy: AckPolicy::None,
            inactive_threshold: Duration::from_secs(30),
            memory_storage: true,
            num_replicas: 1,
            ..Default::default()
        };
        let consumer = nats.create_consumer_on_stream(config, "TALLYGATE").await?;
        let mut received = 0;
        loop {
            let asked = Instant::now();
            let info = consumer.get_info().await?;
            if info.delivered.consumer_sequence != received {
                return Err("a message was lost on the way".into());
            }
            let due = received + info.num_pending;
            let mut batch = consumer.batch().max_messages(1000).expires(ROUND).messages().await?;
            loop {
                if received == due {
                    self.0.write().complete[index] = Some(asked);
                }
                let Some(message) = batch.next().await.transpose()? else { break };
                if message.info()?.consumer_sequence != received + 1 {
                    return Err("a message was lost on the way".into());
                }
                self.note(serde_json::from_slice(&message.payload)?);
                received += 1;
            }
        }
    }

    fn note(&self, Event { at, session_id, data }: Event) {
        // A stream that was refilled from the log delivers all of history as new.
        if within(MEMORY, at.into()) {
            let news = (data.claims_version.unwrap_or(u32::MAX), at.into());
            self.0.write().floors.entry(session_id).and_modify(|held| *held = news.max(*held)).or_insert(news);
        }
    }

    async fn prune(self: Arc<Self>) {
        loop {
            tokio::time::sleep(PRUNE_EVERY).await;
            self.0.write().floors.retain(|_, (_, at)| within(MEMORY, *at));
        }
    }
}

fn within(span: Duration, time: SystemTime) -> bool {
    time.elapsed().unwrap_or_default() < span
}
