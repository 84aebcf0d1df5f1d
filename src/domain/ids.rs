//! One type for each kind of id, so that they cannot be mixed up.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident),* $(,)?) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[derive(Serialize, Deserialize, utoipa::ToSchema, sqlx::Type)]
        #[sqlx(transparent)]
        pub struct $name(pub Uuid);

        impl From<Uuid> for $name {
            fn from(id: Uuid) -> Self {
                Self(id)
            }
        }

        impl From<$name> for Uuid {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids! {
    UserId,
    SessionId,
    OrganizationId,
    InvitationId,
    ServiceTokenId,
    ConnectionId,
    PasskeyId,
    /// An account at an identity provider, linked to one of ours.
    IdentityId,
    /// The stream of an address that has no account.
    AddressId,
    /// A link that was sent by mail.
    LinkId,
    /// A sign-in that waits for its second factor.
    ChallengeId,
    /// A password hash or factor secret in the vault.
    SecretId,
}
