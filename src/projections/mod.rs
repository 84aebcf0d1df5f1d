//! The read models, and the queries on them. Each is a function of the log and of the keys that still exist.

pub mod administrators;
pub mod alerts;
pub mod audit;
pub mod backtest;
mod filter;
pub mod logins;
pub mod organizations;
pub mod presence;
mod rows;
mod runner;
pub mod sessions;
pub mod users;
pub mod zone;

pub use filter::{Filter, Page};
pub use runner::{Status, catch_up, rebuild, status, step};
use sqlx::PgConnection;

use crate::store::{Result, log::Batch};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::Display,
    strum::VariantNames,
)]
#[strum(serialize_all = "snake_case")]
pub enum Projection {
    Audit,
    LoginFailures,
    Sessions,
    Users,
    Organizations,
    Alerts,
}

impl Projection {
    pub const ALL: &[Self] = <Self as strum::VariantArray>::VARIANTS;

    pub fn tables(self) -> &'static [&'static str] {
        match self {
            Self::Audit => &["audit_events"],
            Self::LoginFailures => &["login_attempts"],
            Self::Sessions => &["sessions"],
            Self::Users => &["users"],
            Self::Organizations => &["organizations", "memberships"],
            Self::Alerts => &["alerts"],
        }
    }

    async fn apply(self, db: &mut PgConnection, batch: &Batch) -> Result<()> {
        match self {
            Self::Audit => audit::apply(db, batch).await,
            Self::LoginFailures => logins::apply(db, batch).await,
            Self::Sessions => sessions::apply(db, batch).await,
            Self::Users => users::apply(db, batch).await,
            Self::Organizations => organizations::apply(db, batch).await,
            Self::Alerts => alerts::apply(db, batch).await,
        }
    }
}
