//! A seeded state machine. It draws steps from all commands, keeps every credential that it is handed, and tries old
//! ones again after each step. `rules` says, with none of the product's code, who may do what.
//!
//! `scripts/model` runs it for longer, through `MODEL_SEEDS` and `MODEL_STEPS`.

mod catalogue;
mod probes;
mod rules;
mod steps;

use std::collections::BTreeSet;

use futures_util::StreamExt;
use strum::IntoEnumIterator;

use self::{catalogue::Step, probes::Handed, rules::Model};
use super::{
    providers::{OidcProvider, SamlProvider},
    *,
};

const SETTINGS: [(&str, &str); 6] = [
    CONFIRMATION_OPTIONAL,
    // Locks, idleness and eviction take nothing for good, and have tests of their own.
    ("lockout.attempts", "0"),
    ("mfa.attempts", "100"),
    ("mfa.resend_delay", "1s"),
    ("sessions.idle_timeout", "30d"),
    ("sessions.max_per_user", "1000"),
];

struct Run {
    service: Service,
    oidc: OidcProvider,
    saml: SamlProvider,
    model: Model,
    /// Each credential, and whether the model took it for good when it was last tried.
    handed: Vec<(Handed, Option<bool>)>,
    dice: Dice,
    step: Step,
    succeeded: BTreeSet<Step>,
    /// Printed when the run fails.
    story: Vec<String>,
}

/// A linear congruential generator, so that a seed gives the same run with any version of any library.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| items[self.below(items.len())].clone())
    }

    /// The index of an item: mostly one of the newest that are `promising`, and now and then any at all.
    fn lean<T>(&mut self, items: &[T], promising: impl Fn(&T) -> bool) -> Option<usize> {
        let all: Vec<usize> = (0..items.len()).collect();
        let newest: Vec<usize> = all.iter().rev().copied().filter(|index| promising(&items[*index])).take(8).collect();
        if newest.is_empty() || self.one_in(6) { self.pick(&all) } else { self.pick(&newest) }
    }
}

impl Run {
    async fn start(seed: u64) -> Self {
        let (oidc, saml) = (OidcProvider::start().await, SamlProvider::new("rsa:2048").await);
        let service = Service::with(&[&SETTINGS[..], &oidc.settings()].concat()).await;
        let model = Model { now: service.now().timestamp(), ..Model::default() };
        let (story, succeeded) = (vec![format!("seed {seed}")], BTreeSet::new());
        Self { service, oidc, saml, model, handed: Vec::new(), dice: Dice(seed), step: Step::Wait, succeeded, story }
    }

    /// Takes at least `steps`, and goes on until every kind of step has succeeded, so that none is only ever refused.
    async fn play(mut self, steps: usize) {
        let weighted: Vec<Step> = Step::iter().flat_map(|step| vec![step; step.weight()]).collect();
        let mut opening = Step::OPENING.iter().copied();
        for taken in 0.. {
            let missing: Vec<Step> = Step::iter().filter(|step| !self.succeeded.contains(step)).collect();
            if taken >= steps && missing.is_empty() {
                break;
            }
            assert!(taken < steps + 2000, "these steps never succeeded: {missing:?}");
            let from = if !missing.is_empty() && self.dice.one_in(if taken < steps { 4 } else { 2 }) {
                &missing
            } else {
                &weighted
            };
            self.step = opening.next().or_else(|| self.dice.pick(from)).unwrap();
            self.advance(2);
            Box::pin(self.take_step()).await;
            self.try_old_credentials(false).await;
        }
        self.try_old_credentials(true).await;
        println!("{}: {} requests judged, {} credentials kept", self.story[0], self.story.len() - 1, self.handed.len());
    }

    fn advance(&mut self, seconds: i64) {
        self.service.advance(seconds);
        self.model.now += seconds;
    }

    /// Returns whether the request succeeded. It must not if the model forbids it, and must not be refused for lack of
    /// authority if the model allows it. Refusals for other causes, such as a conflict, are not the model's business.
    #[track_caller]
    fn judge(&mut self, what: &str, allowed: bool, reply: &Reply) -> bool {
        let failed_at_provider = reply.status == 303 && reply.header("location").contains("oauth_failed");
        let status = if failed_at_provider { 403 } else { reply.status };
        self.story.push(format!("{:?}: {what} -> {status}", self.step));
        assert!(status < 500, "{}", reply.text);
        assert!(allowed || status >= 400, "{:?} succeeded, and the model forbids it: {what}", self.step);
        assert!(
            !allowed || ![401, 403, 410].contains(&status),
            "{:?} was refused, and the model allows it: {what}: {reply:?}",
            self.step
        );
        status < 400
    }

    /// As `judge`, for the request that completes the step.
    #[track_caller]
    fn completes(&mut self, what: &str, allowed: bool, reply: &Reply) -> Option<()> {
        self.judge(what, allowed, reply).then_some(())
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let last = &self.story[self.story.len().saturating_sub(25).max(1)..];
            eprintln!("{}, after {} requests. The last were:\n{}", self.story[0], self.story.len(), last.join("\n"));
        }
    }
}

#[tokio::test]
async fn no_credential_has_more_power_than_its_source_or_outlives_it() {
    let setting = |name: &str, default: &str| std::env::var(name).unwrap_or(default.into());
    let steps = setting("MODEL_STEPS", "400").parse().unwrap();
    let seeds: Vec<u64> = setting("MODEL_SEEDS", "1 2").split_whitespace().map(|seed| seed.parse().unwrap()).collect();
    futures_util::stream::iter(seeds)
        .for_each_concurrent(2, async |seed| Run::start(seed).await.play(steps).await)
        .await;
}
