//! The limit of the session check: an axum route that does nothing, in a process of its own.

use std::process::Command;

use anyhow::Result;
use axum::{Router, routing::get};
use tokio::net::TcpListener;

use crate::{
    http::{Connection, Verdict},
    ours::{CHECK, Session},
    rig::Rig,
    server::Server,
};

pub async fn start(rig: &Rig) -> Result<Server> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("bare");
    Server::start("bare-axum", command, &rig.folder).await
}

/// Sends it the request that would check the session.
pub async fn ask(session: &Session, connection: &mut Connection) -> Result<Verdict> {
    let reply = connection.send(&session.check).await?;
    Ok(reply.judged(reply.status == 200))
}

#[tokio::main]
pub async fn serve() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", serde_json::json!({"address": listener.local_addr()?}));
    Ok(axum::serve(listener, Router::new().route(CHECK, get(async || ()))).await?)
}
