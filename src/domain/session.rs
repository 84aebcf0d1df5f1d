//! A session: one sign-in on one device, its chain of refresh tokens, and its end. An ended session never reopens.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{
    Command, Context, Decision, OrganizationId, Refusal, Role, Sealed, SessionId, Time, UserId,
    aggregate::{aggregate, events, words},
    user::{Factor, Method},
};

/// How many replaced tokens can be within their grace at once.
const GRACES_KEPT: usize = 64;

words! {
    pub enum EndReason {
        Logout, Revoked, Admin, PasswordReset, PasswordChanged, Expired, Idle, Evicted, TokenReuse, Disabled, Erased,
    }
}

/// The organization that a session acts in, and its role there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    pub organization_id: Option<OrganizationId>,
    pub role: Option<Role>,
}

/// Where a session began.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Device {
    pub device: String,
    pub browser: String,
    pub os: String,
    pub country: Option<String>,
    /// `Whereabouts`.
    pub client: Option<Sealed>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Session {
    /// None until the session has started.
    pub method: Option<Method>,
    pub second_factor: Option<Factor>,
    pub user_id: UserId,
    pub standing: Standing,
    pub claims_version: u32,
    pub remember_me: bool,
    pub device: Device,
    pub started_at: Time,
    pub authenticated_at: Time,
    pub refreshed_at: Time,
    pub expires_at: Time,
    /// The number of the current refresh token.
    pub generation: u64,
    /// When the grace ends for each of the tokens just before the current one, newest last.
    graces: VecDeque<Time>,
    pub ended: Option<EndReason>,
}

events! {
    pub enum SessionEvent {
        SessionStarted {
            user_id: UserId,
            method: Method,
            second_factor: Option<Factor>,
            remember_me: bool,
            #[serde(flatten)]
            standing: Standing,
            #[serde(flatten)]
            device: Device,
            at: Time,
            expires_at: Time,
            /// When all factors were last shown, where that was in a session which this one replaces.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            proven_at: Option<Time>,
        },
        SessionRefreshed { generation: u64, at: Time, grace_until: Time, expires_at: Time },
        SessionReauthenticated { at: Time },
        ClaimsChanged {
            #[serde(flatten)]
            standing: Standing,
            claims_version: u32,
        },
        SessionEnded { reason: EndReason },
    }
}

aggregate!(Session, "session", id = SessionId, event = SessionEvent, shape = 1);

impl Session {
    pub fn exists(&self) -> bool {
        self.method.is_some()
    }

    /// Why the session is over, whether or not an event says so yet. `last_active` lives beside the log.
    pub fn over(&self, last_active: Time, cx: &Context) -> Option<EndReason> {
        let policy = &cx.policy.sessions;
        let idle = policy.idle_ends_session && cx.now > last_active.max(self.refreshed_at) + policy.idle_timeout;
        self.ended.or((cx.now >= self.expires_at).then_some(EndReason::Expired)).or(idle.then_some(EndReason::Idle))
    }

    pub fn require_open(&self, now: Time) -> Result<(), Refusal> {
        match self.ended {
            Some(reason) => Err(Refusal::SessionEnded(reason)),
            None if !self.exists() => Err(Refusal::InvalidToken),
            None if now >= self.expires_at => Err(Refusal::SessionEnded(EndReason::Expired)),
            None => Ok(()),
        }
    }

    pub fn require_recent_proof(&self, cx: &Context) -> Result<(), Refusal> {
        let recent = cx.now <= self.authenticated_at + cx.policy.sessions.reauth_window;
        if recent { Ok(()) } else { Err(Refusal::ReauthRequired) }
    }

    /// Whether the refresh token of this generation is the current one, or within its grace.
    pub fn honours(&self, generation: u64, now: Time) -> bool {
        match self.generation.checked_sub(generation).map(usize::try_from) {
            Some(Ok(0)) => true,
            Some(Ok(age)) => self.graces.iter().rev().nth(age - 1).is_some_and(|until| now <= *until),
            _ => false,
        }
    }

    fn evolve(&mut self, event: SessionEvent) {
        match event {
            SessionEvent::SessionStarted {
                user_id,
                method,
                second_factor,
                remember_me,
                standing,
                device,
                at,
                expires_at,
                proven_at,
            } => {
                *self = Self {
                    method: Some(method),
                    second_factor,
                    user_id,
                    standing,
                    claims_version: 1,
                    remember_me,
                    device,
                    started_at: at,
                    authenticated_at: proven_at.unwrap_or(at),
                    refreshed_at: at,
                    expires_at,
                    ..Self::default()
                };
            }
            SessionEvent::SessionRefreshed { generation, at, grace_until, expires_at } => {
                self.graces.push_back(grace_until);
                while self.graces.len() > GRACES_KEPT || self.graces.front().is_some_and(|until| *until < at) {
                    self.graces.pop_front();
                }
                (self.generation, self.refreshed_at, self.expires_at) = (generation, at, expires_at);
            }
            SessionEvent::SessionReauthenticated { at } => self.authenticated_at = at,
            SessionEvent::ClaimsChanged { standing, claims_version } => {
                (self.standing, self.claims_version) = (standing, claims_version);
            }
            SessionEvent::SessionEnded { reason } => self.ended = Some(reason),
        }
    }
}

impl EndReason {
    /// What a refresh of a session that ended this way is told.
    pub fn refresh_refusal(self) -> Refusal {
        match self {
            Self::Expired => Refusal::RefreshExpired,
            Self::Idle => Refusal::SessionIdle,
            _ => Refusal::RefreshRevoked,
        }
    }
}

fn expiry(remember_me: bool, cx: &Context) -> Time {
    cx.now + if remember_me { cx.policy.sessions.remember_ttl } else { cx.policy.sessions.refresh_ttl }
}

pub struct StartSession {
    pub user_id: UserId,
    pub method: Method,
    pub second_factor: Option<Factor>,
    pub remember_me: bool,
    pub standing: Standing,
    pub device: Device,
    pub proven_at: Option<Time>,
}

impl Command<Session> for StartSession {
    fn decide(&self, _: &Session, cx: &Context) -> Decision<Session> {
        Ok(vec![SessionEvent::SessionStarted {
            user_id: self.user_id,
            method: self.method,
            second_factor: self.second_factor,
            remember_me: self.remember_me,
            standing: self.standing,
            device: self.device.clone(),
            at: cx.now,
            expires_at: expiry(self.remember_me, cx),
            proven_at: self.proven_at,
        }])
    }
}

/// Presents a refresh token whose MAC has been checked, so a forged token never gets here.
pub struct Refresh {
    pub generation: u64,
    pub last_active: Time,
}

impl Command<Session> for Refresh {
    fn decide(&self, session: &Session, cx: &Context) -> Decision<Session> {
        if let Some(reason) = session.ended {
            return Err(reason.refresh_refusal());
        }
        // A token from the future can only follow a restore from backup, and shows no theft.
        if !session.exists() || self.generation > session.generation {
            return Err(Refusal::InvalidToken);
        }
        let reused = !session.honours(self.generation, cx.now);
        if let Some(reason) = session.over(self.last_active, cx).or(reused.then_some(EndReason::TokenReuse)) {
            return Ok(vec![SessionEvent::SessionEnded { reason }]);
        }
        if self.generation < session.generation {
            return Ok(vec![]);
        }
        Ok(vec![SessionEvent::SessionRefreshed {
            generation: session.generation + 1,
            at: cx.now,
            grace_until: cx.now + cx.policy.sessions.refresh_grace,
            expires_at: expiry(session.remember_me, cx),
        }])
    }
}

/// Ends the session, be it by logout, revocation, eviction or expiry. Ending it again changes nothing.
pub struct RevokeSession(pub EndReason);

impl Command<Session> for RevokeSession {
    fn decide(&self, session: &Session, _: &Context) -> Decision<Session> {
        let open = session.exists() && session.ended.is_none();
        Ok(open.then_some(SessionEvent::SessionEnded { reason: self.0 }).into_iter().collect())
    }
}

pub struct RenewProof;

impl Command<Session> for RenewProof {
    fn decide(&self, session: &Session, cx: &Context) -> Decision<Session> {
        session.require_open(cx.now)?;
        Ok(vec![SessionEvent::SessionReauthenticated { at: cx.now }])
    }
}

/// Makes the access tokens issued so far stale.
pub struct ChangeClaims(pub Standing);

impl Command<Session> for ChangeClaims {
    fn decide(&self, session: &Session, _: &Context) -> Decision<Session> {
        let event = SessionEvent::ClaimsChanged { standing: self.0, claims_version: session.claims_version + 1 };
        Ok(session.ended.is_none().then_some(event).into_iter().collect())
    }
}

/// The sessions that must go so that one more fits: the least recently active.
pub fn evictions(mut open: Vec<(SessionId, Time)>, cx: &Context) -> Vec<SessionId> {
    open.sort_by_key(|(_, last_active)| *last_active);
    let excess = (open.len() + 1).saturating_sub(cx.policy.sessions.max_per_user);
    open.into_iter().take(excess).map(|(id, _)| id).collect()
}
