//! Session checks a second, beside the peer and a bare axum route.

use std::time::{Duration, Instant};

use anyhow::{Error, Result, ensure};

use crate::{
    bare,
    http::Connection,
    load::{self, Rota},
    ours::{self, CHECKERS, Session},
    peer::Peer,
    report::figure,
    report::{Goal, Line, Report},
    rig::Rig,
    seed::Seed,
    server::Server,
    site::Site,
};

const REVOKED: usize = 20;

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    let (site, peer) = (Site::open(rig, Seed::Live).await?, Peer::open(rig).await?);
    let peer_checks = async |server: &Server, span: Duration| {
        let clients = Connection::many(server.address, CHECKERS).await?;
        load::rate(clients, span, async |to| peer.people.take().check(to).await).await
    };
    // Its compiler needs some thousands of requests to reach full speed.
    let (rival, trial) = peer.at_its_best(rig.span * 3 / 2, peer_checks).await?;
    let bare = bare::start(rig).await?;
    let sessions: Rota<Session> = site.sessions(&site.people).await?.into_iter().collect();
    let (node, cold) = (site.node("a").await?, Instant::now());
    ours::introduce(node.address, &sessions.items).await?;
    let cold = figure(sessions.items.len() as f64 / cold.elapsed().as_secs_f64());

    let (mut ours, mut peers, mut bares) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..rig.rounds {
        peers.push(peer_checks(&rival, rig.span).await?);
        let clients = Connection::many(bare.address, CHECKERS).await?;
        bares.push(load::rate(clients, rig.span, async |to| bare::ask(sessions.take(), to).await).await?);
        let clients = Connection::many(node.address, CHECKERS).await?;
        ours.push(load::rate(clients, rig.span, async |to| sessions.take().check(to).await).await?);
    }
    ours_honours_revocation(&node, &sessions.items[..REVOKED]).await?;
    peer_honours_revocation(&rival, &peer).await?;

    let (work, unit, ours) = (&format!("Session check, {} sessions", figure(sessions.items.len() as f64)), "/s", &ours);
    report.add(Line { work, unit, ours, against: "Better Auth", theirs: &peers, goal: Goal::AtLeast(30.0) });
    report.add(Line { work, unit, ours, against: "bare axum", theirs: &bares, goal: Goal::AtLeast(0.5) });
    report.note(format!(
        "Session check: both refused each of {REVOKED} sessions at the first check after its revocation. A node's \
         first check of a session, which reads PostgreSQL, ran at {cold}/s. {trial}"
    ));
    Ok(())
}

async fn ours_honours_revocation(node: &Server, sessions: &[Session]) -> Result<()> {
    let (mut one, mut other) = (Connection::open(node.address).await?, Connection::open(node.address).await?);
    for session in sessions {
        session.check(&mut one).await?.and(session.revoke(&mut other).await?).map_err(Error::msg)?;
        ensure!(one.send(&session.check).await?.status == 401, "Tallygate did not refuse a revoked session");
    }
    Ok(())
}

async fn peer_honours_revocation(server: &Server, peer: &Peer<'_>) -> Result<()> {
    let (mut one, mut other) = (Connection::open(server.address).await?, Connection::open(server.address).await?);
    for person in &peer.people.items[..REVOKED] {
        person.check(&mut one).await?.and(person.revoke(&mut other).await?).map_err(Error::msg)?;
        ensure!(person.is_refused(&mut one).await?, "Better Auth did not refuse a revoked session");
    }
    Ok(())
}
