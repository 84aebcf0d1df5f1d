//! Facts that change no account, session or organization. Each is a stream of its own.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    Command, Context, Decision, Time,
    aggregate::{aggregate, events},
    limits::Limit,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Notice;

events! {
    pub enum NoticeEvent {
        RateLimited { reason: Limit, until: Time },
        /// `resource` is a route or an application's own word, never free text from a person.
        AccessDenied { reason: String, resource: String, resource_id: Option<String> },
        SigningKeyRotated { key_id: Uuid },
        MasterKeyRotated,
    }
}

aggregate!(Notice, "notice", id = Uuid, event = NoticeEvent, shape = 1);

impl Notice {
    fn evolve(&mut self, _: NoticeEvent) {}
}

pub struct Record(pub NoticeEvent);

impl Command<Notice> for Record {
    fn decide(&self, _: &Notice, _: &Context) -> Decision<Notice> {
        Ok(vec![self.0.clone()])
    }
}
