//! Replays password attempts under other lockout and limit settings, in the order in which a login meets them.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    net::IpAddr,
};

use serde::Serialize;

use super::{
    Lockout, Time,
    limits::{Limit, LimitPolicy},
    policy::LockoutPolicy,
};

/// What the log knows of an attempt's password.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Accepted,
    Wrong,
    /// Right, for an account that is unconfirmed or disabled.
    Refused,
    /// Not checked, because of a lock.
    Locked,
    /// Not checked, because of a limit. Only the first such attempt of a window is in the log.
    Limited,
}

#[derive(Clone, Copy, Debug)]
pub struct Attempt<'a> {
    pub at: Time,
    /// None where it has been erased, as with `ip`.
    pub account: Option<&'a str>,
    pub ip: Option<IpAddr>,
    /// The password was asked of someone signed in, whom no IP limit stops.
    pub signed_in: bool,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Tally {
    /// Failed attempts in the log.
    pub failures: u64,
    /// Those that would have been stopped before their password was checked.
    pub failures_stopped: u64,
    /// Those that were stopped by a lock at the time.
    pub failures_locked: u64,
    /// Passwords that were accepted.
    pub successes: u64,
    /// Those that would have been blocked.
    pub successes_blocked: u64,
    /// The accounts that the blocked logins belong to.
    pub accounts_blocked: u64,
    /// Attempts that would have been let through but whose password was never checked, or whose IP or address is erased.
    pub unknown: u64,
    /// Windows in which a limit turned attempts away. Only the first attempt of each is in the log.
    pub rate_limited: u64,
    /// The stopped and the blocked together, by `lockout` or the name of the limit.
    pub stopped_by: BTreeMap<String, u64>,
}

/// A counter's window, by the rule of `store::counters`.
#[derive(Clone, Copy)]
struct Window {
    count: u32,
    ends_at: Time,
}

pub struct Backtest {
    lockout: LockoutPolicy,
    limits: LimitPolicy,
    locks: HashMap<String, Lockout>,
    windows: HashMap<(Limit, String), Window>,
    blocked: HashSet<String>,
    pub tally: Tally,
}

impl Backtest {
    pub fn new(lockout: LockoutPolicy, limits: LimitPolicy) -> Self {
        let (locks, windows, blocked, tally) = Default::default();
        Self { lockout, limits, locks, windows, blocked, tally }
    }

    pub fn attempt(&mut self, attempt: Attempt) {
        let stopped = self.stop(attempt);
        let tally = &mut self.tally;
        match attempt.outcome {
            Outcome::Limited => tally.rate_limited += 1,
            Outcome::Accepted => {
                tally.successes += 1;
                tally.successes_blocked += u64::from(stopped.is_some());
                self.blocked.extend(attempt.account.filter(|_| stopped.is_some()).map(String::from));
                tally.accounts_blocked = self.blocked.len() as u64;
            }
            Outcome::Wrong | Outcome::Refused | Outcome::Locked => {
                tally.failures += 1;
                tally.failures_stopped += u64::from(stopped.is_some());
                tally.failures_locked += u64::from(attempt.outcome == Outcome::Locked);
            }
        }
        let erased = attempt.account.is_none() || (self.limits.enabled && attempt.ip.is_none());
        match stopped {
            Some(_) if attempt.outcome == Outcome::Limited => {}
            Some(rule) => *tally.stopped_by.entry(rule).or_default() += 1,
            None => tally.unknown += u64::from(erased || matches!(attempt.outcome, Outcome::Locked | Outcome::Limited)),
        }
    }

    /// The account was entered some other way, which zeroes its count of wrong passwords.
    pub fn clear_lock(&mut self, account: &str) {
        self.locks.remove(account);
    }

    /// A reset or an unlock, which also clears the limit on its failures.
    pub fn forgive(&mut self, account: &str) {
        self.clear_lock(account);
        self.windows.remove(&(Limit::FailuresEmail, account.to_owned()));
    }

    /// The rule that stops the attempt, if any. A password that was never checked is taken to be wrong.
    fn stop(&mut self, Attempt { at, account, ip, signed_in, outcome }: Attempt) -> Option<String> {
        let network = ip.and_then(|ip| self.limits.network(ip)).map(|network| network.to_string());
        let (network, email) = if self.limits.enabled { (network.as_deref(), account) } else { (None, None) };
        if let Some(network) = network.filter(|_| !signed_in) {
            if self.reached(Limit::FailuresIp, network, at) {
                return Some(Limit::FailuresIp.to_string());
            }
            if self.add(Limit::LoginIp, network, at) > self.limits.ceiling(Limit::LoginIp) {
                return Some(Limit::LoginIp.to_string());
            }
        }
        if email.is_some_and(|email| self.reached(Limit::FailuresEmail, email, at)) {
            return Some(Limit::FailuresEmail.to_string());
        }
        let locked = account.and_then(|account| self.locks.get(account)?.locked_until(at)).is_some();
        match (account.filter(|_| !locked), outcome) {
            (None, _) | (_, Outcome::Refused) => {}
            (Some(account), Outcome::Accepted) => self.clear_lock(account),
            (Some(account), _) => {
                let lock = self.locks.entry(account.into()).or_default();
                match lock.next_failure_locks(at, self.lockout) {
                    Some(until) => lock.lock(until),
                    None => lock.fail(),
                }
            }
        }
        if locked || outcome != Outcome::Accepted {
            for (limit, key) in [(Limit::FailuresIp, network), (Limit::FailuresEmail, email)] {
                if let Some(key) = key {
                    self.add(limit, key, at);
                }
            }
        }
        locked.then(|| "lockout".into())
    }

    fn reached(&self, limit: Limit, key: &str, now: Time) -> bool {
        let window = self.windows.get(&(limit, key.to_owned()));
        window.is_some_and(|window| now < window.ends_at && window.count >= self.limits.ceiling(limit))
    }

    fn add(&mut self, limit: Limit, key: &str, now: Time) -> u32 {
        // Ended windows go before the map grows, so memory follows the busiest hour and not the length of the log.
        if self.windows.len() == self.windows.capacity() {
            self.windows.retain(|_, window| now < window.ends_at);
            self.windows.reserve(self.windows.len());
        }
        let fresh = Window { count: 0, ends_at: now + self.limits.rate(limit).per };
        let window = self.windows.entry((limit, key.into())).or_insert(fresh);
        if window.ends_at <= now {
            *window = fresh;
        }
        window.count = window.count.saturating_add(1);
        if let Some(block) = self.limits.block(limit).filter(|_| window.count == self.limits.ceiling(limit)) {
            window.ends_at = now + block;
        }
        window.count
    }
}
