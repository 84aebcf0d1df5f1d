//! Fetches what aggregates are folded from, for any number of streams and callers, at one point in time.

use std::sync::Arc;

use uuid::Uuid;

use super::{Lane, Result};

/// `OFFSET 0` keeps each look-up on its index whatever the statistics say. Each array is inside a `SELECT`, which hides
/// its length: PostgreSQL would otherwise plan the statement anew each time, at several times the cost of running it.
const FETCH: &str = "
    SELECT wanted.n - 1 AS place, found.*
    FROM unnest((SELECT $1::text[]), (SELECT $2::uuid[]), (SELECT $3::bigint[]), (SELECT $4::smallint[]))
        WITH ORDINALITY AS wanted (stream, id, shape, reach, n)
    LEFT JOIN LATERAL (
        SELECT last_sequence, payload FROM tallygate.snapshots
        WHERE aggregate_type = wanted.stream AND aggregate_id = wanted.id::text AND current_snapshot = wanted.shape
        OFFSET 0
    ) snapshot ON true
    CROSS JOIN LATERAL (
        SELECT snapshot.last_sequence AS sequence, NULL AS version, snapshot.payload::text AS payload,
            NULL::bytea AS sealed
        WHERE snapshot.last_sequence IS NOT NULL
        UNION ALL
        SELECT sequence, event_version, payload::text, NULL FROM tallygate.events
        WHERE aggregate_type = wanted.stream AND aggregate_id = wanted.id::text
          AND sequence > coalesce(snapshot.last_sequence, 0)
        UNION ALL
        SELECT 0, NULL, '', wrapped FROM tallygate.data_keys WHERE wanted.reach >= 1 AND id = wanted.id
        UNION ALL
        SELECT 0, NULL, id::text, sealed FROM tallygate.secrets WHERE wanted.reach >= 2 AND owner = wanted.id
        OFFSET 0
    ) found";

/// How much is fetched of each stream's subject. Each includes those before it.
#[derive(Clone, Copy)]
pub(super) enum Reach {
    Events = 0,
    Key = 1,
    Secrets = 2,
}

pub(super) struct Wanted {
    pub stream: &'static str,
    pub shape: i64,
    pub ids: Vec<Uuid>,
    pub reach: Reach,
}

/// If it is `sealed`, a secret whose id is the payload, or the key. Else an event, if it has a version, or a snapshot.
#[derive(sqlx::FromRow)]
pub(super) struct Piece {
    /// Of its stream among the caller's `ids`.
    pub place: i64,
    pub sequence: i64,
    pub version: Option<String>,
    pub payload: String,
    pub sealed: Option<Vec<u8>>,
}

/// Each caller's pieces, by stream and then by sequence.
pub(super) async fn fetch(lane: Arc<Lane>, callers: Vec<Wanted>) -> sqlx::Result<Vec<Result<Vec<Piece>>>> {
    let each = callers.iter().flat_map(|all| all.ids.iter().map(|id| (all.stream, *id, all.shape, all.reach as i16)));
    let (streams, ids, shapes, reaches): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = each.collect();
    let query = sqlx::query_as(FETCH).bind(streams).bind(ids).bind(shapes).bind(reaches);
    let mut pieces: Vec<Piece> = query.fetch_all(&*lane).await?;
    pieces.sort_unstable_by_key(|piece| (piece.place, piece.sequence));
    let (mut pieces, mut end) = (pieces.into_iter().peekable(), 0);
    let share = |wanted: &Wanted| {
        let start = end;
        end += wanted.ids.len() as i64;
        let own = std::iter::from_fn(|| pieces.next_if(|piece| piece.place < end));
        Ok(own.map(|piece| Piece { place: piece.place - start, ..piece }).collect())
    };
    Ok(callers.iter().map(share).collect())
}
