//! Carries events to NATS, and the ends of sessions to every node's cache and sockets.

pub mod checkpoints;
pub mod feed;
mod hub;
pub mod relay;
mod sessions;
mod signal;
pub mod webhooks;

use std::time::Duration;

use anyhow::Context;
use async_nats::{Client, ConnectOptions, ServerAddr};
pub use hub::{News, Subscription};
pub use sessions::Sessions;
pub use signal::{Happening, Signal};

use crate::config::Settings;

pub const STREAM: &str = "TALLYGATE";
pub const SUBJECT_PREFIX: &str = "tallygate.events.";

pub fn servers(settings: &Settings) -> anyhow::Result<Vec<ServerAddr>> {
    let servers: Result<_, _> = settings.nats_url()?.split(',').map(|url| url.trim().parse()).collect();
    servers.ok().context("the setting nats.url is not a URL like nats://HOST:4222, or a comma-separated list of them")
}

/// Returns at once, and keeps connecting in the background: nothing that a user does waits for NATS.
pub async fn connect(settings: &Settings) -> anyhow::Result<Client> {
    let servers = servers(settings)?;
    let mut options = ConnectOptions::new()
        .name("tallygate")
        .retry_on_initial_connect()
        .max_reconnects(None)
        .ping_interval(Duration::from_secs(5))
        .reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.min(20) as u64));
    match servers.first().map(|server| (server.username(), server.password())) {
        Some((Some(user), Some(password))) => options = options.user_and_password(user.into(), password.into()),
        Some((Some(token), None)) => options = options.token(token.into()),
        _ => {}
    }
    options.connect(servers).await.context("cannot use the setting nats.url")
}
