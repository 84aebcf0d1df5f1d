//! Password logins a second, beside the peer and what the cores can hash.

use std::time::Duration;

use anyhow::Result;
use tallygate::crypto::password::Verdict;

use crate::{
    http::Connection,
    load, ours,
    peer::Peer,
    report::{Goal, Line, Report},
    rig::Rig,
    seed::PASSWORD,
    seed::Seed,
    server::Server,
    site::Site,
};

/// Enough that a hash is always waiting while others commit.
pub const CLIENTS_A_CORE: usize = 8;

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    let (site, peer) = (Site::open(rig, Seed::Live).await?, Peer::open(rig).await?);
    let (clients, people) = (CLIENTS_A_CORE * rig.cores, site.people.iter().cloned().collect());
    let peer_logins = async |server: &Server, span: Duration| {
        let clients = Connection::many(server.address, clients).await?;
        load::rate(clients, span, async |to| peer.people.take().log_in(to).await).await
    };
    let (rival, trial) = peer.at_its_best(rig.span, peer_logins).await?;
    let node = site.node("a").await?;
    ours::logins(node.address, clients, &people, rig.span / 2).await?;
    // At the default settings, so it has a node's kernel and a thread for each core.
    let hasher = &site.app.hasher;
    let stored = hasher.hash(PASSWORD).await?;
    let hash = async |_: &mut usize| {
        let verdict = hasher.verify(PASSWORD, Some(&stored)).await?;
        Ok(if verdict == Verdict::Right { Ok(()) } else { Err(format!("{verdict:?}")) })
    };

    let (mut ours, mut peers, mut hashes) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..rig.rounds {
        site.settle().await?;
        peers.push(peer_logins(&rival, rig.span).await?);
        hashes.push(load::rate(0..clients, rig.span, hash).await?);
        ours.push(ours::logins(node.address, clients, &people, rig.span).await?);
    }
    site.settle().await?;

    let (work, unit, ours) = ("Password login", "/s", &ours);
    report.add(Line { work, unit, ours, against: "Better Auth", theirs: &peers, goal: Goal::AtLeast(1.3) });
    report.add(Line { work, unit, ours, against: "hashing alone", theirs: &hashes, goal: Goal::AtLeast(0.8) });
    report.note(format!("Password login: {trial}"));
    Ok(())
}
