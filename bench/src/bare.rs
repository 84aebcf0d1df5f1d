//! The limit of the session check: an axum route that does nothing, in a process of its own.

use anyhow::Result;
use axum::{Router, routing::get};
use tokio::net::TcpListener;

use crate::ours::CHECK;

#[tokio::main]
pub async fn serve() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", serde_json::json!({"address": listener.local_addr()?}));
    Ok(axum::serve(listener, Router::new().route(CHECK, get(async || ()))).await?)
}
