//! Counts of logins, and alerts, for those who may read them.

use serde::Serialize;
use serde_json::Value;

use super::{App, Error, Principal, Result};
use crate::{
    domain::{Permission, Refusal, alert::AlertKind},
    export::Sheet,
    projections::{
        Filter, Page, Projection,
        alerts::{self, Alert},
        logins::{self, Dimension, Grouping, LoginCount, Logins},
        zone,
    },
    store::Transaction,
};

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Alerts {
    pub alerts: Vec<Alert>,
    pub next: Option<i64>,
}

/// A question about login attempts.
#[derive(Clone, Debug)]
pub struct Breakdown {
    pub filter: Filter,
    pub grouping: Grouping,
    /// UTC unless given.
    pub tz: Option<String>,
    /// Whether the filter's `from` and `to` were written with no offset, and so are meant in `tz`.
    pub local: [bool; 2],
}

impl App {
    pub async fn count_logins(&self, by: &Principal, question: Breakdown, page: Page<i64>) -> Result<Logins> {
        let Breakdown { filter, grouping, tz, local } = question;
        if grouping.by == Some(Dimension::Reason) && !grouping.failures_only {
            return Err(Refusal::invalid("group_by", "cannot be `reason` here, since a success has none").into());
        }
        let mut filter = self.scope(by, Permission::ReadAnalytics, filter).await?;
        let mut db = self.read_analytics(by, Projection::LoginFailures).await?;
        let tz = tz.as_deref().unwrap_or("UTC");
        if !zone::enter(&mut db, tz).await? {
            let problem = format!("`{}` is not a time zone, such as Europe/Paris or +05:30", tz.escape_debug());
            return Err(Refusal::invalid("tz", problem).into());
        }
        for (bound, local) in [&mut filter.from, &mut filter.to].into_iter().zip(local) {
            if let Some(time) = bound.as_mut().filter(|_| local) {
                *time = zone::moment(&mut db, time.naive_utc()).await?;
            }
        }
        Ok(logins::count(&mut db, &filter, grouping, page).await?)
    }

    /// Every row, as CSV. A file has nowhere to say that it goes on, so one that would be cut off is refused.
    pub async fn logins_sheet(&self, by: &Principal, question: Breakdown) -> Result<Vec<u8>> {
        let columns = question.grouping.columns();
        let logins = self.count_logins(by, question, Page { limit: u16::MAX, after: None }).await?;
        if logins.next.is_some() {
            let problem = format!("csv holds at most {} rows; choose a shorter range or a longer interval", u16::MAX);
            return Err(Refusal::invalid("format", problem).into());
        }
        let rows: Vec<Value> = logins.rows.iter().map(LoginCount::for_people).collect();
        Sheet::of(&rows, columns).map_err(|error| Error::Internal(error.to_string()))
    }

    pub async fn alerts(
        &self,
        by: &Principal,
        filter: Filter,
        kind: Option<AlertKind>,
        page: Page<i64>,
    ) -> Result<Alerts> {
        let filter = self.scope(by, Permission::ReadAnalytics, filter).await?;
        self.await_alerts().await?;
        let mut db = self.read_analytics(by, Projection::Alerts).await?;
        let (alerts, next) = alerts::search(&mut db, &filter, kind, page).await?;
        Ok(Alerts { alerts, next })
    }

    async fn read_analytics(&self, by: &Principal, subject: Projection) -> Result<Transaction> {
        self.read_history(by.authority, &[subject, Projection::Organizations, Projection::Users]).await
    }
}
