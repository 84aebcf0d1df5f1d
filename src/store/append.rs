//! Commits a command: its events in every stream and all that goes with them, as one statement.
//!
//! One statement is one transaction and one round trip, and a node that freezes cannot hold it open. There is no
//! lock beyond the primary keys: whoever takes a stream's next sequence number, or a claim, second gets `Conflict`.

use sqlx::{PgExecutor, Postgres, QueryBuilder};
use uuid::Uuid;

use super::{Result, Store, StoreError};
use crate::{
    crypto::ticket::Digest,
    domain::{AddressId, SecretId, SessionId, Time},
};

const UNIQUE_VIOLATION: &str = "23505";
const DEADLOCK: &str = "40P01";

pub struct NewEvent {
    pub stream: &'static str,
    pub id: Uuid,
    pub sequence: i64,
    pub event_type: String,
    pub event_version: String,
    pub payload: String,
    pub metadata: String,
}

/// A write beside the log. The effects of one change must not touch the same row twice.
pub enum Effect {
    CreateKey {
        id: Uuid,
        wrapped: Vec<u8>,
    },
    /// With the secrets, claims, look-up rows and mail of the same subjects.
    DestroyKeys(Vec<Uuid>),
    PutSecret {
        owner: Uuid,
        id: SecretId,
        sealed: Vec<u8>,
    },
    DropSecrets {
        owner: Uuid,
        ids: Vec<SecretId>,
    },
    Claim {
        digest: Digest,
        owner: Uuid,
    },
    Release {
        digest: Digest,
        owner: Uuid,
    },
    MeetStranger {
        digest: Digest,
        id: AddressId,
        expires_at: Time,
    },
    KeepStranger {
        id: AddressId,
        until: Time,
    },
    QueueMail {
        id: Uuid,
        owner: Uuid,
        kind: &'static str,
        sealed: Vec<u8>,
        at: Time,
    },
    OpenSession {
        id: SessionId,
        at: Time,
    },
    CloseSessions(Vec<SessionId>),
    ClearCounter(Digest),
    Snapshot {
        stream: &'static str,
        id: Uuid,
        sequence: i64,
        shape: i64,
        state: String,
    },
}

#[derive(Default)]
pub struct Change {
    pub events: Vec<NewEvent>,
    pub effects: Vec<Effect>,
}

impl Store {
    pub async fn commit(&self, change: Change) -> Result<()> {
        self.commit_on(&self.lane, change).await
    }

    /// As `commit`, within a transaction of the caller's.
    pub async fn commit_on(&self, db: impl PgExecutor<'_>, change: Change) -> Result<()> {
        if change.events.is_empty() && change.effects.is_empty() {
            return Ok(());
        }
        let mut statement = Statement { sql: QueryBuilder::new("WITH "), parts: 0 };
        statement.events(&change.events);
        change.effects.into_iter().for_each(|effect| statement.effect(effect, self.keyring.root_id));
        statement.sql.push(") INSERT INTO tallygate.unsealed SELECT id FROM appended");
        statement.sql.build().execute(db).await.map_err(|error| {
            match error.as_database_error().and_then(|error| error.code()).as_deref() {
                Some(UNIQUE_VIOLATION | DEADLOCK) => StoreError::Conflict,
                _ => error.into(),
            }
        })?;
        self.appended.notify_one();
        Ok(())
    }
}

struct Statement {
    sql: QueryBuilder<'static, Postgres>,
    parts: usize,
}

/// Adds a part to the statement, from pieces of SQL with a bound value between each two.
macro_rules! part {
    ($statement:expr, $first:expr $(, $value:expr, $next:literal)*) => {{
        $statement.parts += 1;
        $statement.sql.push(format_args!("), part{} AS (", $statement.parts)).push($first)$(.push_bind($value).push($next))*;
    }};
}

impl Statement {
    fn events(&mut self, events: &[NewEvent]) {
        let column = |field: fn(&NewEvent) -> String| events.iter().map(field).collect::<Vec<_>>();
        self.sql.push(
            "appended AS (INSERT INTO tallygate.events
                 (aggregate_type, aggregate_id, sequence, event_type, event_version, payload, metadata)
             SELECT a, b, c, d, e, f::json, g::json FROM unnest(",
        );
        self.sql
            .separated(", ")
            .push_bind(column(|event| event.stream.into()))
            .push_bind(column(|event| event.id.to_string()))
            .push_bind(events.iter().map(|event| event.sequence).collect::<Vec<_>>())
            .push_bind(column(|event| event.event_type.clone()))
            .push_bind(column(|event| event.event_version.clone()))
            .push_bind(column(|event| event.payload.clone()))
            .push_bind(column(|event| event.metadata.clone()));
        self.sql.push(") WITH ORDINALITY AS new (a, b, c, d, e, f, g, n) ORDER BY n RETURNING id");
    }

    #[rustfmt::skip]
    fn effect(&mut self, effect: Effect, root_key: Uuid) {
        match effect {
            Effect::CreateKey { id, wrapped } => {
                part!(self, "INSERT INTO tallygate.data_keys VALUES (", id, ", ", root_key, ", ", wrapped, ")");
            }
            Effect::DestroyKeys(ids) => {
                for (table, column) in [("data_keys", "id"), ("strangers", "id"), ("secrets", "owner"), ("claims", "owner"), ("mail", "owner")] {
                    part!(self, format_args!("DELETE FROM tallygate.{table} WHERE {column} = ANY ("), ids.clone(), ")");
                }
            }
            Effect::PutSecret { owner, id, sealed } => {
                part!(self, "INSERT INTO tallygate.secrets VALUES (", owner, ", ", id, ", ", sealed,
                    ") ON CONFLICT (owner, id) DO UPDATE SET sealed = excluded.sealed");
            }
            Effect::DropSecrets { owner, ids } => {
                part!(self, "DELETE FROM tallygate.secrets WHERE owner = ", owner, " AND id = ANY (", ids, ")");
            }
            Effect::Claim { digest, owner } => {
                part!(self, "INSERT INTO tallygate.claims VALUES (", digest, ", ", owner, ")");
            }
            Effect::Release { digest, owner } => {
                part!(self, "DELETE FROM tallygate.claims WHERE digest = ", digest, " AND owner = ", owner, "");
            }
            Effect::MeetStranger { digest, id, expires_at } => {
                part!(self, "INSERT INTO tallygate.strangers VALUES (", digest, ", ", id, ", ", expires_at, ")");
            }
            Effect::KeepStranger { id, until } => {
                part!(self, "UPDATE tallygate.strangers SET expires_at = greatest(expires_at, ", until, ") WHERE id = ", id, "");
            }
            Effect::QueueMail { id, owner, kind, sealed, at } => {
                part!(self, "INSERT INTO tallygate.mail (id, owner, kind, sealed, queued_at, due_at) VALUES (",
                    id, ", ", owner, ", ", kind, ", ", sealed, ", ", at, ", ", at, ")");
            }
            Effect::OpenSession { id, at } => {
                part!(self, "INSERT INTO tallygate.activity VALUES (", id, ", ", at, ")");
            }
            Effect::CloseSessions(ids) => {
                part!(self, "DELETE FROM tallygate.activity WHERE session_id = ANY (", ids, ")");
            }
            Effect::ClearCounter(digest) => {
                part!(self, "DELETE FROM tallygate.counters WHERE digest = ", digest, "");
            }
            Effect::Snapshot { stream, id, sequence, shape, state } => {
                part!(self, "INSERT INTO tallygate.snapshots VALUES (",
                    stream, ", ", id.to_string(), ", ", sequence, ", ", shape, ", ", state,
                    "::json) ON CONFLICT (aggregate_type, aggregate_id) DO UPDATE SET last_sequence = excluded.last_sequence,
                     current_snapshot = excluded.current_snapshot, payload = excluded.payload");
            }
        }
    }
}
