//! Resident memory: of an idle node beside one idle process of the peer, and what each open socket adds.

use std::time::Duration;

use anyhow::{Error, Result};

use crate::{
    http::Connection,
    machine::{self, MB},
    peer::Peer,
    report::figure,
    report::{Goal, Line, Report},
    rig::Rig,
    seed::Seed,
    site::Site,
    sockets,
};

const BYTES_A_SOCKET: f64 = 16_000.0;
/// Long enough for each to give back what it only needed for its login.
const REST: Duration = Duration::from_secs(8);

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    machine::require_open_files(rig.sizes.people)?;
    let (site, peer) = (Site::open(rig, Seed::Live).await?, Peer::open(rig).await?);
    let sessions = site.sessions(&site.people).await?;

    let (mut ours, mut peers, mut each) = (Vec::new(), Vec::new(), Vec::new());
    for round in 0..rig.rounds {
        let (node, rival) = tokio::try_join!(site.node("a"), peer.serve(1))?;
        let (mut to, person) = (Connection::open(node.address).await?, &site.people[round]);
        person.log_in(&mut to).await?.and(sessions[round].check(&mut to).await?).map_err(Error::msg)?;
        let (mut to, person) = (Connection::open(rival.address).await?, peer.people.take());
        person.log_in(&mut to).await?.and(person.check(&mut to).await?).map_err(Error::msg)?;
        tokio::time::sleep(if rig.quick { rig.span } else { REST }).await;
        let idle = node.resident_bytes()?;
        ours.push((idle / MB).into());
        peers.push((rival.resident_bytes()? / MB).into());

        let mut held = sockets::open(node.address, &sessions).await?;
        each.push(((node.resident_bytes()? - idle) / held.len() as f64 / 1000.0).into());
        sockets::require_open(&mut held).await?;
    }

    let (against, goal) = ("Better Auth, one process", Goal::AtMost(1.0 / 3.0));
    report.add(Line { work: "Memory, idle", unit: " MB", ours: &ours, against, theirs: &peers, goal });
    let work = &format!("Memory for each of {} sockets", figure(sessions.len() as f64));
    let theirs = &vec![(BYTES_A_SOCKET / 1000.0).into(); rig.rounds];
    report.add(Line { work, unit: " KB", ours: &each, against: "budget", theirs, goal: Goal::AtMost(1.0) });
    Ok(())
}
