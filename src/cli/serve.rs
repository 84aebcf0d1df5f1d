//! `tallygate serve`.

use std::net::SocketAddr;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

use super::Global;
use crate::{
    clock::Clock,
    config::{LogLevel, Settings},
    mail::Transport,
    node::{self, Node},
};

#[derive(clap::Args)]
pub struct Args {
    /// The address to listen on, in place of `http.listen`
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
}

pub async fn run(global: &Global, args: Args) -> Result<()> {
    let mut settings = Settings::load(&global.sources())?;
    settings.http.listen = args.listen.unwrap_or(settings.http.listen);
    let transport = super::config::check(&settings)?;
    tracing_subscriber::registry().with(fmt::layer().json().flatten_event(true)).with(log_filter(&settings)).init();
    let stop = stop_signal()?;
    let node = start(settings, transport).await?;
    tracing::info!(address = %node.address, public_url = node.app.public_url, "listening");
    stop.await;
    tracing::info!("stopping");
    node.stop().await;
    Ok(())
}

async fn start(settings: Settings, transport: Transport) -> Result<Node> {
    let listener = node::bind(settings.http.listen).await?;
    Node::start(settings, listener, transport, Clock::system()).await
}

/// Libraries stay at warnings whatever the level, since their detail can include credentials.
pub fn log_filter(settings: &Settings) -> Targets {
    let level = match settings.log.level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    };
    Targets::new().with_target("tallygate", level).with_default(level.min(LevelFilter::WARN))
}

/// Listens from now on, and completes at Ctrl-C or SIGTERM.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
