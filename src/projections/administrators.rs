//! Who held the role `super_admin` at each position of the log. A tenant is not shown where they acted from.

use sqlx::{Postgres, QueryBuilder};

use crate::store::{Database, Result};

/// Each row is one term of office. The query reads as the owner, since row-level security hides these events.
const TERMS: &str = "
    WITH head AS (SELECT coalesce(max(position), 0) AS known_to FROM tallygate.audit_events), changes AS (
        SELECT user_id::text, position, data->>'role' AS role,
               lead(position) OVER (PARTITION BY user_id ORDER BY position) AS until
        FROM tallygate.audit_events WHERE type = 'PLATFORM_ROLE_CHANGED')
    SELECT known_to, terms.* FROM head, LATERAL (
        SELECT coalesce(array_agg(user_id), '{}') AS actors, coalesce(array_agg(position), '{}') AS since,
               coalesce(array_agg(coalesce(until, known_to)), '{}') AS until
        FROM changes WHERE role = 'super_admin') terms";

#[derive(sqlx::FromRow)]
pub struct Administrators {
    /// The last position that this says anything about.
    pub known_to: i64,
    actors: Vec<String>,
    since: Vec<i64>,
    until: Vec<i64>,
}

impl Administrators {
    pub async fn read(pool: &Database) -> Result<Self> {
        Ok(sqlx::query_as(TERMS).persistent(false).fetch_one(pool).await?)
    }

    /// Adds a test of whether a row of `audit_events` was an act of the platform: a service token's, or an
    /// administrator's on anything but their own account. The two types named here carry their actor as their user.
    pub(super) fn push_acted(&self, sql: &mut QueryBuilder<'_, Postgres>) {
        sql.push(
            "(actor LIKE 'token:%' OR (
                (actor IS DISTINCT FROM user_id::text OR type IN ('ORGANIZATION_RENAMED', 'INVITATION_REVOKED'))
                AND EXISTS (SELECT FROM unnest(",
        );
        sql.push_bind(self.actors.clone()).push(", ").push_bind(self.since.clone());
        sql.push(", ").push_bind(self.until.clone());
        sql.push(") term (holder, since, until) WHERE holder = actor AND position BETWEEN since AND until)))");
    }
}
