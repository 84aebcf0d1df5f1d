//! The same work on a history and on one ten times as long. Each figure is a cost, so a ratio of 1 is no growth.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use chrono::{SecondsFormat, TimeDelta};
use serde_json::Value;
use tallygate::{domain::PlatformRole, store::log};

use super::login::CLIENTS_A_CORE;
use crate::{
    http::{self, Connection},
    load::{self, Rota},
    machine::MB,
    ours::{self, Person},
    report::figure,
    report::{Goal, Line, Report},
    rig::Rig,
    seed,
    seed::Seed,
    server::Server,
    site::Site,
    stats::Sample,
};

const GOAL: Goal = Goal::AtMost(1.3);
const PAGE: usize = 100;

/// The figures of the smaller history, then of the larger.
type Sides = [Vec<Sample>; 2];

struct Table<'a> {
    report: &'a mut Report,
    events: [f64; 2],
}

impl Table<'_> {
    fn add(&mut self, work: &str, unit: &str, [small, large]: &Sides) {
        let [few, many] = self.events.map(figure);
        let (work, against) = (&format!("{work}, at {many} events"), &format!("at {few}"));
        self.report.add(Line { work, unit, ours: large, against, theirs: small, goal: GOAL });
    }
}

pub async fn measure(rig: &Rig, report: &mut Report) -> Result<()> {
    let sites = [Site::open(rig, Seed::Small).await?, Site::open(rig, Seed::Large).await?];
    let events = [log::head(sites[0].db()).await? as f64, log::head(sites[1].db()).await? as f64];
    let mut table = Table { report, events };
    commands(rig, &sites, &mut table).await?;
    let [small, large] = &sites;
    let mut sides = [Side::start(small).await?, Side::start(large).await?];
    ensure!(sides[0].attempts == sides[1].attempts, "the last day differs between the two histories");

    // Reads come first, and refreshes before the logins that might end their sessions.
    let audit = async |side: &mut Side, span| {
        let whole = |page: &Value| page["events"].as_array().is_some_and(|events| events.len() == PAGE);
        side.ask(&format!("/api/v1/audit/events?order=desc&limit={PAGE}"), span, whole).await
    };
    table.add("An audit page", " ms", &in_turn(rig, &mut sides, rig.span / 3, audit).await?);
    let analytics = async |side: &mut Side, span| {
        let total = |counts: &Value| Some(counts["successes"].as_i64()? + counts["failures"].as_i64()?);
        side.ask(&side.last_day, span, |counts| total(counts) == Some(side.attempts)).await
    };
    table.add("A 24-hour analytics query", " ms", &in_turn(rig, &mut sides, rig.span / 3, analytics).await?);
    let refresh = async |side: &mut Side, span| {
        Ok(ours::refreshes(side.site, side.node.address, &mut side.people.items, span).await?.0)
    };
    table.add("Refresh", " ms", &in_turn(rig, &mut sides, rig.span * 2 / 3, refresh).await?);
    let login = async |side: &mut Side, span| {
        ours::logins(side.node.address, CLIENTS_A_CORE * rig.cores, &side.people, span).await
    };
    table.add("Login", " ms", &in_turn(rig, &mut sides, rig.span * 2 / 3, login).await?);
    Ok(())
}

async fn commands(rig: &Rig, sites: &[Site<'_>; 2], table: &mut Table<'_>) -> Result<()> {
    for (name, args) in [("Verify", ["audit", "verify"]), ("Export", ["audit", "export"])] {
        let (mut times, mut peaks) = (Sides::default(), Sides::default());
        for _ in 0..rig.rounds {
            for (side, site) in sites.iter().enumerate() {
                let (ran, events) = (site.run(&args).await?, table.events[side]);
                ensure!(name != "Export" || ran.lines as f64 >= events, "the export has only {} lines", ran.lines);
                times[side].push((ran.seconds * 1e6 / events).into());
                peaks[side].push((ran.peak_bytes / MB).into());
            }
        }
        table.add(&format!("{name}, time for each event"), " µs", &times);
        table.add(&format!("{name}, peak memory"), " MB", &peaks);
    }
    Ok(())
}

/// Turns the rate of `work` into milliseconds for each, after a round that only warms up.
async fn in_turn<'a>(
    rig: &Rig,
    sides: &mut [Side<'a>; 2],
    span: Duration,
    work: impl AsyncFn(&mut Side<'a>, Duration) -> Result<Sample>,
) -> Result<Sides> {
    let mut costs = Sides::default();
    for round in 0..=rig.rounds {
        for (side, costs) in sides.iter_mut().zip(&mut costs) {
            let rate = work(side, if round == 0 { span / 3 } else { span }).await?;
            costs.extend((round > 0).then_some(Sample { value: 1000.0 / rate.value, ..rate }));
            side.site.settle().await?;
        }
    }
    Ok(costs)
}

struct Side<'a> {
    site: &'a Site<'a>,
    node: Server,
    people: Rota<Person>,
    auditor: String,
    /// The analytics query for the history's last day, and the login attempts that it must count.
    last_day: String,
    attempts: i64,
}

impl<'a> Side<'a> {
    async fn start(site: &'a Site<'a>) -> Result<Self> {
        let token = site.app.create_service_token("benchmark", PlatformRole::Auditor).await?;
        let end = seed::end_of_past(site.db()).await?;
        let day = [end - TimeDelta::days(1), end];
        let attempts =
            sqlx::query_scalar("SELECT nullif(count(*), 0) FROM analytics.login_attempts WHERE at >= $1 AND at < $2");
        let attempts: Option<i64> = attempts.bind(day[0]).bind(day[1]).fetch_one(site.db()).await?;
        let [from, to] = day.map(|time| time.to_rfc3339_opts(SecondsFormat::Micros, true));
        Ok(Self {
            site,
            node: site.node("a").await?,
            people: site.people.iter().cloned().collect(),
            auditor: format!("authorization: Bearer {}", token.expose()),
            last_day: format!("/api/v1/analytics/logins?interval=hour&from={from}&to={to}"),
            attempts: attempts.context("the history's last day is empty")?,
        })
    }

    async fn ask(&self, path: &str, span: Duration, right: impl Fn(&Value) -> bool) -> Result<Sample> {
        let request = http::request("GET", path, &self.auditor);
        load::rate([Connection::open(self.node.address).await?], span, async |to| {
            let reply = to.send(&request).await?;
            Ok(reply.judged(reply.json().is_some_and(|body| right(&body))))
        })
        .await
    }
}
