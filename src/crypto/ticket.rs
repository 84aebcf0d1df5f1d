//! Opaque tokens and keyed digests.
//!
//! A ticket is two ids and an HMAC over them and its kind. It proves only that we issued it: whether it still counts
//! is for the aggregate that it names to say. So no token is stored, and the database alone yields none.

use aws_lc_rs::{constant_time::verify_slices_are_equal, hmac};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use uuid::Uuid;

use crate::domain::Secret;

const LENGTH: usize = 64;

/// The names are part of every issued ticket, and must not change.
#[derive(Clone, Copy, Debug, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Refresh,
    Challenge,
    Confirm,
    ChangeEmail,
    MagicLink,
    Reset,
    Invitation,
    Service,
    Browser,
}

pub type Digest = [u8; 32];

pub struct MacKey(hmac::Key);

impl MacKey {
    pub fn new(material: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, material))
    }

    /// Digests made for different uses never collide.
    pub fn digest(&self, usage: &str, value: impl AsRef<[u8]>) -> Digest {
        let mut mac = hmac::Context::with_key(&self.0);
        for part in [usage.as_bytes(), &[0], value.as_ref()] {
            mac.update(part);
        }
        let mut digest = [0; 32];
        digest.copy_from_slice(mac.sign().as_ref());
        digest
    }

    pub fn issue(&self, kind: Kind, stream: impl Into<Uuid>, item: impl Into<Uuid>) -> Secret {
        let ids = [stream.into().into_bytes(), item.into().into_bytes()].concat();
        BASE64_URL_SAFE_NO_PAD.encode([ids.as_slice(), &self.digest(kind.into(), &ids)].concat()).into()
    }

    /// The two ids, if we issued the ticket as this kind.
    pub fn redeem<S: From<Uuid>, I: From<Uuid>>(&self, kind: Kind, ticket: &str) -> Option<(S, I)> {
        let mut bytes = [0; LENGTH + 2];
        (BASE64_URL_SAFE_NO_PAD.decode_slice(ticket.trim(), &mut bytes).ok()? == LENGTH).then_some(())?;
        let (ids, mac) = bytes[..LENGTH].split_at(32);
        same(mac, self.digest(kind.into(), ids)).then_some(())?;
        Some((Uuid::from_slice(&ids[..16]).ok()?.into(), Uuid::from_slice(&ids[16..]).ok()?.into()))
    }
}

/// Compares in constant time.
pub fn same(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    verify_slices_are_equal(a.as_ref(), b.as_ref()).is_ok()
}
