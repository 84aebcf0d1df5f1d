//! The version at which an event is stored.
//!
//! A released version of an event never changes. Version 2 adds optional fields to version 1, so an older payload is
//! upcast by reading those as absent. An event is written at the lowest version that can hold it: during an upgrade,
//! the older nodes refuse only the events whose meaning they would miss.

use super::{
    address::AddressEvent, connection::ConnectionEvent, notice::NoticeEvent, organization::OrganizationEvent,
    service_token::ServiceTokenEvent, session::SessionEvent, user::UserEvent,
};

pub trait Versioned {
    fn version(&self) -> &'static str {
        "1"
    }
}

impl Versioned for UserEvent {
    fn version(&self) -> &'static str {
        match self {
            Self::EmailChangeRequested { session_id: Some(_), .. } | Self::MfaCodeSent { audience: Some(_), .. } => "2",
            Self::MfaChallenged { challenge } if challenge.federation.is_some() => "2",
            _ => "1",
        }
    }
}

impl Versioned for SessionEvent {
    fn version(&self) -> &'static str {
        if matches!(self, Self::SessionStarted { provider: Some(_), .. }) { "2" } else { "1" }
    }
}

impl Versioned for OrganizationEvent {
    fn version(&self) -> &'static str {
        if matches!(self, Self::MemberInvited { invitation, .. } if invitation.sponsor.is_some()) { "2" } else { "1" }
    }
}

impl Versioned for ConnectionEvent {
    fn version(&self) -> &'static str {
        let Self::SamlConnectionSaved { terms } = self else { return "1" };
        if terms.sign_requests.is_some() || terms.idp.post_binding || terms.idp.wants_signed_requests {
            "2"
        } else {
            "1"
        }
    }
}

impl Versioned for AddressEvent {}
impl Versioned for NoticeEvent {}
impl Versioned for ServiceTokenEvent {}
