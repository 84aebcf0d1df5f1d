//! Finds the sessions that were open at a past time. The log then says what each of them was like.

use sqlx::PgPool;

use super::{Filter, Page};
use crate::{
    domain::{SessionId, Time},
    store::Result,
};

/// A session's organization and address at a time are those of the last event that set its claims. Row-level security
/// would hide the event with which a session left an organization, so this reads as the owner and filters by itself.
const OPEN_AT: &str = "
    SELECT s.id, claims.email FROM tallygate.sessions s, LATERAL (
        SELECT organization_id, email FROM tallygate.audit_events
        WHERE session_id = s.id AND type IN ('SESSION_STARTED', 'CLAIMS_CHANGED') AND at <= $1
        ORDER BY position DESC LIMIT 1
    ) claims
    WHERE s.created_at <= $1 AND $1 < least(s.ended_at, s.expires_at)
      AND ($2::uuid IS NULL OR claims.organization_id = $2) AND ($3::uuid IS NULL OR s.user_id = $3)
      AND ($4::uuid IS NULL OR s.id > $4)
    ORDER BY s.id LIMIT $5";

/// The sessions of the filter's organization and user, each with its user's address then.
pub async fn open_at(
    pool: &PgPool,
    filter: &Filter,
    at: Time,
    page: Page<SessionId>,
) -> Result<(Vec<(SessionId, Option<String>)>, Option<SessionId>)> {
    let query = sqlx::query_as(OPEN_AT).persistent(false).bind(at).bind(filter.organization_id).bind(filter.user_id);
    let rows = query.bind(page.after).bind(page.fetch()).fetch_all(pool).await?;
    Ok(page.cut(rows, |row: &(SessionId, _)| row.0))
}
