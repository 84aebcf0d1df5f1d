//! An application whose table is under row-level security, and which records its denials. Apply `schema.sql` first.
//!
//! `DATABASE_URL=postgres://projects_app:…@HOST/NAME cargo run --example projects -- PUBLIC_URL`

mod app;

use std::time::Duration;

use anyhow::Context;
use tallygate_guard::Guard;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let tallygate_url = std::env::args().nth(1).context("give Tallygate's public URL")?;
    let db = sqlx::PgPool::connect(&std::env::var("DATABASE_URL").context("set DATABASE_URL")?).await?;
    let http = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(5)).build()?;
    let guard = Guard::builder(&tallygate_url).connect().await?;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    println!("Listening on http://{}/projects", listener.local_addr()?);
    Ok(axum::serve(listener, app::Projects { db, http, tallygate_url }.router(guard)).await?)
}
