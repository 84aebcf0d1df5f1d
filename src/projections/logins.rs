//! Login attempts: the failures, and the successes that they are measured against.

use serde::{Deserialize, Serialize};
use serde_json::json;
use sqlx::{PgConnection, QueryBuilder};

use super::{Filter, Page, rows};
use crate::{
    domain::{
        Event, Time,
        address::AddressEvent,
        user::{Method, UserEvent},
    },
    store::{Result, log::Batch},
};

pub(super) async fn apply(db: &mut PgConnection, batch: &Batch) -> Result<()> {
    let rows = batch.entries.iter().filter_map(|entry| {
        let method = match &entry.event {
            Event::User(UserEvent::UserLoggedIn { method, .. }) => *method,
            Event::User(UserEvent::LoginFailed { .. }) | Event::Address(AddressEvent::LoginFailed { .. }) => {
                Method::Password
            }
            _ => return None,
        };
        let event = &entry.public;
        Some(json!({
            "position": event.position, "type": event.event_type, "at": event.at, "user_id": event.user_id,
            "organization_id": event.organization_id, "session_id": event.session_id, "reason": event.reason,
            "method": method, "email": entry.email, "ip": entry.client.ip, "country": entry.envelope.country,
            "browser": entry.envelope.browser, "email_key": entry.email_key(), "client_key": entry.client_key(),
        }))
    });
    rows::insert(db, "login_attempts", &rows.collect::<Vec<_>>()).await?;
    rows::scrub(db, batch, "login_attempts", &["ip"]).await
}

#[derive(Clone, Copy, Debug, Default, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Dimension {
    #[default]
    Reason,
    Ip,
    Email,
    Country,
    Organization,
    Browser,
}

impl Dimension {
    fn expression(self) -> &'static str {
        match self {
            Self::Reason => "reason",
            Self::Ip => "host(ip)",
            Self::Email => "email",
            Self::Country => "country",
            Self::Organization => "organization_id::text",
            Self::Browser => "browser",
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize, strum::Display, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Interval {
    Minute,
    Hour,
    Day,
}

#[derive(Debug, Serialize, sqlx::FromRow, utoipa::ToSchema)]
pub struct FailureCount {
    /// The start of the interval, or null if none was asked for.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub bucket: Option<Time>,
    /// Null where the value is unknown or erased.
    pub key: Option<String>,
    pub count: i64,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Failures {
    pub total: i64,
    pub rows: Vec<FailureCount>,
    pub next: Option<i64>,
}

/// Counts failures, by interval and then most frequent first. The cursor is the number of rows already seen.
pub async fn failures(
    db: &mut PgConnection,
    filter: &Filter,
    group_by: Dimension,
    interval: Option<Interval>,
    page: Page<i64>,
) -> Result<Failures> {
    let mut total = QueryBuilder::new("SELECT count(*) FROM tallygate.login_attempts");
    filter.restrict(&mut total);
    let total = total.push(" AND reason IS NOT NULL").build_query_scalar().fetch_one(&mut *db).await?;

    let bucket = interval.map_or("NULL::timestamptz".into(), |unit| format!("date_trunc('{unit}', at, 'UTC')"));
    let key = group_by.expression();
    let mut sql =
        QueryBuilder::new(format!("SELECT {bucket} AS bucket, {key} AS key, count(*) FROM tallygate.login_attempts"));
    filter.restrict(&mut sql);
    let seen = page.after.unwrap_or(0).max(0);
    sql.push(" AND reason IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 3 DESC, 2 OFFSET ").push_bind(seen);
    let rows = sql.push(" LIMIT ").push_bind(page.fetch()).build_query_as().fetch_all(db).await?;
    let (rows, next) = page.cut(rows, |_| seen + i64::from(page.limit));
    Ok(Failures { total, rows, next })
}
