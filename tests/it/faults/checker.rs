//! Judges a run: a pure function of what the clients saw and what the servers hold.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::Duration,
};

use uuid::Uuid;

use super::{
    evidence::{Event, Evidence},
    ledger::{Call, Kind, Ledger, address},
};

/// How long another node may still accept a session that has ended.
pub const BOUND: Duration = Duration::from_secs(1);
/// The close codes that make a browser give up its tokens.
const REFUSING_CLOSES: [u16; 2] = [4400, 4401];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    ExactlyOnce,
    Positions,
    Chain,
    Stream,
    Revocation,
    Sockets,
    ReadModels,
    Mail,
    Outage,
}

/// What broke each rule. Empty for a sound run.
pub type Verdict = BTreeMap<Rule, Vec<String>>;

pub fn check(ledger: &Ledger, evidence: &Evidence) -> Verdict {
    let ended = evidence.log.iter().filter(|event| event.kind == "SESSION_ENDED");
    let ended: HashSet<Uuid> = ended.filter_map(|event| event.session).collect();
    let findings = [
        (Rule::ExactlyOnce, exactly_once(ledger, &evidence.log)),
        (Rule::Positions, positions(&evidence.log)),
        (Rule::Chain, evidence.verification.clone().err().into_iter().collect()),
        (Rule::Stream, stream(evidence)),
        (Rule::Revocation, revocation(ledger)),
        (Rule::Sockets, sockets(ledger, &ended)),
        (Rule::ReadModels, read_models(evidence)),
        (Rule::Mail, mail(evidence)),
        (Rule::Outage, outage(ledger, &ended)),
    ];
    findings.into_iter().filter(|(_, found)| !found.is_empty()).collect()
}

/// In alphabetical order.
fn events_of(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Register => &["SESSION_STARTED", "USER_LOGGED_IN", "USER_REGISTERED", "VERIFICATION_REQUESTED"],
        Kind::Login => &["SESSION_STARTED", "USER_LOGGED_IN"],
        Kind::Refresh => &["SESSION_REFRESHED"],
        Kind::Check => &[],
        Kind::Logout | Kind::Revoke => &["SESSION_ENDED"],
    }
}

/// An acknowledged command is in the log once. Any other is there once, whole, or not at all. Nothing else is there.
fn exactly_once(ledger: &Ledger, log: &[Event]) -> Vec<String> {
    let mut written = HashMap::<Option<u64>, Vec<&Event>>::new();
    log.iter().for_each(|event| written.entry(event.command).or_default().push(event));
    let mut commands = BTreeMap::<u64, Vec<&Call>>::new();
    ledger.calls.iter().for_each(|call| commands.entry(call.command).or_default().push(call));
    let mut found = Vec::new();
    for (command, tries) in commands {
        let events = written.remove(&Some(command)).unwrap_or_default();
        let acknowledged = tries.iter().find(|call| call.succeeded());
        let call = acknowledged.unwrap_or(&tries[0]);
        let mut kinds: Vec<&str> = events.iter().map(|event| event.kind.as_str()).collect();
        kinds.sort_unstable();
        let mut sessions = events.iter().filter(|event| event.kind.starts_with("SESSION_")).map(|event| event.session);
        if kinds != events_of(call.kind) && (acknowledged.is_some() || !kinds.is_empty()) {
            found.push(format!("the log has {kinds:?} for {call:?}"));
        } else if call.session.is_some() && sessions.any(|session| session != call.session) {
            found.push(format!("the log has another session for {call:?}"));
        }
    }
    found.extend(written.values().flatten().map(|event| format!("nobody asked for {event:?}")));
    found
}

/// Positions count 1, 2, 3, and so does each stream along them.
fn positions(log: &[Event]) -> Vec<String> {
    let (mut found, mut position, mut sequences) = (Vec::new(), 0, HashMap::new());
    for event in log {
        if event.position != Some(position + 1) {
            found.push(format!("position {position} is followed by {event:?}"));
        }
        position = event.position.unwrap_or(position);
        if sequences.insert(&event.stream, event.sequence).unwrap_or(0) + 1 != event.sequence {
            found.push(format!("out of its stream's order: {event:?}"));
        }
    }
    found
}

/// JetStream holds the log: all of it, once, in order.
fn stream(evidence: &Evidence) -> Vec<String> {
    let log: Vec<_> = evidence.log.iter().filter_map(|event| Some((event.position?, event.kind.clone()))).collect();
    let pairs = (0..log.len().max(evidence.stream.len())).map(|index| (log.get(index), evidence.stream.get(index)));
    let differences = pairs.filter(|(logged, published)| logged != published).take(1);
    differences.map(|(logged, published)| format!("the stream has {published:?} in place of {logged:?}")).collect()
}

/// The node that ended a session refuses it at once, and the others within the bound.
fn revocation(ledger: &Ledger) -> Vec<String> {
    let (revocations, accepted) = (ledger.revocations(), ledger.acceptances_after_revocation());
    let late = accepted.iter().filter(|(session, node, after)| *after > BOUND || *node == revocations[session].node);
    late.map(|(session, node, after)| format!("node {node} accepted {session} {after:?} after its end")).collect()
}

/// Each socket of an ended session was told or closed, and no other was turned away.
fn sockets(ledger: &Ledger, ended: &HashSet<Uuid>) -> Vec<String> {
    let findings = ledger.sockets.iter().filter_map(|socket| {
        let refused = socket.told.is_some() || socket.close_code.is_some_and(|code| REFUSING_CLOSES.contains(&code));
        match ended.contains(&socket.session) {
            true if socket.told.or(socket.closed).is_none() => Some(format!("neither told nor closed: {socket:?}")),
            false if refused => Some(format!("refused though its session is open: {socket:?}")),
            _ => None,
        }
    });
    findings.collect()
}

fn read_models(evidence: &Evidence) -> Vec<String> {
    match &evidence.rebuilt {
        Ok(rebuilt) => {
            let differing = rebuilt.symmetric_difference(&evidence.read_models);
            differing.map(|row| format!("only before or only after a rebuild: {row}")).collect()
        }
        Err(error) => vec![format!("the rebuild failed: {error}")],
    }
}

/// Each registration in the log got its mail at least once, no other did, and no mail of any kind was given up.
fn mail(evidence: &Evidence) -> Vec<String> {
    let registered = evidence.log.iter().filter(|event| event.kind == "USER_REGISTERED");
    let due: HashSet<String> = registered.filter_map(|event| event.command.map(address)).collect();
    let arrived: HashSet<String> = evidence.confirmations.iter().cloned().collect();
    let missing = due.difference(&arrived).map(|to| format!("no mail reached {to}"));
    let unfounded =
        arrived.difference(&due).map(|to| format!("{to} got mail for a registration that is not in the log"));
    let left = (evidence.mail_left > 0).then(|| format!("{} mails are still in the queue", evidence.mail_left));
    missing.chain(unfounded).chain(left).collect()
}

/// A running node answers, and with success or 503. It says 401 only of a session that has ended, and that somebody
/// had asked to end by then.
fn outage(ledger: &Ledger, ended: &HashSet<Uuid>) -> Vec<String> {
    let endings = ledger.calls.iter().rev().filter(|call| call.kind.ends_session());
    let asked: HashMap<Uuid, &Call> = endings.filter_map(|call| Some((call.session?, call))).collect();
    let wrong = ledger.calls.iter().filter(|call| match call.status {
        Some(200..300 | 503) => false,
        Some(401) => {
            let ending = call.session.filter(|session| ended.contains(session)).and_then(|session| asked.get(&session));
            ending.is_none_or(|ending| ending.sent > call.received || std::ptr::eq(*ending, *call))
        }
        Some(_) => true,
        None => !ledger.was_absent(call.node, call.sent, call.received),
    });
    wrong.map(|call| format!("the wrong answer, or none: {call:?}")).collect()
}
