//! Better Auth, from `bench/peer`: its processes, its requests, and what a right reply to each is.

use std::{
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::json;
use sqlx::{Connection as _, PgConnection};

use crate::{
    http::{self, Connection, Verdict},
    load::Rota,
    ours::User,
    report::figure,
    rig::Rig,
    seed::PASSWORD,
    server::Server,
    stats::Sample,
};

/// It refuses a change that carries a cookie and does not say where it comes from.
const ORIGIN: &str = "origin: https://auth.example.com\r\n";

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("peer")
}

fn script(rig: &Rig, database: &str, args: &[&str]) -> Command {
    let mut command = Command::new("node");
    command.args(args).current_dir(folder()).env("NODE_ENV", "production").env("DATABASE_URL", database);
    // More hashing threads than cores would only push each other out of the cache.
    command.env("UV_THREADPOOL_SIZE", rig.cores.to_string());
    command.env("BETTER_AUTH_SECRET", &rig.master_key).env("BETTER_AUTH_TELEMETRY", "0");
    command
}

pub struct Person {
    id: String,
    email: String,
    cookie: String,
    check: Vec<u8>,
}

#[derive(Deserialize)]
struct Known<'a> {
    #[serde(borrow)]
    user: User<'a>,
    token: Option<&'a str>,
}

impl Person {
    pub async fn check(&self, connection: &mut Connection) -> Result<Verdict> {
        let reply = connection.send(&self.check).await?;
        Ok(reply.judged(reply.json().is_some_and(|known: Known| known.user.id == self.id)))
    }

    pub async fn is_refused(&self, connection: &mut Connection) -> Result<bool> {
        Ok(connection.send(&self.check).await?.json() == Some(()))
    }

    pub async fn log_in(&self, connection: &mut Connection) -> Result<Verdict> {
        let credentials = json!({"email": self.email, "password": PASSWORD});
        let reply = connection.send(&http::post("/api/auth/sign-in/email", ORIGIN, &credentials)).await?;
        Ok(reply.judged(reply.json().is_some_and(|known: Known| known.user.id == self.id && known.token.is_some())))
    }

    pub async fn revoke(&self, connection: &mut Connection) -> Result<Verdict> {
        let headers = format!("{ORIGIN}cookie: {}\r\n", self.cookie);
        let reply = connection.send(&http::post("/api/auth/sign-out", &headers, &json!({}))).await?;
        Ok(reply.judged(reply.status == 200))
    }
}

pub struct Peer<'a> {
    pub people: Rota<Person>,
    rig: &'a Rig,
    url: String,
}

impl<'a> Peer<'a> {
    pub async fn open(rig: &'a Rig) -> Result<Self> {
        ensure!(folder().join("node_modules").exists(), "the peer is not installed; run scripts/bench");
        let fill = async |url: &str| {
            let status = script(rig, url, &["seed.js", &rig.sizes.people.to_string(), PASSWORD]).status()?;
            ensure!(status.success(), "the peer's seed.js failed");
            Ok(())
        };
        let url = rig.copy_of("peer", fill).await?;
        let people = sqlx::query_as("SELECT id, email, cookie FROM people ORDER BY n");
        let people: Vec<(String, String, String)> = people.fetch_all(&mut PgConnection::connect(&url).await?).await?;
        let people = people.into_iter().map(|(id, email, cookie)| {
            let check = http::request("GET", "/api/auth/get-session", &format!("cookie: {cookie}"));
            Person { id, email, cookie, check }
        });
        Ok(Self { people: people.collect(), rig, url })
    }

    pub async fn serve(&self, processes: usize) -> Result<Server> {
        let command = script(self.rig, &self.url, &["serve.js", &processes.to_string()]);
        Server::start(&format!("better-auth-{processes}"), command, &self.rig.folder).await
    }

    /// Tries one process and one for each core. Returns the faster, warmed up, and a sentence on the trial.
    pub async fn at_its_best(
        &self,
        warm_up: Duration,
        work: impl AsyncFn(&Server, Duration) -> Result<Sample>,
    ) -> Result<(Server, String)> {
        let (mut tried, mut rates) = (Vec::new(), Vec::new());
        for processes in std::collections::BTreeSet::from([1, self.rig.cores]) {
            let server = self.serve(processes).await?;
            work(&server, warm_up).await?;
            let rate = work(&server, self.rig.span / 2).await?.value;
            rates.push(format!("{}/s with {processes}", figure(rate)));
            tried.push((rate, processes, server));
        }
        let (_, processes, server) =
            tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).context("nothing was tried")?;
        Ok((server, format!("Better Auth's processes: {processes}, after a trial gave {}.", rates.join(" and "))))
    }
}
