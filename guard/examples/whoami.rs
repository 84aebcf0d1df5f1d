//! A service that tells each user who they are, and has one route for admins.
//!
//! `cargo run -p tallygate-guard --example whoami -- PUBLIC_URL [NATS_URL]`

use axum::{Json, Router, http::StatusCode, routing::get};
use tallygate_guard::{Guard, Identity, Role};

async fn whoami(user: Identity) -> Json<Identity> {
    Json(user)
}

async fn billing(user: Identity) -> Result<&'static str, StatusCode> {
    if user.role >= Some(Role::Admin) { Ok("Nothing is due.\n") } else { Err(StatusCode::FORBIDDEN) }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let mut guard = Guard::builder(arguments.next().ok_or("usage: whoami PUBLIC_URL [NATS_URL]")?);
    if let Some(url) = arguments.next() {
        guard = guard.nats_url(url);
    }
    let app = Router::new().route("/", get(whoami)).route("/billing", get(billing)).layer(guard.connect().await?);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    println!("Listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
