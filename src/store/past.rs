//! Aggregates as they stood at a past time, folded from their events with no snapshot.

use std::collections::HashMap;

use futures_util::TryStreamExt;

use super::{Result, Store, streams::decode};
use crate::domain::{Stream, Time};

impl Store {
    /// In the order of `ids`. A stream is folded up to its first event after `at`, so where the clocks of two nodes
    /// disagreed, the result is still a state that the stream really had.
    pub async fn states_at<A: Stream>(&self, ids: &[A::Id], at: Time) -> Result<Vec<A>> {
        let names: Vec<String> = ids.iter().map(|id| (*id).into().to_string()).collect();
        let query = "SELECT aggregate_id, sequence, event_version, payload::text FROM tallygate.events
                     WHERE aggregate_type = $1 AND aggregate_id = ANY ($2) AND (metadata->>'at')::timestamptz <= $3
                     ORDER BY aggregate_id, sequence";
        let query = sqlx::query_as::<_, (String, i64, String, String)>(query).bind(A::TYPE).bind(&names).bind(at);
        let (mut rows, mut streams) = (query.fetch(&self.pool), HashMap::<String, (A, i64)>::new());
        while let Some((id, sequence, version, payload)) = rows.try_next().await? {
            let (state, folded) = streams.entry(id).or_default();
            if sequence == *folded + 1 {
                state.apply(decode(&version, &payload)?);
                *folded = sequence;
            }
        }
        Ok(names.iter().map(|name| streams.remove(name).unwrap_or_default().0).collect())
    }
}
