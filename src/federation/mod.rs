//! The protocols by which something else vouches for a user. They judge messages, and know nothing of accounts.

pub mod oidc;
mod oidc_claims;
pub mod saml;
pub mod saml_metadata;
pub mod webauthn;

use serde::{Deserialize, Serialize};

use crate::domain::notice::Rejection;

/// Who a provider says that someone is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Asserted {
    pub issuer: String,
    pub subject: String,
    pub email: Option<String>,
    /// The provider has checked the address, and is trusted for it.
    pub vouched: bool,
    pub name: Option<String>,
}

/// Why a message was not accepted. The detail is for the operator's log, and holds no secret or personal data.
#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Fault {
    pub reason: Rejection,
    pub detail: String,
}

impl Fault {
    pub fn new(reason: Rejection, detail: impl ToString) -> Self {
        // A library may quote the message that it refused.
        let detail = detail.to_string().chars().filter(|c| !c.is_control()).take(300).collect();
        Self { reason, detail }
    }

    fn invalid(detail: impl ToString) -> Self {
        Self::new(Rejection::InvalidResponse, detail)
    }

    fn unavailable(detail: impl ToString) -> Self {
        Self::new(Rejection::ProviderUnavailable, detail)
    }
}
