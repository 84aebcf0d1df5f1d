//! The one source of the time of day.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use chrono::{SubsecRound, TimeDelta};

use crate::domain::Time;

/// Reads whole microseconds, which is what PostgreSQL keeps.
#[derive(Clone, Debug, Default)]
pub struct Clock(Option<Arc<AtomicI64>>);

impl Clock {
    pub fn system() -> Self {
        Self(None)
    }

    /// A clock that stands still until it is moved. Clones move together.
    pub fn stopped_at(time: Time) -> Self {
        Self(Some(Arc::new(time.timestamp_micros().into())))
    }

    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub fn now(&self) -> Time {
        match &self.0 {
            Some(micros) => Time::UNIX_EPOCH + TimeDelta::microseconds(micros.load(Ordering::SeqCst)),
            None => chrono::Utc::now().trunc_subsecs(6),
        }
    }

    /// Moves a stopped clock. The system's is not affected.
    pub fn set(&self, time: Time) {
        if let Some(micros) = &self.0 {
            micros.store(time.timestamp_micros(), Ordering::SeqCst);
        }
    }
}
