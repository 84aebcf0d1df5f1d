//! What users change about their own accounts.

use std::rc::Rc;

use reqwest::Method;

use super::*;
use crate::{
    authority::{authenticator::Authenticator, providers::Traveller},
    support::idp::Jar,
};

impl Run {
    /// Sends a request that needs a recent proof, from a session that was drawn without regard to its proof.
    async fn sensitive(
        &mut self,
        suits: impl Fn(&Model, &Session) -> bool,
        (method, route, body): (Method, &str, Value),
    ) -> Option<(usize, usize, Reply)> {
        let (index, session, client) = self.draw_session(suits).await?;
        let reply = Reply::to(client.request(method, route).json(&body)).await;
        self.completes(&format!("{route} by session {index}"), self.model.has_recent_proof(&session), &reply)?;
        Some((index, session.account, reply))
    }

    pub(super) async fn rename(&mut self) -> Option<()> {
        let (index, session, client) = self.draw_session(|_, _| true).await?;
        let reply = client.patch("users/me", json!({"name": "Renamed"})).await;
        self.completes(&format!("session {index}"), self.model.is_open(&session), &reply)
    }

    pub(super) async fn change_password(&mut self) -> Option<()> {
        let (index, old, client) =
            self.draw_session(|model, session| model.accounts[session.account].password.is_some()).await?;
        let ((current, right), new) = (self.draw_secret(old.account, "password")?, self.new_password());
        let reply = client.post("users/me/password", json!({"current_password": current, "new_password": new})).await;
        self.completes(
            &format!("session {index}"),
            right && self.model.is_open(&old) && self.model.covers_factors(&old),
            &reply,
        )?;
        self.model.set_password(old.account, &new);
        let session = self.keep_session(old.account, Way::Password, old.showed_factor, &reply);
        if self.model.has_factor(old.account) {
            (self.model.sessions[session].proven_at, self.model.sessions[session].barred) = (old.proven_at, old.barred);
        }
        Some(())
    }

    pub(super) async fn ask_for_address(&mut self) -> Option<()> {
        let email = self.draw_address();
        let (session, account, _) =
            self.sensitive(|_, _| true, (Method::POST, "users/me/email", json!({"email": email}))).await?;
        self.model.void_links(account, |kind| kind == "confirm_new_address");
        assert!(self.keep_link(account, "confirm_new_address", &email, Some(session)).await);
        Some(())
    }

    pub(super) async fn erase_self(&mut self) -> Option<()> {
        let (_, account, _) = self.sensitive(|_, _| true, (Method::DELETE, "users/me", json!({}))).await?;
        self.erased(account).await;
        Some(())
    }

    /// Whether an invitation to an address that the person once held, or asked for, goes with them is erasure's rule
    /// and not the model's. So the model looks, and can only learn that one is void.
    pub(super) async fn erased(&mut self, account: usize) {
        self.model.erase(account);
        for index in 0..self.model.invitations.len() {
            let standing = self.model.invitation_stands(&self.model.invitations[index]);
            self.model.invitations[index].void |= standing && !self.invitation_works(index).await;
        }
    }

    /// Enrols an authenticator app, for as long as the client is `allowed` to.
    pub(super) async fn enrol(
        &mut self,
        client: &Api,
        account: usize,
        by: Option<usize>,
        allowed: impl Fn(&Model) -> bool,
    ) -> Option<Reply> {
        let started = client.post("users/me/mfa/totp", json!({})).await;
        self.completes(&format!("account {account} by {by:?}"), allowed(&self.model), &started)?;
        let (secret, code) = (started.str("secret"), self.next_totp(&started.str("secret")));
        let reply = client.post("users/me/mfa/totp/confirm", json!({"totp_code": code})).await;
        self.completes("its first code", allowed(&self.model), &reply)?;
        self.model.accounts[account].totp = Some(secret.clone());
        self.model.accounts[account].secrets.push(("totp_code", secret));
        self.keep_backup_codes(account, &reply);
        self.model.factors_changed(account, by, true);
        Some(reply)
    }

    pub(super) async fn enrol_totp(&mut self) -> Option<()> {
        let (index, session, client) = self.draw_session(|_, _| true).await?;
        self.enrol(&client, session.account, Some(index), |model| model.has_recent_proof(&session)).await.map(drop)
    }

    pub(super) async fn enable_mailed_codes(&mut self) -> Option<()> {
        let (index, session, client) =
            self.draw_session(|model, session| model.accounts[session.account].confirmed).await?;
        let reply = client.post("users/me/mfa/email", json!({})).await;
        let allowed = self.model.has_recent_proof(&session) && self.model.accounts[session.account].confirmed;
        self.completes(&format!("session {index}"), allowed, &reply)?;
        self.model.accounts[session.account].mailed_codes = true;
        self.keep_backup_codes(session.account, &reply);
        self.model.factors_changed(session.account, Some(index), true);
        Some(())
    }

    pub(super) async fn remove_factor(&mut self) -> Option<()> {
        let mailed = self.dice.one_in(3);
        let route = if mailed { "users/me/mfa/email" } else { "users/me/mfa/totp" };
        let has_one = |model: &Model, session: &Session| model.has_factor(session.account);
        let (session, account, _) = self.sensitive(has_one, (Method::DELETE, route, json!({}))).await?;
        let held = &mut self.model.accounts[account];
        if mailed {
            (held.mailed_codes, held.password_from_mailbox) = (false, false);
            self.model.void_codes(account);
        } else {
            held.totp = None;
        }
        self.model.factors_changed(account, Some(session), false);
        Some(())
    }

    pub(super) async fn new_backup_codes(&mut self) -> Option<()> {
        let request = (Method::POST, "users/me/mfa/backup-codes", json!({}));
        let (_, account, reply) = self.sensitive(|model, session| model.has_factor(session.account), request).await?;
        self.keep_backup_codes(account, &reply);
        Some(())
    }

    pub(super) async fn add_passkey(&mut self) -> Option<()> {
        let (session, account, ceremony) =
            self.sensitive(|_, _| true, (Method::POST, "users/me/passkeys/options", json!({}))).await?;
        let (device, first) = (Rc::new(Authenticator::new(&self.service)), !self.model.has_passkey(account));
        let reply = self.client(session).await.post("users/me/passkeys", device.create(&ceremony)).await.is(201);
        self.model.passkeys.push(Passkey { account, id: reply.str("passkey/id"), device, removed: false });
        self.keep_backup_codes(account, &reply);
        if first {
            self.model.factors_changed(account, Some(session), true);
        }
        Some(())
    }

    pub(super) async fn change_passkey(&mut self) -> Option<()> {
        let (passkey, removing) = (self.draw_passkey(None)?, self.step == Step::RemovePasskey);
        let route = format!("users/me/passkeys/{}", passkey.id);
        let request =
            (if removing { Method::DELETE } else { Method::PATCH }, route.as_str(), json!({"name": "Renamed"}));
        let (session, account, _) = self.sensitive(|_, session| session.account == passkey.account, request).await?;
        assert!(
            account == passkey.account && !passkey.removed,
            "a session changed a passkey that is not its account's"
        );
        if removing {
            self.model.passkeys.iter_mut().for_each(|held| held.removed |= held.id == passkey.id);
            self.model.factors_changed(account, Some(session), false);
        }
        Some(())
    }

    pub(super) async fn link_identity(&mut self) -> Option<()> {
        let ((index, session, client), mut jar) = (self.draw_session(|_, _| true).await?, Jar::default());
        let started =
            jar.send(client.request(Method::POST, "users/me/identities").json(&json!({"provider": "example"}))).await;
        self.completes(&format!("session {index}"), self.model.has_recent_proof(&session), &started)?;
        let email = self.draw_address();
        let who = Traveller { email: &email, authenticated_at: None };
        let reply = self.oidc.answer(&self.service, jar, &started.str("url"), who).await;
        let holder = self.model.identities.get(&(Way::Oidc, email.clone())).copied();
        self.completes(&email, holder.is_none_or(|holder| holder == session.account), &reply)?;
        self.model.link_identity(Way::Oidc, email, session.account);
        Some(())
    }

    pub(super) async fn unlink_identity(&mut self) -> Option<()> {
        let linked = |model: &Model, session: &Session| {
            model.identities.iter().any(|((way, _), account)| *way == Way::Oidc && *account == session.account)
        };
        let (index, session, client) = self.draw_session(linked).await?;
        let listed = client.get("users/me/identities").await;
        let identities = listed["identities"].as_array()?;
        let expected = self.model.identities.values().filter(|account| **account == session.account).count();
        assert_eq!(
            identities.len(),
            expected,
            "account {} has other identities than the model gave it",
            session.account
        );
        let identity = identities.iter().find(|identity| identity["method"] == "oidc")?;
        let reply = client.delete(&format!("users/me/identities/{}", identity["id"].as_str()?)).await;
        self.completes(&format!("session {index}"), self.model.has_recent_proof(&session), &reply)?;
        self.model.identities.remove(&(Way::Oidc, identity["email"].as_str()?.into()));
        self.model
            .end_sessions(true, |at, other| other.account == session.account && other.way == Way::Oidc && at != index);
        self.model.void_challenges(session.account, |way| way == Way::Oidc);
        Some(())
    }
}
