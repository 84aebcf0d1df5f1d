//! The login of an account with a long past, beside that of a new one.

use std::time::Instant;

use anyhow::{Result, bail, ensure};
use tallygate::domain::{UserId, user::User};

use crate::{
    http::Connection,
    load::Tally,
    report::figure,
    report::{Goal, Line, Report},
    rig::Rig,
    seed::Seed,
    site::Site,
    stats::{Sample, median, millis},
};

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    let site = Site::open(rig, Seed::Veteran).await?;
    let [old, new] = &site.people[..] else { bail!("the seed does not have two accounts") };
    let events = site.app.store.load::<User>(UserId(old.id.parse()?)).await?.sequence;
    ensure!(events >= rig.sizes.events as i64, "the old account has only {events} events");
    let node = site.node("a").await?;

    let mut rounds = [Vec::new(), Vec::new()];
    for _ in 0..rig.rounds {
        let mut connection = Connection::open(node.address).await?;
        let mut sides: [(Vec<f64>, Tally); 2] = Default::default();
        for _ in 0..rig.sizes.logins {
            for (person, (times, tally)) in [old, new].into_iter().zip(&mut sides) {
                let start = Instant::now();
                if tally.count(person.log_in(&mut connection).await?) {
                    times.push(millis(start.elapsed()));
                }
            }
        }
        for (rounds, (times, tally)) in rounds.iter_mut().zip(sides) {
            rounds.push(Sample { value: median(&times), wrong: tally.wrong });
        }
    }
    site.settle().await?;

    let (work, [ours, theirs]) = (&format!("Login of an account with {} events", figure(events as f64)), &rounds);
    report.add(Line { work, unit: " ms", ours, against: "a new account", theirs, goal: Goal::AtMost(1.2) });
    Ok(())
}
