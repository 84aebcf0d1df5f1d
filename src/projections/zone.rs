//! Time zones. PostgreSQL knows their rules, so none are built in.

use chrono::{FixedOffset, NaiveDate, NaiveDateTime};
use sqlx::PgConnection;
use tokio::sync::OnceCell;

use crate::{domain::Time, store::Result};

/// Listing them reads a thousand files.
static NAMES: OnceCell<Vec<String>> = OnceCell::const_new();

/// Makes the rest of the transaction count hours and days in a zone such as `Europe/Paris` or `+05:30`. Returns false
/// for anything else: PostgreSQL would read `UTC+2` or `Paris1` as a POSIX rule, whose sign is the other way round.
pub async fn enter(db: &mut PgConnection, zone: &str) -> Result<bool> {
    // In a query string, a `+` that was not escaped has become a space.
    let signed = zone.strip_prefix(' ').map_or_else(|| zone.into(), |rest| format!("+{rest}"));
    let offset = signed
        .parse::<FixedOffset>()
        .ok()
        .filter(|offset| signed.len() <= 6 && offset.local_minus_utc().abs() <= 14 * 3600);
    let setting = match offset {
        _ if zone.eq_ignore_ascii_case("UTC") => Some("UTC".into()),
        Some(offset) => FixedOffset::west_opt(offset.local_minus_utc()).map(|posix| format!("UTC{posix}")),
        None => {
            let list = sqlx::query_scalar("SELECT name FROM pg_timezone_names").fetch_all(&mut *db);
            NAMES.get_or_try_init(|| list).await?.iter().find(|name| name.eq_ignore_ascii_case(zone.trim())).cloned()
        }
    };
    let Some(setting) = setting else { return Ok(false) };
    sqlx::query("SELECT set_config('timezone', $1, true)").bind(setting).execute(db).await?;
    Ok(true)
}

/// The date in the transaction's zone at this moment.
pub async fn date(db: &mut PgConnection, at: Time) -> Result<NaiveDate> {
    Ok(sqlx::query_scalar("SELECT $1::timestamptz::date").bind(at).fetch_one(db).await?)
}

/// The moment at which clocks in the transaction's zone show this time.
pub async fn moment(db: &mut PgConnection, shown: NaiveDateTime) -> Result<Time> {
    Ok(sqlx::query_scalar("SELECT $1::timestamp::timestamptz").bind(shown).fetch_one(db).await?)
}
