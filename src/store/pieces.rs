//! Fetches what aggregates are folded from, for any number of streams and callers, at one point in time.

use std::sync::Arc;

use uuid::Uuid;

use super::{Lane, Result};

/// `OFFSET 0` keeps each look-up on its index whatever the statistics say. Each array is inside a `SELECT`, which hides
/// its length: PostgreSQL would otherwise plan the statement anew each time, at several times the cost of running it.
const FETCH: &str = "
    SELECT wanted.n - 1 AS place, found.*
    FROM unnest((SELECT $1::text[]), (SELECT $2::uuid[]), (SELECT $3::bigint[]), (SELECT $4::boolean[]))
        WITH ORDINALITY AS wanted (stream, id, shape, with_key, n)
    LEFT JOIN LATERAL (
        SELECT last_sequence, payload FROM tallygate.snapshots
        WHERE aggregate_type = wanted.stream AND aggregate_id = wanted.id::text AND current_snapshot = wanted.shape
        OFFSET 0
    ) snapshot ON true
    CROSS JOIN LATERAL (
        SELECT snapshot.last_sequence AS sequence, NULL AS version, snapshot.payload::text AS payload, NULL::bytea AS key
        WHERE snapshot.last_sequence IS NOT NULL
        UNION ALL
        SELECT sequence, event_version, payload::text, NULL FROM tallygate.events
        WHERE aggregate_type = wanted.stream AND aggregate_id = wanted.id::text
          AND sequence > coalesce(snapshot.last_sequence, 0)
        UNION ALL
        SELECT 0, NULL, '', wrapped FROM tallygate.data_keys WHERE wanted.with_key AND id = wanted.id
        OFFSET 0
    ) found";

pub(super) struct Wanted {
    pub stream: &'static str,
    pub shape: i64,
    pub ids: Vec<Uuid>,
    pub with_keys: bool,
}

/// A wrapped key; else an event, if it has a version; else a snapshot.
#[derive(sqlx::FromRow)]
pub(super) struct Piece {
    /// Of its stream among the caller's `ids`.
    pub place: i64,
    pub sequence: i64,
    pub version: Option<String>,
    pub payload: String,
    pub key: Option<Vec<u8>>,
}

/// Each caller's pieces, by stream and then by sequence.
pub(super) async fn fetch(lane: Arc<Lane>, callers: Vec<Wanted>) -> sqlx::Result<Vec<Result<Vec<Piece>>>> {
    let each = callers.iter().flat_map(|all| all.ids.iter().map(|id| (all.stream, *id, all.shape, all.with_keys)));
    let (streams, ids, shapes, with_keys): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = each.collect();
    let query = sqlx::query_as(FETCH).bind(streams).bind(ids).bind(shapes).bind(with_keys);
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
