//! The ways in. Every one of them ends in `SignIn`, the only command that admits anyone, so none can skip a
//! second factor.

use serde::{Deserialize, Serialize};

use super::{Factor, Status, User, UserEvent};
use crate::domain::{
    ChallengeId, Command, Context, Decision, FailureReason, PlatformRole, Refusal, Sealed, SecretId, SessionId, Time,
    aggregate::words, notice::Rejection, policy::Verification,
};

words! {
    /// The first factor of a sign-in.
    pub enum Method { Password, MagicLink, EmailVerification, PasswordReset, Invitation, Oidc, Saml, Passkey }
}

impl Method {
    /// Whether whoever holds the user's mailbox could have given this proof, so that the mailbox cannot be the second
    /// factor too. An account at a provider is very often the mailbox itself.
    pub fn is_mailbox(self) -> bool {
        !matches!(self, Self::Password | Self::Passkey)
    }
}

/// A sign-in whose first factor is proven.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Challenge {
    #[serde(rename = "challenge")]
    pub id: ChallengeId,
    pub method: Method,
    pub remember_me: bool,
    pub redirect: Option<Sealed>,
    /// The account must have a factor and has none, so enrolling one passes the challenge.
    pub setup_required: bool,
    pub expires_at: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passed: Option<Factor>,
}

/// What hashing found, before the decision was made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Guess {
    /// The password matches this stored hash, which may have been replaced since.
    Matches(SecretId),
    Wrong,
    /// It was not hashed, because of a lock until then.
    Unjudged(Time),
}

impl User {
    pub fn challenge(&self, id: ChallengeId, now: Time) -> Result<&Challenge, Refusal> {
        self.challenges.iter().find(|open| open.id == id && now < open.expires_at).ok_or(Refusal::ChallengeExpired)
    }

    /// The events of a failed attempt, or none for the right password.
    pub(super) fn judge(&self, guess: Guess, cx: &Context) -> Option<Vec<UserEvent>> {
        match (self.lockout.locked_until(cx.now), guess) {
            (Some(until), _) | (None, Guess::Unjudged(until)) => Some(locked_out(until)),
            (None, Guess::Matches(secret)) if self.password == Some(secret) => None,
            (None, _) => {
                let mut events = failure(FailureReason::WrongPassword);
                let lock = self.lockout.next_failure_locks(cx.now, cx.policy.lockout);
                events.extend(lock.map(|until| UserEvent::AccountLocked { until }));
                Some(events)
            }
        }
    }

    pub fn awaits_confirmation(&self, cx: &Context) -> bool {
        !self.email_verified && cx.policy.accounts.email_verification == Verification::Required
    }
}

fn failure(reason: FailureReason) -> Vec<UserEvent> {
    vec![UserEvent::LoginFailed { reason, locked_until: None }]
}

fn locked_out(until: Time) -> Vec<UserEvent> {
    vec![UserEvent::LoginFailed { reason: FailureReason::AccountLocked, locked_until: Some(until) }]
}

/// Judges a password attempt. If it records no failure, `SignIn` follows in the same transaction.
pub struct Login {
    pub guess: Guess,
    /// A hash of the same password at today's parameters, where the stored one is outdated.
    pub rehashed: Option<SecretId>,
}

impl Command<User> for Login {
    fn decide(&self, user: &User, cx: &Context) -> Decision<User> {
        if !user.exists() {
            return Err(Refusal::InvalidCredentials);
        }
        Ok(if let Some(failed) = user.judge(self.guess, cx) {
            failed
        } else if user.status == Status::Disabled {
            failure(FailureReason::AccountDisabled)
        } else if user.awaits_confirmation(cx) {
            failure(FailureReason::EmailNotVerified)
        } else if let Some(until) = user.factors.lockout.locked_until(cx.now) {
            locked_out(until)
        } else {
            self.rehashed.map(|secret| UserEvent::PasswordRehashed { secret }).into_iter().collect()
        })
    }
}

/// What a sign-in rests on.
#[derive(Clone, Debug)]
pub enum Basis {
    FirstFactor {
        method: Method,
        remember_me: bool,
        redirect: Option<Sealed>,
    },
    /// A passkey that verified its user, which is both factors.
    Passkey {
        remember_me: bool,
        redirect: Option<Sealed>,
    },
    /// A challenge that has been passed.
    Challenge(ChallengeId),
    /// The open session that is being replaced, with the password proven again.
    Session {
        second_factor: Option<Factor>,
        remember_me: bool,
        authenticated_at: Time,
    },
}

/// Admits the user, or opens a challenge where a second factor is due.
pub struct SignIn {
    pub basis: Basis,
    pub session_id: SessionId,
    pub challenge_id: ChallengeId,
    /// Tells one device from another.
    pub fingerprint: String,
    pub closed: Vec<SessionId>,
}

impl User {
    /// Whether a sign-in on this basis must stop for a second factor.
    pub fn owes_second_factor(&self, basis: &Basis) -> bool {
        let needs_one = self.factors.any() || self.platform_role == Some(PlatformRole::SuperAdmin);
        needs_one && matches!(basis, Basis::FirstFactor { .. })
    }

    /// The earlier proof that a session on this basis rests on. The password alone renews none for an account with a
    /// second factor, or changing it would open the way to removing the factor.
    pub fn inherited_proof(&self, basis: &Basis) -> Option<Time> {
        match basis {
            Basis::Session { authenticated_at, .. } if self.factors.any() => Some(*authenticated_at),
            _ => None,
        }
    }
}

impl Command<User> for SignIn {
    fn decide(&self, user: &User, cx: &Context) -> Decision<User> {
        user.require_active()?;
        if user.awaits_confirmation(cx) {
            return Err(Refusal::EmailNotVerified);
        }
        let first = match &self.basis {
            Basis::FirstFactor { method, .. } => Some(*method),
            Basis::Challenge(id) => Some(user.challenge(*id, cx.now)?.method),
            Basis::Passkey { .. } | Basis::Session { .. } => None,
        };
        // One tenant's identity provider must not reach across all of them.
        if first == Some(Method::Saml) && user.platform_role.is_some() {
            return Err(Refusal::Rejected(Rejection::PlatformRole));
        }
        let (method, second_factor, remember_me, challenge) = match self.basis.clone() {
            Basis::FirstFactor { method, remember_me, redirect } if user.owes_second_factor(&self.basis) => {
                let (id, expires_at) = (self.challenge_id, cx.now + cx.policy.mfa.challenge_ttl);
                let setup_required = !user.factors.any();
                let challenge =
                    Challenge { id, method, remember_me, redirect, setup_required, expires_at, passed: None };
                return Ok(vec![UserEvent::MfaChallenged { challenge }]);
            }
            Basis::FirstFactor { method, remember_me, .. } => (method, None, remember_me, None),
            Basis::Session { second_factor, remember_me, .. } => (Method::Password, second_factor, remember_me, None),
            Basis::Passkey { remember_me, .. } => (Method::Passkey, Some(Factor::Passkey), remember_me, None),
            Basis::Challenge(id) => {
                let challenge = user.challenge(id, cx.now)?;
                let factor = challenge.passed.ok_or(Refusal::ChallengeExpired)?;
                (challenge.method, Some(factor), challenge.remember_me, Some(id))
            }
        };
        Ok(vec![UserEvent::UserLoggedIn {
            session_id: self.session_id,
            method,
            second_factor,
            remember_me,
            challenge,
            fingerprint: self.fingerprint.clone(),
            new_device: user.last_login_at.is_some() && !user.known_devices.contains(&self.fingerprint),
            closed: self.closed.clone(),
            at: cx.now,
        }])
    }
}
