//! The time from asking one node to revoke a session until its socket on another node is told.

use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result};
use futures_util::StreamExt;
use tallygate::{bus, domain::UserId};
use tokio::time::{sleep, timeout};

use crate::{
    http::Connection,
    load::Tally,
    machine,
    ours::{self, Session},
    plain::Inserter,
    report::figure,
    report::{Goal, Line, Report},
    rig::Rig,
    seed,
    seed::Seed,
    server::Server,
    site::Site,
    sockets,
    stats::{Sample, millis, quantile},
};

const PAUSE: Duration = Duration::from_millis(4);
/// A socket that has heard nothing by then counts as a wrong reply, and as this late.
const GIVE_UP: Duration = Duration::from_secs(5);
const PROMISED_MS: f64 = 1000.0;

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    let (open, each_round) = (rig.sizes.people, rig.sizes.revocations);
    machine::require_open_files(open + each_round)?;
    let site = Site::open(rig, Seed::Live).await?;
    let bystanders = site.sessions(&site.people).await?;
    // The revoked sessions are further ones, so that the number of open sockets never falls short.
    let owners = site.people.iter().cycle().take(rig.rounds * each_round).map(|person| Ok(UserId(person.id.parse()?)));
    let doomed = seed::sign_in(&site.app, &owners.collect::<Result<Vec<_>>>()?).await?;
    let doomed =
        doomed.iter().map(|new| Session::new(&new.user.id.to_string(), new.session_id, new.access_token.expose()));
    let doomed: Vec<Session> = doomed.collect();
    let (asked, other) = (site.node("a").await?, site.node("b").await?);
    let mut held = sockets::open(other.address, &bystanders).await?;

    let (mut ours, mut worst, mut bare) = (Vec::new(), Vec::new(), Vec::new());
    for sessions in doomed.chunks(each_round) {
        site.settle().await?;
        bare.push(quantile(&commits_and_messages(&site, each_round).await?, 0.99).into());
        let (times, wrong) = revocations(&asked, &other, sessions).await?;
        ours.push(Sample { value: quantile(&times, 0.99), wrong });
        worst.push(Sample { value: quantile(&times, 1.0), wrong });
    }
    sockets::require_open(&mut held).await?;

    let work = &format!("Revocation to a socket on another node, {} open, p99", figure(open as f64));
    let (unit, against) = (" ms", "commit and NATS round trip");
    report.add(Line { work, unit, ours: &ours, against, theirs: &bare, goal: Goal::AtMost(10.0) });
    let (work, theirs) = ("Revocation, the slowest", &vec![PROMISED_MS.into(); rig.rounds]);
    report.add(Line { work, unit, ours: &worst, against: "promised", theirs, goal: Goal::NeverOver(1.0) });
    Ok(())
}

/// The time of each in milliseconds, and how many went wrong.
async fn revocations(asked: &Server, other: &Server, sessions: &[Session]) -> Result<(Vec<f64>, u64)> {
    let sockets = sockets::open(other.address, sessions).await?;
    ours::introduce(asked.address, sessions).await?;
    let (mut connection, mut times, mut tally) = (Connection::open(asked.address).await?, Vec::new(), Tally::default());
    for (session, mut socket) in sessions.iter().zip(sockets) {
        sleep(PAUSE).await;
        let start = Instant::now();
        let told = async { (timeout(GIVE_UP, socket.invalidation(session)).await, start.elapsed()) };
        let (revoked, (told, took)) = tokio::join!(session.revoke(&mut connection), told);
        let told = told.context("a socket was not told").flatten().map_err(|error| error.to_string());
        tally.count(revoked?.and(told));
        times.push(millis(took));
    }
    Ok((times, tally.wrong))
}

/// The least that any design must do: commit a row, then get a message from one client of NATS to another.
async fn commits_and_messages(site: &Site<'_>, count: usize) -> Result<Vec<f64>> {
    let (settings, mut inserter) = (site.nats_settings(), Inserter::connect(site).await?);
    let (sender, receiver) = (bus::connect(&settings).await?, bus::connect(&settings).await?);
    let mut messages = receiver.subscribe("bare").await?;
    // Once its own message is back, the server knows of the subscription.
    receiver.publish("bare", "ready".into()).await?;
    timeout(GIVE_UP, messages.next()).await?;
    sender.flush().await?;
    inserter.insert().await?.map_err(Error::msg)?;
    let mut times = Vec::new();
    for _ in 0..count {
        sleep(PAUSE).await;
        let start = Instant::now();
        inserter.insert().await?.map_err(Error::msg)?;
        sender.publish("bare", "ended".into()).await?;
        timeout(GIVE_UP, messages.next()).await?.context("NATS closed the subscription")?;
        times.push(millis(start.elapsed()));
    }
    Ok(times)
}
