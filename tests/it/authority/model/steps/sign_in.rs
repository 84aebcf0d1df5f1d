//! The ways in.

use super::*;
use crate::authority::providers::{Traveller, challenge_of};

/// The token of this name in a reply's body or cookies.
fn token(reply: &Reply, name: &str) -> Option<String> {
    reply[name].as_str().map(String::from).or_else(|| Some(reply.cookie(name)?.value().into()))
}

impl Run {
    /// Keeps the session that a reply began, and returns it.
    pub(super) fn keep_session(&mut self, account: usize, way: Way, showed_factor: bool, reply: &Reply) -> usize {
        assert!(showed_factor || !self.model.owes_factor(account), "{:?} skipped an enrolled factor", self.step);
        let (access, refresh) = (token(reply, "access_token").unwrap(), token(reply, "refresh_token").unwrap());
        assert_eq!(claims(&access)["sub"], self.model.accounts[account].id, "the session is another account's");
        let session = self.model.sessions.len();
        self.model.sessions.push(Session {
            account,
            id: claims(&access)["sid"].as_str().unwrap().into(),
            way,
            access: String::new(),
            refresh: refresh.clone(),
            replaced: Vec::new(),
            expires: self.model.now + 7 * DAY,
            ended: false,
            doubted: false,
            proven_at: Some(self.model.now),
            showed_factor,
            barred: BTreeSet::new(),
        });
        self.keep_access(session, &access);
        self.keep(Handed::Refresh { session, token: refresh });
        session
    }

    /// After a first factor: keeps the challenge, or else the session, which it returns.
    fn admit(&mut self, account: usize, way: Way, newcomer: Option<String>, reply: &Reply) -> Option<usize> {
        if token(reply, "access_token").is_some() {
            newcomer.into_iter().for_each(|subject| self.model.link_identity(way, subject, account));
            return Some(self.keep_session(account, way, false, reply));
        }
        assert!(self.model.owes_factor(account), "a sign-in was challenged with no factor due");
        // A page hands out no challenge that none of the account's factors could answer.
        let token = token(reply, "mfa_token").or_else(|| challenge_of(reply))?;
        let (enrols, expires) = (!self.model.has_factor(account), self.model.now + 5 * MINUTE);
        self.keep(Handed::Challenge(self.model.challenges.len()));
        self.model.challenges.push(Challenge {
            account,
            token,
            way,
            enrols,
            newcomer,
            orphaned: false,
            expires,
            void: false,
        });
        None
    }

    pub(super) fn add_account(&mut self, id: String, email: &str, confirmed: bool) -> usize {
        self.model.accounts.push(Account { id, email: email.into(), confirmed, ..Account::default() });
        self.model.accounts.len() - 1
    }

    pub(super) async fn register(&mut self, invited: bool) -> Option<()> {
        let model = &self.model;
        let usable = |open: &Invitation| model.invitation_stands(open) && model.holder(&open.email).is_none();
        let invitation = if invited { Some(self.dice.lean(&model.invitations, usable)?) } else { None };
        let open = invitation.map(|index| self.model.invitations[index].clone());
        let email = open.as_ref().map_or_else(|| self.draw_address(), |open| open.email.clone());
        let company = (!invited && self.model.organizations.len() < 4 && self.dice.one_in(2)).then_some("Company");
        let password = self.new_password();
        let form = json!({
            "email": email, "password": password, "name": "Person", "company_name": company,
            "invitation_token": open.as_ref().map(|open| &open.token),
        });
        let reply = self.service.post("auth/register", form).await;
        let allowed = self.model.holder(&email).is_none() && open.iter().all(|open| self.model.invitation_stands(open));
        self.completes(&email, allowed, &reply)?;
        let account = self.add_account(reply.str("user/id"), &email, false);
        self.model.set_password(account, &password);
        if company.is_some() {
            let (id, seats) = (reply.str("user/organization_id"), [(account, OWNER)].into());
            self.model.organizations.push(Organization { id, seats });
        }
        match invitation {
            Some(invitation) => self.model.join(account, invitation),
            None => assert!(self.keep_link(account, "confirm", &email, None).await),
        }
        self.admit(account, Way::Password, None, &reply);
        Some(())
    }

    pub(super) async fn ask_for_link(&mut self) -> Option<()> {
        let kinds = [("confirm", "resend-verification"), ("reset", "forgot-password"), ("magic_link", "magic-link")];
        let ((kind, route), drawn) = (self.dice.pick(&kinds)?, self.draw_account()?);
        let email = self.model.accounts[drawn].email.clone();
        let reply = self.service.post(&format!("auth/{route}"), json!({"email": email})).await;
        self.completes(&format!("{kind} for {email}"), true, &reply)?;
        let account = self.model.holder(&email)?;
        let due = self.model.is_active(account) && !(kind == "confirm" && self.model.accounts[account].confirmed);
        assert_eq!(self.keep_link(account, kind, &email, None).await, due);
        Some(())
    }

    pub(super) async fn spend_link(&mut self) -> Option<()> {
        let index = self.dice.lean(&self.model.links, |link| self.model.link_stands(link))?;
        let (link, password) = (self.model.links[index].clone(), self.new_password());
        let (account, moves) = (link.account, link.kind == "confirm_new_address");
        let caller = match moves && !self.dice.one_in(5) {
            true => self.draw_session(|_, session| session.account == account).await,
            false => None,
        };
        let client = caller.as_ref().map_or(Api::clone(&self.service), |(.., client)| client.clone());
        let own = |session: &Session| {
            session.account == account && self.model.is_open(session) && self.model.covers_factors(session)
        };
        let signed_in = !moves || caller.as_ref().is_some_and(|(_, session, _)| own(session));
        let route = match link.kind {
            "reset" => "auth/reset-password",
            "magic_link" => "auth/magic-link/verify",
            _ => "auth/verify-email",
        };
        let reply = client.post(route, json!({"token": link.token, "new_password": password})).await;
        let stands = self.model.link_stands(&link);
        assert!(stands || reply.status == 410, "a void link must be 410 for anyone: {}", reply.text);
        self.completes(&format!("{} {index} of account {account}", link.kind), stands && signed_in, &reply)?;
        self.model.links[index].void = true;
        match link.kind {
            "confirm" => self.model.confirm(account),
            "magic_link" => self.model.take_over(account),
            "reset" => self.model.reset_password(account, &password),
            _ => self.model.change_address(account, &link.to),
        }
        if let Some((session, ..)) = caller {
            self.keep_traded_access(session, &reply);
        } else if link.kind != "reset" {
            self.admit(account, Way::Link, None, &reply);
        }
        Some(())
    }

    pub(super) async fn disown(&mut self) -> Option<()> {
        let index = self.dice.lean(&self.model.links, |link| link.kind == "confirm" && self.model.link_stands(link))?;
        let link = self.model.links[index].clone();
        let reply = self.service.post("auth/disown", json!({"token": link.token})).await;
        self.completes(
            &format!("account {}", link.account),
            link.kind == "confirm" && self.model.link_stands(&link),
            &reply,
        )?;
        self.model.take_over(link.account);
        Some(())
    }

    pub(super) async fn login(&mut self) -> Option<()> {
        let account = self.dice.lean(&self.model.accounts, |account| account.password.is_some())?;
        self.login_to(account).await
    }

    async fn login_to(&mut self, account: usize) -> Option<()> {
        let ((password, good), email) =
            (self.draw_secret(account, "password")?, self.model.accounts[account].email.clone());
        let reply = self.service.login(&email, &password).await;
        self.completes(&format!("account {account}"), good && self.model.is_active(account), &reply)?;
        self.admit(account, Way::Password, None, &reply);
        Some(())
    }

    fn draw_challenge(&mut self, suits: impl Fn(&Model, &Challenge) -> bool) -> Option<(usize, Challenge)> {
        let promising = |open: &Challenge| self.model.challenge_stands(open) && suits(&self.model, open);
        let index = self.dice.lean(&self.model.challenges, promising)?;
        Some((index, self.model.challenges[index].clone()))
    }

    pub(super) async fn send_code(&mut self) -> Option<()> {
        let (index, open) = self.draw_challenge(|model, open| model.may_mail_code(open.account, open.way))?;
        let reply = self.service.post("auth/mfa/email-code", json!({"mfa_token": open.token})).await;
        let allowed = self.model.challenge_stands(&open) && self.model.may_mail_code(open.account, open.way);
        self.completes(&format!("challenge {index}"), allowed, &reply)?;
        self.keep_mailed_code(open.account, Audience::Challenge(index)).await;
        self.succeeded.insert(Step::SendCode);
        Some(())
    }

    pub(super) async fn answer_challenge(&mut self) -> Option<()> {
        let step = self.step;
        if step != Step::AnswerChallenge {
            let has_it = |account: &usize| match step {
                Step::AnswerWithPasskey => self.model.has_passkey(*account),
                _ => self.model.accounts[*account].mailed_codes,
            };
            let account = self.dice.pick(&(0..self.model.accounts.len()).filter(has_it).collect::<Vec<_>>())?;
            self.login_to(account).await;
        }
        if step == Step::AnswerWithMailedCode {
            self.send_code().await;
        }
        let (index, open) = self.draw_challenge(|model, open| match step {
            Step::AnswerWithPasskey => model.has_passkey(open.account),
            Step::AnswerWithMailedCode => model.may_mail_code(open.account, open.way),
            _ => !open.enrols,
        })?;
        let (field, code, good, reply) = if step == Step::AnswerWithPasskey {
            let passkey = self.draw_passkey(Some(open.account))?;
            let ceremony = Some(self.service.post("auth/passkey/options", json!({"mfa_token": open.token})).await);
            let shown = passkey.device.show(&ceremony.filter(|ceremony| ceremony.status == 200)?);
            let good = passkey.account == open.account && !passkey.removed;
            ("passkey", String::new(), good, self.service.post("auth/passkey/verify", shown).await)
        } else {
            let mailed = step == Step::AnswerWithMailedCode;
            let (field, code, good) = self.draw_code(open.account, mailed, Audience::Challenge(index), open.way)?;
            (
                field,
                code.clone(),
                good,
                self.service.post("auth/mfa/verify", json!({"mfa_token": open.token, field: code})).await,
            )
        };
        self.completes(&format!("challenge {index} with {field}"), good && self.may_complete(&open), &reply)?;
        self.spend_code(open.account, field, &code, open.way);
        self.complete(index, &reply);
        Some(())
    }

    fn may_complete(&self, open: &Challenge) -> bool {
        let holder = open.newcomer.clone().and_then(|subject| self.model.identities.get(&(open.way, subject)));
        self.model.challenge_stands(open)
            && holder.is_none_or(|holder| *holder == open.account)
            && (open.way != Way::Saml || (!open.orphaned && self.model.saml_speaks_for(open.account)))
    }

    fn complete(&mut self, challenge: usize, reply: &Reply) {
        self.model.challenges[challenge].void = true;
        let Challenge { account, way, newcomer, .. } = self.model.challenges[challenge].clone();
        newcomer.into_iter().for_each(|subject| self.model.link_identity(way, subject, account));
        self.keep_session(account, way, true, reply);
    }

    pub(super) async fn enrol_for_challenge(&mut self) -> Option<()> {
        // Chance alone seldom promotes someone who has no factor, and then signs them in.
        if !self.succeeded.contains(&self.step) {
            let eligible = |account: &usize| self.model.is_active(*account) && !self.model.has_factor(*account);
            let account = self.dice.pick(&(0..self.model.accounts.len()).filter(eligible).collect::<Vec<_>>())?;
            self.give_role(account, Some(SUPER_ADMIN)).await?;
            self.login_to(account).await?;
        }
        let (index, open) = self.draw_challenge(|_, open| open.enrols)?;
        let due = |model: &Model| open.enrols && model.challenge_stands(&open) && !model.has_factor(open.account);
        let reply = self.enrol(&self.service.bearer(&open.token), open.account, None, due).await?;
        self.complete(index, &reply);
        Some(())
    }

    pub(super) fn draw_passkey(&mut self, of: Option<usize>) -> Option<Passkey> {
        let promising = |passkey: &Passkey| !passkey.removed && of.is_none_or(|account| passkey.account == account);
        Some(self.model.passkeys[self.dice.lean(&self.model.passkeys, promising)?].clone())
    }

    pub(super) async fn sign_in_with_passkey(&mut self) -> Option<()> {
        let passkey = self.draw_passkey(None)?;
        let ceremony = self.service.post("auth/passkey/options", json!({})).await.is(200);
        let reply = self.service.post("auth/passkey/verify", passkey.device.show(&ceremony)).await;
        self.completes(
            &format!("account {}", passkey.account),
            !passkey.removed && self.model.is_active(passkey.account),
            &reply,
        )?;
        self.keep_session(passkey.account, Way::Passkey, true, &reply);
        Some(())
    }

    pub(super) async fn sign_in_through(&mut self, way: Way) -> Option<()> {
        let (email, prompted, afresh) = (self.draw_address(), self.dice.one_in(2), self.dice.one_in(4));
        let who = Traveller { email: &email, authenticated_at: prompted.then(|| self.service.now()) };
        let query = if afresh { "?reauthenticate=true" } else { "" };
        let reply = match way {
            Way::Oidc => self.oidc.sign_in(&self.service, query, who).await,
            _ => self.saml.sign_in(&self.service, query, who).await,
        };
        let known = self.model.identities.get(&(way, email.clone())).copied();
        let found = known.or(self.model.holder(&email));
        let trusted = way == Way::Oidc
            || (self.model.saml_covers(&email) && found.is_none_or(|id| self.model.saml_speaks_for(id)));
        let allowed = trusted && (prompted || !afresh) && found.is_none_or(|account| self.model.is_active(account));
        self.completes(&format!("{email} to {found:?}"), allowed, &reply)?;
        let account = found.unwrap_or_else(|| {
            let id = claims(&token(&reply, "access_token").unwrap())["sub"].as_str().unwrap().into();
            self.add_account(id, &email, true)
        });
        match known {
            None => self.model.take_over(account),
            Some(_) if self.model.accounts[account].email == email => self.model.confirm(account),
            Some(_) => {}
        }
        if let Some(session) = self.admit(account, way, known.is_none().then_some(email), &reply) {
            self.model.sessions[session].proven_at.take_if(|_| !prompted && found.is_some());
        }
        Some(())
    }
}
