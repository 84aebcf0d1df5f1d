//! Applies the rate limits, and records refusals at a rate that a flood cannot raise.

use super::{App, Error, Origin, Result, Work};
use crate::{
    crypto::ticket::Digest,
    domain::{Actor, Email, Refusal, limits::Limit, notice::NoticeEvent},
    store::{Effect, counters},
};

impl App {
    /// The counter of this request, or none if the limit does not apply to it.
    pub(super) fn counter(&self, limit: Limit, origin: &Origin, email: Option<&Email>) -> Option<Digest> {
        let policy = &self.settings.limits;
        let key = match limit {
            Limit::DenialsCaller => origin.actor.to_string(),
            _ if !policy.enabled => return None,
            Limit::MailUser => origin.actor.to_string(),
            Limit::FailuresEmail | Limit::ResetEmail | Limit::MagicLinkEmail | Limit::ResendEmail => {
                email?.as_str().into()
            }
            Limit::LoginIp
            | Limit::FailuresIp
            | Limit::RegisterIp
            | Limit::ResetIp
            | Limit::LinkIp
            | Limit::FederationIp
            | Limit::AvailabilityIp => policy.network(origin.client.as_ref()?.ip)?.to_string(),
        };
        Some(self.store.keyring.lookup.digest("counter", format!("{limit} {key}")))
    }

    fn count(&self, limit: Limit, digest: Digest) -> counters::Count {
        let (policy, now) = (&self.settings.limits, self.now());
        let block = policy.block(limit).map(|span| (policy.ceiling(limit).into(), now + span));
        counters::Count { digest, now, ends_at: now + policy.rate(limit).per, block }
    }

    pub(super) async fn add(&self, limit: Limit, counter: Digest) -> Result<counters::Window> {
        Ok(counters::add(&self.store.lane, self.count(limit, counter)).await?)
    }

    /// Counts the request, and refuses it if it is one too many.
    pub(super) async fn spend(&self, limit: Limit, origin: &Origin, email: Option<&Email>) -> Result<()> {
        let Some(counter) = self.counter(limit, origin, email) else { return Ok(()) };
        let _turn = self.admit()?;
        let window = self.add(limit, counter).await?;
        self.refuse_if_over(limit, origin, email, window).await
    }

    /// Meets a login's three limits in their order. Where no failures stand in its way, that is one statement.
    pub(super) async fn spend_on_login(&self, origin: &Origin, email: &Email) -> Result<()> {
        let (policy, limit) = (&self.settings.limits, Limit::LoginIp);
        if let Some(counter) = self.counter(limit, origin, None) {
            let failures = [Limit::FailuresIp, Limit::FailuresEmail]
                .map(|limit| (self.counter(limit, origin, Some(email)), policy.ceiling(limit).into()));
            let _turn = self.admit()?;
            if let Some(window) = counters::add_unless(&self.store.lane, self.count(limit, counter), failures).await? {
                return self.refuse_if_over(limit, origin, Some(email), window).await;
            }
        }
        self.refuse_if_reached(Limit::FailuresIp, origin, email).await?;
        self.spend(limit, origin, Some(email)).await?;
        self.refuse_if_reached(Limit::FailuresEmail, origin, email).await
    }

    async fn refuse_if_over(
        &self,
        limit: Limit,
        origin: &Origin,
        email: Option<&Email>,
        window: counters::Window,
    ) -> Result<()> {
        match window.count - i64::from(self.settings.limits.ceiling(limit)) {
            ..=0 => Ok(()),
            refusals => self.refuse(limit, origin, email, counters::Window { refusals, ..window }).await,
        }
    }

    /// For the limits that count failures rather than requests.
    pub(super) async fn refuse_if_reached(&self, limit: Limit, origin: &Origin, email: &Email) -> Result<()> {
        let Some(counter) = self.counter(limit, origin, Some(email)) else { return Ok(()) };
        let (ceiling, _turn) = (self.settings.limits.ceiling(limit).into(), self.admit()?);
        match counters::refuse(&self.store.lane, counter, self.now(), ceiling).await? {
            Some(window) => self.refuse(limit, origin, Some(email), window).await,
            None => Ok(()),
        }
    }

    /// Passes on the outcome of a password attempt, after counting it if it failed.
    pub(super) async fn count_if_failed<T>(&self, origin: &Origin, email: &Email, outcome: Result<T>) -> Result<T> {
        use Refusal::{CodesLocked, Disabled, EmailNotVerified, InvalidCredentials, Locked};
        if let Err(Error::Refused(
            InvalidCredentials | Locked { .. } | CodesLocked { .. } | EmailNotVerified | Disabled,
        )) = outcome
        {
            for limit in [Limit::FailuresIp, Limit::FailuresEmail] {
                if let Some(counter) = self.counter(limit, origin, Some(email)) {
                    self.add(limit, counter).await?;
                }
            }
            self.count_browser_failure(origin).await?;
        }
        outcome
    }

    async fn refuse(
        &self,
        limit: Limit,
        origin: &Origin,
        email: Option<&Email>,
        window: counters::Window,
    ) -> Result<()> {
        let until = window.ends_at;
        if window.refusals == 1 {
            transact!(self, origin, |work| {
                let about = match (origin.actor, email) {
                    (Actor::Anonymous, Some(email)) => {
                        let subject = work.subject(email).await?;
                        work.about(subject, Some(email)).await?
                    }
                    _ => work.about_caller().await?,
                };
                work.notice(NoticeEvent::RateLimited { reason: limit, until }, about).await
            })?;
        }
        Err(Refusal::RateLimited { limit, until }.into())
    }
}

impl Work<'_> {
    pub fn forget_failures_of(&mut self, email: &Email) {
        if let Some(counter) = self.app.counter(Limit::FailuresEmail, &self.origin, Some(email)) {
            self.effect(Effect::ClearCounter(counter));
        }
    }
}
