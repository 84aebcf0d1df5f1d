//! Each step draws its actors, asks the model whether they may, sends the request, and tells the model what followed.
//! It returns `None` if it had nothing to act on, or was refused.

mod accounts;
mod administration;
mod organizations;
mod sessions;
mod sign_in;

use super::{rules::*, *};

const DOMAINS: [&str; 2] = ["a.example", "b.example"];
/// Where every act by a platform role comes from. No tenant may see it.
const PLATFORM_IP: &str = "198.51.100.9";

impl Run {
    pub async fn take_step(&mut self) {
        let done = match self.step {
            Step::Register => self.register(false).await,
            Step::RegisterInvited => self.register(true).await,
            Step::Import => self.import().await,
            Step::AskForLink => self.ask_for_link().await,
            Step::SpendLink => self.spend_link().await,
            Step::Disown => self.disown().await,
            Step::Login => self.login().await,
            Step::SendCode => self.send_code().await,
            Step::AnswerChallenge | Step::AnswerWithMailedCode | Step::AnswerWithPasskey => {
                self.answer_challenge().await
            }
            Step::EnrolForChallenge => self.enrol_for_challenge().await,
            Step::SignInWithPasskey => self.sign_in_with_passkey().await,
            Step::SignInWithOidc => self.sign_in_through(Way::Oidc).await,
            Step::SignInWithSaml => self.sign_in_through(Way::Saml).await,
            Step::Refresh => self.refresh().await,
            Step::ShowReplacedToken => self.show_replaced_token().await,
            Step::Logout => self.logout().await,
            Step::RevokeSession => self.revoke_session().await,
            Step::RevokeSessions => self.revoke_sessions().await,
            Step::SwitchOrganization => self.switch_organization().await,
            Step::Reauthenticate => self.reauthenticate().await,
            Step::ReauthenticateWithPasskey => self.reauthenticate_with_passkey().await,
            Step::Rename => self.rename().await,
            Step::ChangePassword => self.change_password().await,
            Step::AskForAddress => self.ask_for_address().await,
            Step::EraseSelf => self.erase_self().await,
            Step::EnrolTotp => self.enrol_totp().await,
            Step::EnableMailedCodes => self.enable_mailed_codes().await,
            Step::RemoveFactor => self.remove_factor().await,
            Step::NewBackupCodes => self.new_backup_codes().await,
            Step::AddPasskey => self.add_passkey().await,
            Step::RenamePasskey | Step::RemovePasskey => self.change_passkey().await,
            Step::LinkIdentity => self.link_identity().await,
            Step::UnlinkIdentity => self.unlink_identity().await,
            Step::CreateOrganization => self.create_organization().await,
            Step::RenameOrganization => self.rename_organization().await,
            Step::Invite => self.invite().await,
            Step::RevokeInvitation => self.revoke_invitation().await,
            Step::AcceptInvitation => self.accept_invitation().await,
            Step::ChangeMember | Step::RemoveMember | Step::EndMemberSessions => self.manage_member().await,
            Step::ReadOrganization => self.read_organization().await,
            Step::Disable | Step::Enable | Step::Unlock | Step::ResetMfa | Step::RevokeUser | Step::Erase => {
                self.administer().await
            }
            Step::RevokeMatching => self.revoke_matching().await,
            Step::SetPlatformRole => self.set_platform_role().await,
            Step::CreateToken => self.create_token().await,
            Step::RevokeToken => self.revoke_token().await,
            Step::AddConnection | Step::ChangeConnection | Step::RemoveConnection => self.manage_connection().await,
            Step::Rebuild => self.rebuild().await,
            Step::Wait => self.wait().await,
        };
        self.succeeded.extend(done.map(|()| self.step));
    }

    /// One of a few, so that people meet each other's addresses.
    fn draw_address(&mut self) -> String {
        format!("p{}@{}", self.dice.below(5), DOMAINS[self.dice.below(2)])
    }

    fn draw_account(&mut self) -> Option<usize> {
        self.dice.lean(&self.model.accounts, |account| !account.erased)
    }

    /// A session, mostly an open one that `suits`, and its client.
    async fn draw_session(&mut self, suits: impl Fn(&Model, &Session) -> bool) -> Option<(usize, Session, Api)> {
        let index = self
            .dice
            .lean(&self.model.sessions, |session| self.model.is_open(session) && suits(&self.model, session))?;
        let client = self.client(index).await;
        Some((index, self.model.sessions[index].clone(), client))
    }

    /// Shows the session's access token, after renewing it as a page would if it is stale.
    async fn client(&mut self, session: usize) -> Api {
        self.renew(session).await;
        self.service.bearer(&self.model.sessions[session].access)
    }

    /// Returns the organization that the session acts in.
    async fn renew(&mut self, session: usize) -> Option<usize> {
        let Session { access, refresh, .. } = &self.model.sessions[session];
        let browser = self.service.header("cookie", format!("access_token={access}; refresh_token={refresh}"));
        let reply = self.check(session, &browser).await;
        assert_eq!(reply.status == 200, self.model.is_open(&self.model.sessions[session]), "session {session}");
        if let Some(renewed) = reply.cookie("access_token") {
            self.keep_access(session, renewed.value());
        }
        (reply.status == 200).then(|| self.organization_of(&reply)).flatten()
    }

    /// A session or a service token, mostly one that `suits`, and its client.
    async fn draw_actor(&mut self, suits: impl Fn(&Model, Actor) -> bool) -> Option<(Actor, Api)> {
        let tokens = (0..self.model.tokens.len()).map(Actor::Token);
        let actors: Vec<Actor> = tokens.chain((0..self.model.sessions.len()).map(Actor::Session)).collect();
        let actor = actors[self.dice.lean(&actors, |actor| suits(&self.model, *actor))?];
        let client = match actor {
            Actor::Session(session) => self.client(session).await,
            Actor::Token(token) => self.service.bearer(&self.model.tokens[token].secret),
        };
        Some((actor, client))
    }

    fn keep_access(&mut self, session: usize, token: &str) {
        self.model.sessions[session].access = token.into();
        self.keep(Handed::Access { session, token: token.into() });
    }

    /// Keeps the link that has just been mailed, and returns whether there was one.
    async fn keep_link(&mut self, account: usize, kind: &'static str, to: &str, asked_by: Option<usize>) -> bool {
        let Some(link) = self.service.mail(to, kind).await.into_iter().next().and_then(|mail| mail.link) else {
            return false;
        };
        let token = link.split_once("?token=").unwrap().1.to_owned();
        if self.model.links.iter().any(|known| known.token == token) {
            return false;
        }
        let lifetime = match kind {
            "magic_link" => 15 * MINUTE,
            "reset" => 60 * MINUTE,
            _ => DAY,
        };
        let expires = self.model.now + lifetime;
        self.keep(Handed::Link(self.model.links.len()));
        self.model.links.push(Link { account, kind, token, to: to.into(), asked_by, expires, void: false });
        true
    }

    fn keep_backup_codes(&mut self, account: usize, reply: &Reply) {
        if let Ok(codes) = serde_json::from_value::<Vec<String>>(reply["backup_codes"].clone()) {
            self.model.accounts[account].secrets.push(("backup_code", codes[0].clone()));
            self.model.accounts[account].backup_codes = codes;
        }
    }

    /// Mostly the account's present secret of this kind, and now and then a former one. Also says whether it is good.
    fn draw_secret(&mut self, account: usize, field: &str) -> Option<(String, bool)> {
        let held = &self.model.accounts[account];
        let good: Vec<String> = match field {
            "password" => held.password.iter().cloned().collect(),
            "totp_code" => held.totp.iter().cloned().collect(),
            _ => held.backup_codes.clone(),
        };
        let ever: Vec<String> =
            held.secrets.iter().filter(|(of, _)| *of == field).map(|(_, secret)| secret.clone()).collect();
        let secret = if good.is_empty() || self.dice.one_in(8) { self.dice.pick(&ever)? } else { good[0].clone() };
        Some((secret.clone(), good.contains(&secret)))
    }

    /// A code for a second factor, as a field, its value and whether it is good.
    fn draw_code(
        &mut self,
        account: usize,
        mailed: bool,
        audience: Audience,
        after: Way,
    ) -> Option<(&'static str, String, bool)> {
        if mailed {
            let theirs: Vec<Code> = self.model.codes.iter().filter(|code| code.account == account).cloned().collect();
            let code = &theirs[self.dice.lean(&theirs, |code| !code.void)?];
            let good = !code.void && self.model.now < code.expires && code.audience == audience;
            return Some(("email_code", code.digits.clone(), good && self.model.may_mail_code(account, after)));
        }
        if self.model.accounts[account].totp.is_some() && self.dice.one_in(3) {
            let (secret, good) = self.draw_secret(account, "totp_code")?;
            return Some(("totp_code", self.next_totp(&secret), good));
        }
        self.draw_secret(account, "backup_code").map(|(code, good)| ("backup_code", code, good))
    }

    fn spend_code(&mut self, account: usize, field: &str, code: &str, after: Way) {
        self.model.accounts[account].backup_codes.retain(|unused| field != "backup_code" || unused != code);
        self.model.accounts[account].password_from_mailbox &= after != Way::Password;
        if field == "email_code" {
            self.model.void_codes(account);
        }
    }

    /// Each code works once, so the clock moves on to the next.
    fn next_totp(&mut self, secret: &str) -> String {
        self.advance(30);
        totp_code(secret, self.service.now())
    }

    async fn keep_mailed_code(&mut self, account: usize, audience: Audience) {
        let digits = mailed_code(&self.service, &self.model.accounts[account].email).await;
        self.model.void_codes(account);
        self.model.codes.push(Code { account, digits, audience, expires: self.model.now + 5 * MINUTE, void: false });
    }

    fn new_password(&self) -> String {
        format!("Harbour-Thistle-{}", self.story.len())
    }
}
