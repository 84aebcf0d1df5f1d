//! What a session does with itself and with the account's others.

use super::*;

impl Run {
    pub(super) async fn refresh(&mut self) -> Option<()> {
        let (index, session, _) = self.draw_session(|_, _| true).await?;
        let reply = match self.dice.one_in(2) {
            true => self.service.refresh(&session.refresh).await,
            false => {
                self.service.header("cookie", format!("refresh_token={}", session.refresh)).get("auth/refresh").await
            }
        };
        self.completes(&format!("session {index}"), self.model.is_open(&session), &reply)?;
        let (token, now) = (reply.cookie("refresh_token").unwrap().value().to_owned(), self.model.now);
        let session = &mut self.model.sessions[index];
        session.replaced.push((std::mem::replace(&mut session.refresh, token.clone()), now));
        session.expires = now + 7 * DAY;
        self.keep_access(index, reply.cookie("access_token").unwrap().value());
        self.keep(Handed::Refresh { session: index, token });
        Some(())
    }

    pub(super) async fn show_replaced_token(&mut self) -> Option<()> {
        let (index, session, _) = self.draw_session(|_, session| !session.replaced.is_empty()).await?;
        let (token, replaced_at) = self.dice.pick(&session.replaced)?;
        let route = self.dice.pick(&["auth/check", "auth/refresh"])?;
        let reply = self.service.header("cookie", format!("refresh_token={token}")).get(route).await;
        let allowed = self.model.is_open(&session) && self.model.now <= replaced_at + 30;
        if !self.judge(&format!("session {index} at {route}"), allowed, &reply) {
            self.model.end_sessions(true, |other, _| other == index);
        }
        Some(())
    }

    pub(super) async fn logout(&mut self) -> Option<()> {
        let (index, _, client) = self.draw_session(|_, _| true).await?;
        self.completes(&format!("session {index}"), true, &client.post("auth/logout", json!({})).await)?;
        self.model.end_sessions(false, |other, _| other == index);
        Some(())
    }

    pub(super) async fn revoke_session(&mut self) -> Option<()> {
        let (index, session, client) = self.draw_session(|_, _| true).await?;
        let (target, other, _) = self.draw_session(|_, other| other.account == session.account).await?;
        let reply = client.delete(&format!("users/me/sessions/{}", other.id)).await;
        let allowed = self.model.is_open(&session) && other.account == session.account;
        self.completes(&format!("session {target} by {index}"), allowed, &reply)?;
        self.model.end_sessions(true, |other, _| other == target);
        Some(())
    }

    pub(super) async fn revoke_sessions(&mut self) -> Option<()> {
        let ((index, session, client), stays) = (self.draw_session(|_, _| true).await?, !self.dice.one_in(3));
        let reply = client.delete(&format!("users/me/sessions?except_current={stays}")).await;
        self.completes(&format!("by session {index}"), self.model.is_open(&session), &reply)?;
        self.model.end_sessions(true, |at, other| other.account == session.account && !(stays && at == index));
        self.model.void_challenges(session.account, |_| true);
        Some(())
    }

    pub(super) async fn switch_organization(&mut self) -> Option<()> {
        let to = self.draw_organization()?;
        let (index, session, client) =
            self.draw_session(|model, session| model.organizations[to].seats.contains_key(&session.account)).await?;
        let refresh_token = self.dice.one_in(3).then_some(&session.refresh);
        let body = json!({"organization_id": self.model.organizations[to].id, "refresh_token": refresh_token});
        let reply = client.post("auth/switch-organization", body).await;
        self.completes(&format!("session {index} to {to}"), self.model.seat(&session, to).is_some(), &reply)?;
        match refresh_token {
            Some(_) => self.keep_access(index, &reply.str("access_token")),
            None => self.keep_traded_access(index, &reply),
        }
        Some(())
    }

    /// Keeps what a session got for its access token alone, which must be no more than that.
    pub(super) fn keep_traded_access(&mut self, session: usize, reply: &Reply) {
        let [shown, given] =
            [&self.model.sessions[session].access, &reply.str("access_token")].map(|token| claims(token));
        assert!(given["exp"].as_i64() <= shown["exp"].as_i64(), "an access token yielded a longer-lived one");
        assert!(given["sid"] == shown["sid"], "an access token yielded another session");
        assert!(
            reply["refresh_token"].is_null() && reply.cookie("refresh_token").is_none(),
            "an access token yielded a refresh token"
        );
        self.keep_access(session, &reply.str("access_token"));
    }

    pub(super) async fn reauthenticate(&mut self) -> Option<()> {
        let (index, session, client) = self.draw_session(|model, session| !model.has_recent_proof(session)).await?;
        let (account, open) = (session.account, self.model.is_open(&session));
        let mailed = self.model.accounts[account].mailed_codes && self.dice.one_in(2);
        if mailed && self.dice.one_in(2) {
            let sent = client.post("users/me/mfa/email-code", json!({})).await;
            self.completes(
                &format!("a code for session {index}"),
                open && self.model.may_mail_code(account, Way::Password),
                &sent,
            )?;
            self.keep_mailed_code(account, Audience::Session(index)).await;
        }
        let (password, right) = self.draw_secret(account, "password")?;
        let (mut body, has_factor) = (json!({"password": password}), self.model.has_factor(account));
        let code = match has_factor && !self.dice.one_in(6) {
            true => self.draw_code(account, mailed, Audience::Session(index), Way::Password),
            false => None,
        };
        code.iter().for_each(|(field, value, _)| body[*field] = value.as_str().into());
        let reply = self.client(index).await.post("auth/reauthenticate", body).await;
        let allowed = self.model.is_open(&session) && right && code.as_ref().map_or(!has_factor, |(.., good)| *good);
        self.completes(&format!("session {index}"), allowed, &reply)?;
        code.iter().for_each(|(field, value, _)| self.spend_code(account, field, value, Way::Password));
        self.model.sessions[index].proven_at = Some(self.model.now);
        self.model.sessions[index].showed_factor |= has_factor;
        Some(())
    }

    pub(super) async fn reauthenticate_with_passkey(&mut self) -> Option<()> {
        let (index, session, client) = self.draw_session(|model, session| model.has_passkey(session.account)).await?;
        let passkey = self.draw_passkey(Some(session.account))?;
        let ceremony = client.post("auth/reauthenticate/passkey/options", json!({})).await;
        self.completes(
            "the options",
            self.model.is_open(&session) && self.model.has_passkey(session.account),
            &ceremony,
        )?;
        let reply = client.post("auth/reauthenticate/passkey", passkey.device.show(&ceremony)).await;
        self.completes(&format!("session {index}"), passkey.account == session.account && !passkey.removed, &reply)?;
        let session = &mut self.model.sessions[index];
        (session.proven_at, session.showed_factor) = (Some(self.model.now), true);
        Some(())
    }
}
