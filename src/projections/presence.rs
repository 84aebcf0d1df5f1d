//! Finds the sessions and memberships of a past time. The log then says what each of them was like, and is folded only
//! for those that row-level security has shown to the reader.

use sqlx::PgConnection;

use super::{Filter, Page};
use crate::{
    domain::{OrganizationId, SessionId, Time, UserId},
    store::{Database, Result},
};

/// A session's organization and address at a time are those of the last event that set its claims. Row-level security
/// would hide the event with which a session left an organization, so the owner finds that event's position.
const CLAIMS_AT: &str = "
    SELECT s.id, claims.position FROM tallygate.sessions s, LATERAL (
        SELECT organization_id, position FROM tallygate.audit_events
        WHERE session_id = s.id AND type IN ('SESSION_STARTED', 'CLAIMS_CHANGED') AND at <= $1
        ORDER BY position DESC LIMIT 1
    ) claims
    WHERE s.created_at <= $1 AND $1 < least(s.ended_at, s.expires_at)
      AND ($2::uuid IS NULL OR claims.organization_id = $2) AND ($3::uuid IS NULL OR s.user_id = $3)
      AND ($4::uuid IS NULL OR s.id > $4)
    ORDER BY s.id LIMIT $5";

/// For each session of the filter's organization and user, the position of the event that had set its claims.
pub async fn claims_at(
    owner: &Database,
    filter: &Filter,
    at: Time,
    page: Page<SessionId>,
) -> Result<(Vec<i64>, Option<SessionId>)> {
    let query = sqlx::query_as(CLAIMS_AT).persistent(false).bind(at).bind(filter.organization_id).bind(filter.user_id);
    let rows = query.bind(page.after).bind(page.fetch()).fetch_all(owner).await?;
    let (rows, next) = page.cut(rows, |row: &(SessionId, i64)| row.0);
    Ok((rows.into_iter().map(|(_, position)| position).collect(), next))
}

/// The sessions of those of these events that the reader may see, each with its user's address then.
pub async fn sessions_of(reader: &mut PgConnection, positions: &[i64]) -> Result<Vec<(SessionId, Option<String>)>> {
    let query = "SELECT session_id, email FROM tallygate.audit_events WHERE position = ANY ($1) ORDER BY session_id";
    Ok(sqlx::query_as(query).bind(positions).fetch_all(reader).await?)
}

/// Whether the events that the reader may see show the user as a member at that time.
pub async fn was_member(
    reader: &mut PgConnection,
    user: UserId,
    organization: OrganizationId,
    at: Time,
) -> Result<bool> {
    let query = "SELECT data->>'role' IS NOT NULL FROM tallygate.audit_events
        WHERE user_id = $1 AND organization_id = $2 AND type = 'MEMBERSHIP_CHANGED' AND at <= $3
        ORDER BY position DESC LIMIT 1";
    let seated = sqlx::query_scalar(query).bind(user).bind(organization).bind(at).fetch_optional(reader).await?;
    Ok(seated.unwrap_or(false))
}
