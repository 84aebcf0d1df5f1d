//! The settings for the servers that a node uses: `database.*`, `nats.*` and `mail.*`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::domain::{Secret, Span};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Database {
    pub url: Option<Secret>,
    pub max_connections: u32,
}

impl Default for Database {
    fn default() -> Self {
        Self { url: None, max_connections: 20 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Nats {
    pub url: Option<Secret>,
    /// Trusted in place of the system's authorities.
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    /// A user's JWT and seed, as `nsc` writes them.
    pub credentials_file: Option<PathBuf>,
    /// Used when the stream is created.
    pub replicas: usize,
    /// Used when the stream is created; `0s` keeps every message.
    pub max_age: Span,
}

impl Default for Nats {
    fn default() -> Self {
        Self {
            url: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            credentials_file: None,
            replicas: 1,
            max_age: Span::days(30),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Mail {
    pub smtp_url: Option<Secret>,
    pub from: Option<String>,
    pub ca_file: Option<PathBuf>,
}
