//! Who a request is from.

use axum::{extract::FromRequestParts, http::request::Parts, response::Response};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::layer::Refusal;

/// The user that a [`Guard`](crate::Guard) admitted. It is an axum extractor, and is in the request's extensions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Identity {
    /// It never changes, so key your own records by it.
    pub user_id: Uuid,
    /// One sign-in on one device.
    pub session_id: Uuid,
    /// It may be unconfirmed where Tallygate's `accounts.email_verification` is `optional`.
    pub email: String,
    /// The organization that the session acts in.
    pub organization_id: Option<Uuid>,
    /// The user's role there. `role >= Some(Role::Admin)` tests for a rank.
    pub role: Option<Role>,
}

/// A role in an organization, lowest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "what a role may do in your service is yours to say")]
pub enum Role {
    Viewer,
    Agent,
    Manager,
    Admin,
    Owner,
}

#[derive(Clone, Deserialize)]
pub(crate) struct Claims {
    sub: Uuid,
    pub sid: Uuid,
    email: String,
    #[serde(rename = "organizationId")]
    organization_id: Option<Uuid>,
    role: Option<Role>,
    pub cv: u32,
    pub iat: i64,
}

impl From<Claims> for Identity {
    fn from(Claims { sub, sid, email, organization_id, role, .. }: Claims) -> Self {
        Self { user_id: sub, session_id: sid, email, organization_id, role }
    }
}

impl<S: Sync> FromRequestParts<S> for Identity {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Response> {
        parts.extensions.get().cloned().ok_or_else(|| Refusal::Unguarded.response())
    }
}
