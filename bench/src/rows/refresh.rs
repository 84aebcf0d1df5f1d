//! Refreshes a second, with all the work that follows them, beside plain inserts.

use anyhow::Result;

use crate::{
    load,
    ours::{self, REFRESHERS},
    plain::Inserter,
    report::{Goal, Line, Report},
    rig::Rig,
    seed::Seed,
    site::Site,
};

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    let site = Site::open(rig, Seed::Live).await?;
    let (node, mut people, mut inserters) = (site.node("a").await?, site.people.clone(), Vec::new());
    for _ in 0..REFRESHERS {
        inserters.push(Inserter::connect(&site).await?);
    }
    ours::refreshes(&site, node.address, &mut people, rig.span / 2).await?;

    let (mut ours, mut inserts, mut most_behind) = (Vec::new(), Vec::new(), 0);
    for _ in 0..rig.rounds {
        inserts.push(load::rate(&mut inserters, rig.span, async |inserter| inserter.insert().await).await?);
        // Longer, since the time also holds the pauses in which the last batches gather.
        let (rate, backlog) = ours::refreshes(&site, node.address, &mut people, 3 * rig.span).await?;
        ours.push(rate);
        most_behind = most_behind.max(backlog);
    }

    let (work, against) = ("Refresh with rotation, sealed, relayed and projected", "plain inserts");
    report.add(Line { work, unit: "/s", ours: &ours, against, theirs: &inserts, goal: Goal::AtLeast(0.2) });
    report.note(format!(
        "Refresh: when the load stopped, the slowest reader was at most {most_behind} events behind. Catching up is \
         in the time."
    ));
    Ok(())
}
