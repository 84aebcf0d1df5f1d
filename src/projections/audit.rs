//! The audit log: one row for every event.

use std::net::IpAddr;

use serde::Serialize;
use sqlx::{PgConnection, QueryBuilder};
use uuid::Uuid;

use super::{Filter, Page, administrators::Administrators, rows};
use crate::store::{
    Result,
    log::{Batch, PublicEvent},
};

#[derive(Clone, Debug, Serialize, sqlx::FromRow, utoipa::ToSchema)]
pub struct AuditEvent {
    #[serde(flatten)]
    #[sqlx(flatten)]
    pub event: PublicEvent,
    pub email: Option<String>,
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
    pub user_agent: Option<String>,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    event: &'a PublicEvent,
    email: Option<&'a str>,
    ip: Option<IpAddr>,
    user_agent: Option<&'a str>,
    email_key: Option<Uuid>,
    client_key: Option<Uuid>,
}

pub(super) async fn apply(db: &mut PgConnection, batch: &Batch) -> Result<()> {
    let rows = batch.entries.iter().map(|entry| Row {
        event: &entry.public,
        email: entry.email.as_deref(),
        ip: entry.client.ip,
        user_agent: entry.client.user_agent.as_deref(),
        email_key: entry.email_key(),
        client_key: entry.client_key(),
    });
    rows::insert(db, "audit_events", &rows.collect::<Vec<_>>()).await?;
    rows::scrub(db, batch, "audit_events", &["ip", "user_agent"]).await
}

/// Pages by position, so a page never shifts while events arrive. For a tenant, `hidden` names the administrators whose
/// IPs and user agents are withheld.
pub async fn search(
    db: &mut PgConnection,
    filter: &Filter,
    page: Page<i64>,
    newest_first: bool,
    hidden: Option<&Administrators>,
) -> Result<(Vec<AuditEvent>, Option<i64>)> {
    let mut sql = QueryBuilder::new("SELECT ");
    match hidden {
        None => {
            sql.push("* FROM tallygate.audit_events");
            filter.restrict(&mut sql);
        }
        Some(administrators) => {
            // Only a `super_admin` is made to enrol a factor, so `setup_required` would give that role away.
            sql.push(
                "position, type, at, user_id, organization_id, session_id, actor, reason, email,
                 data - 'setup_required' AS data,
                 CASE WHEN NOT withheld THEN ip END AS ip, CASE WHEN NOT withheld THEN user_agent END AS user_agent
                 FROM (SELECT *, ",
            );
            administrators.push_acted(&mut sql);
            sql.push(" AS withheld FROM tallygate.audit_events) events");
            filter.restrict(&mut sql);
            sql.push(" AND position <= ").push_bind(administrators.known_to);
            // A filter must not find what the row does not show.
            sql.push(if filter.ip.is_some() { " AND NOT withheld" } else { "" });
        }
    }
    let (beyond, order) = if newest_first { ("<", "DESC") } else { (">", "ASC") };
    if let Some(after) = page.after {
        sql.push(format_args!(" AND position {beyond} ")).push_bind(after);
    }
    sql.push(format_args!(" ORDER BY position {order} LIMIT ")).push_bind(page.fetch());
    Ok(page.cut(sql.build_query_as().fetch_all(db).await?, |row: &AuditEvent| row.event.position))
}

/// The highest position that the connection may see.
pub async fn head(db: &mut PgConnection) -> Result<i64> {
    Ok(sqlx::query_scalar("SELECT coalesce(max(position), 0) FROM tallygate.audit_events").fetch_one(db).await?)
}
