//! Who may do what, and what each event takes away. It shares no code with the product. Things are named by their
//! index, and times are seconds.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use crate::authority::authenticator::Authenticator;

pub const MINUTE: i64 = 60;
pub const DAY: i64 = 86_400;
pub const SUPER_ADMIN: &str = "super_admin";
pub const ROLES: [&str; 3] = ["viewer", "admin", "owner"];
pub const VIEWER: usize = 0;
pub const ADMIN: usize = 1;
pub const OWNER: usize = 2;

#[derive(Default)]
pub struct Model {
    pub now: i64,
    pub accounts: Vec<Account>,
    pub sessions: Vec<Session>,
    pub links: Vec<Link>,
    pub challenges: Vec<Challenge>,
    pub codes: Vec<Code>,
    pub passkeys: Vec<Passkey>,
    pub organizations: Vec<Organization>,
    pub invitations: Vec<Invitation>,
    pub tokens: Vec<Token>,
    /// The account that each provider's subject, which is an address, signs in to.
    pub identities: BTreeMap<(Way, String), usize>,
    pub connection: Option<Connection>,
}

#[derive(Clone, Default)]
pub struct Account {
    pub id: String,
    pub email: String,
    pub confirmed: bool,
    pub disabled: bool,
    pub erased: bool,
    pub role: Option<&'static str>,
    pub password: Option<String>,
    pub totp: Option<String>,
    pub mailed_codes: bool,
    /// The password came from the mailbox, so a mailed code would be no second factor.
    pub password_from_mailbox: bool,
    pub backup_codes: Vec<String>,
    /// Every password, authenticator secret and backup code that it ever had, with the field that each goes in.
    pub secrets: Vec<(&'static str, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Password,
    Link,
    Passkey,
    Oidc,
    Saml,
}

#[derive(Clone)]
pub struct Session {
    pub account: usize,
    pub id: String,
    pub way: Way,
    pub access: String,
    pub refresh: String,
    /// Each replaced refresh token, and when it was replaced.
    pub replaced: Vec<(String, i64)>,
    pub expires: i64,
    pub ended: bool,
    /// It was ended by someone who did not trust it.
    pub doubted: bool,
    pub proven_at: Option<i64>,
    pub showed_factor: bool,
    pub barred: BTreeSet<usize>,
}

#[derive(Clone)]
pub struct Link {
    pub account: usize,
    /// The kind of its mail.
    pub kind: &'static str,
    pub token: String,
    pub to: String,
    pub asked_by: Option<usize>,
    pub expires: i64,
    pub void: bool,
}

#[derive(Clone)]
pub struct Challenge {
    pub account: usize,
    pub token: String,
    pub way: Way,
    pub enrols: bool,
    /// The provider's subject, if that was not linked when the challenge began.
    pub newcomer: Option<String>,
    /// The connection has been removed since.
    pub orphaned: bool,
    pub expires: i64,
    pub void: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Audience {
    Challenge(usize),
    Session(usize),
}

#[derive(Clone)]
pub struct Code {
    pub account: usize,
    pub digits: String,
    pub audience: Audience,
    pub expires: i64,
    pub void: bool,
}

#[derive(Clone)]
pub struct Passkey {
    pub account: usize,
    pub id: String,
    pub device: Rc<Authenticator>,
    pub removed: bool,
}

pub struct Organization {
    pub id: String,
    pub seats: BTreeMap<usize, usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Actor {
    Session(usize),
    Token(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sender {
    Member(usize),
    Administrator(usize),
    Token(usize),
}

#[derive(Clone)]
pub struct Invitation {
    pub organization: usize,
    pub id: String,
    pub token: String,
    pub email: String,
    pub role: usize,
    pub sender: Sender,
    pub expires: i64,
    pub void: bool,
}

#[derive(Clone)]
pub struct Token {
    pub secret: String,
    pub role: &'static str,
    pub revoked: bool,
}

#[derive(Clone, Copy)]
pub struct Connection {
    pub organization: usize,
    pub domain: &'static str,
}

/// Who may do what.
impl Model {
    pub fn holder(&self, email: &str) -> Option<usize> {
        self.accounts.iter().position(|account| account.email == email && !account.erased)
    }

    pub fn is_active(&self, account: usize) -> bool {
        !self.accounts[account].disabled && !self.accounts[account].erased
    }

    pub fn has_passkey(&self, account: usize) -> bool {
        self.passkeys.iter().any(|passkey| passkey.account == account && !passkey.removed)
    }

    pub fn has_factor(&self, account: usize) -> bool {
        self.accounts[account].totp.is_some() || self.accounts[account].mailed_codes || self.has_passkey(account)
    }

    pub fn owes_factor(&self, account: usize) -> bool {
        self.has_factor(account) || self.accounts[account].role == Some(SUPER_ADMIN)
    }

    pub fn is_open(&self, session: &Session) -> bool {
        !session.ended && self.now < session.expires
    }

    pub fn covers_factors(&self, session: &Session) -> bool {
        session.showed_factor || !self.has_factor(session.account)
    }

    pub fn has_recent_proof(&self, session: &Session) -> bool {
        let recent = session.proven_at.is_some_and(|at| self.now <= at + 10 * MINUTE);
        self.is_open(session) && self.covers_factors(session) && recent
    }

    pub fn link_stands(&self, link: &Link) -> bool {
        let asker = link.asked_by.map(|session| &self.sessions[session]);
        !link.void && self.now < link.expires && asker.is_none_or(|asker| !asker.doubted && self.covers_factors(asker))
    }

    pub fn challenge_stands(&self, challenge: &Challenge) -> bool {
        !challenge.void && self.now < challenge.expires
    }

    pub fn invitation_stands(&self, invitation: &Invitation) -> bool {
        !invitation.void && self.now < invitation.expires
    }

    pub fn may_mail_code(&self, account: usize, after: Way) -> bool {
        self.accounts[account].mailed_codes && !self.accounts[account].password_from_mailbox && after == Way::Password
    }

    pub fn saml_covers(&self, email: &str) -> bool {
        self.connection.is_some_and(|connection| email.ends_with(connection.domain))
    }

    pub fn saml_speaks_for(&self, account: usize) -> bool {
        self.saml_covers(&self.accounts[account].email) && self.accounts[account].role.is_none()
    }

    pub fn platform_role(&self, actor: Actor) -> Option<&'static str> {
        match actor {
            Actor::Token(token) => Some(self.tokens[token].role).filter(|_| !self.tokens[token].revoked),
            Actor::Session(session) => {
                let session = &self.sessions[session];
                self.accounts[session.account].role.filter(|_| self.is_open(session))
            }
        }
    }

    pub fn seat(&self, session: &Session, organization: usize) -> Option<usize> {
        let seat = self.organizations[organization].seats.get(&session.account).copied();
        seat.filter(|_| self.is_open(session) && !session.barred.contains(&organization))
    }

    /// The role that the actor's acts in an organization have behind them.
    pub fn rank(&self, actor: Actor, organization: usize) -> Option<usize> {
        match actor {
            _ if self.platform_role(actor) == Some(SUPER_ADMIN) => Some(OWNER),
            Actor::Session(session) => self.seat(&self.sessions[session], organization),
            Actor::Token(_) => None,
        }
    }

    pub fn manages(&self, actor: Actor, organization: usize, role: usize) -> bool {
        self.rank(actor, organization).is_some_and(|rank| rank >= ADMIN.max(role))
    }
}

/// What each event takes away.
impl Model {
    pub fn end_sessions(&mut self, doubted: bool, chosen: impl Fn(usize, &Session) -> bool) {
        for (index, session) in self.sessions.iter_mut().enumerate() {
            if !session.ended && self.now < session.expires && chosen(index, session) {
                (session.ended, session.doubted) = (true, doubted);
            }
        }
    }

    pub fn void_links(&mut self, account: usize, chosen: impl Fn(&str) -> bool) {
        self.links
            .iter_mut()
            .filter(|link| link.account == account && chosen(link.kind))
            .for_each(|link| link.void = true);
    }

    pub fn void_challenges(&mut self, account: usize, chosen: impl Fn(Way) -> bool) {
        self.challenges
            .iter_mut()
            .filter(|open| open.account == account && chosen(open.way))
            .for_each(|open| open.void = true);
    }

    pub fn void_codes(&mut self, account: usize) {
        self.codes.iter_mut().filter(|code| code.account == account).for_each(|code| code.void = true);
    }

    pub fn void_invitations(&mut self, chosen: impl Fn(&Invitation) -> bool) {
        self.invitations.iter_mut().filter(|open| chosen(open)).for_each(|open| open.void = true);
    }

    fn sign_out(&mut self, account: usize) {
        self.end_sessions(true, |_, session| session.account == account);
        self.void_challenges(account, |_| true);
        self.void_codes(account);
    }

    fn void_sent_invitations(&mut self, account: usize) {
        self.void_invitations(|open| [Sender::Member(account), Sender::Administrator(account)].contains(&open.sender));
    }

    /// An administrator ends all sessions.
    pub fn revoke(&mut self, account: usize) {
        self.sign_out(account);
        self.void_links(account, |_| true);
    }

    pub fn confirm(&mut self, account: usize) {
        self.accounts[account].confirmed = true;
        self.void_links(account, |kind| kind == "confirm");
    }

    pub fn set_password(&mut self, account: usize, password: &str) {
        self.sign_out(account);
        self.void_links(account, |kind| kind != "confirm");
        self.accounts[account].password = Some(password.into());
        self.accounts[account].secrets.push(("password", password.into()));
    }

    pub fn reset_password(&mut self, account: usize, password: &str) {
        self.take_over(account);
        self.set_password(account, password);
        self.identities.retain(|(way, _), holder| *holder != account || *way != Way::Oidc);
        self.accounts[account].password_from_mailbox = self.accounts[account].mailed_codes;
    }

    pub fn change_address(&mut self, account: usize, email: &str) {
        (self.accounts[account].email, self.accounts[account].confirmed) = (email.into(), true);
        self.void_links(account, |_| true);
        self.void_challenges(account, |way| way != Way::Password);
        self.void_codes(account);
    }

    pub fn remove_factors(&mut self, account: usize) {
        let held = &mut self.accounts[account];
        (held.totp, held.mailed_codes, held.password_from_mailbox, held.backup_codes) =
            (None, false, false, Vec::new());
        self.passkeys
            .iter_mut()
            .filter(|passkey| passkey.account == account)
            .for_each(|passkey| passkey.removed = true);
        self.void_codes(account);
    }

    /// A session, or a forced enrolment, has added or removed a factor.
    pub fn factors_changed(&mut self, account: usize, by: Option<usize>, added: bool) {
        for (index, session) in self.sessions.iter_mut().enumerate() {
            if Some(index) == by {
                session.showed_factor |= added;
            } else if session.account == account && !session.ended && self.now < session.expires {
                (session.showed_factor, session.proven_at) = (false, None);
            }
        }
        if !self.has_factor(account) {
            self.remove_factors(account);
        }
    }

    /// The holder of the mailbox arrives, and may not be whoever registered.
    pub fn take_over(&mut self, account: usize) {
        if !self.accounts[account].confirmed {
            self.strip(account);
            self.void_links(account, |kind| kind == "confirm_new_address");
            self.confirm(account);
        }
    }

    fn strip(&mut self, account: usize) {
        self.sign_out(account);
        self.remove_factors(account);
        self.void_sent_invitations(account);
        self.accounts[account].password = None;
        self.identities.retain(|_, holder| *holder != account);
        for organization in 0..self.organizations.len() {
            if self.organizations[organization].seats.keys().eq([&account]) {
                self.void_invitations(|open| open.organization == organization);
            }
            self.set_seat(organization, account, None);
        }
    }

    pub fn disable(&mut self, account: usize) {
        if self.is_active(account) {
            self.revoke(account);
            self.void_sent_invitations(account);
            self.accounts[account].disabled = true;
        }
    }

    pub fn erase(&mut self, account: usize) {
        self.revoke(account);
        self.strip(account);
        self.accounts[account].erased = true;
    }

    pub fn set_platform_role(&mut self, account: usize, role: Option<&'static str>) {
        if std::mem::replace(&mut self.accounts[account].role, role) == role {
            return;
        }
        self.void_invitations(|open| open.sender == Sender::Administrator(account));
        if role == Some(SUPER_ADMIN) {
            self.revoke(account);
        } else if role.is_some() {
            self.void_links(account, |_| true);
            self.end_sessions(true, |_, session| session.account == account && session.way == Way::Saml);
        }
    }

    pub fn set_seat(&mut self, organization: usize, account: usize, role: Option<usize>) {
        let seats = &mut self.organizations[organization].seats;
        match role {
            Some(role) => seats.insert(account, role),
            None => seats.remove(&account),
        };
        let theirs = |open: &Invitation| open.organization == organization && open.sender == Sender::Member(account);
        self.void_invitations(|open| theirs(open) && role < Some(ADMIN.max(open.role)));
    }

    pub fn join(&mut self, account: usize, invitation: usize) {
        let Invitation { organization, email, role, .. } = self.invitations[invitation].clone();
        self.confirm(account);
        self.set_seat(organization, account, Some(role));
        self.void_invitations(|open| open.organization == organization && open.email == email);
    }

    /// A provider's subject joins an account. Its first through SAML gives a seat in an organization that has members.
    pub fn link_identity(&mut self, way: Way, subject: String, account: usize) {
        let new = !self.identities.iter().any(|((held, _), holder)| *held == way && *holder == account);
        self.identities.insert((way, subject), account);
        if let Some(connection) = self.connection.filter(|_| new && way == Way::Saml)
            && !self.organizations[connection.organization].seats.is_empty()
        {
            self.organizations[connection.organization].seats.entry(account).or_insert(VIEWER);
        }
    }

    pub fn set_connection(&mut self, connection: Option<Connection>) {
        self.connection = connection;
        let covered: Vec<bool> = self.accounts.iter().map(|account| self.saml_covers(&account.email)).collect();
        self.end_sessions(true, |_, session| session.way == Way::Saml && !covered[session.account]);
        self.challenges.iter_mut().for_each(|open| open.orphaned |= open.way == Way::Saml && connection.is_none());
    }
}
