//! Asking for links by mail, and spending them. A request is answered alike, after the same steps, whether or not its
//! address has an account.

use super::{Admission, App, Error, Origin, Result, Subject};
use crate::{
    crypto::{random, ticket::Kind},
    domain::{
        Email, LinkId, Password, Refusal, Secret, Time, UserId, Whereabouts,
        address::IgnoreLinkRequest,
        limits::Limit,
        user::{
            Basis, ChangeEmail, DisownRegistration, Method, Purpose, RequestMagicLink, RequestPasswordReset,
            RequestVerification, ResetPassword, UseMagicLink, User, VerifyEmail,
        },
    },
    store::Effect,
};

/// What a confirmation link would confirm.
#[derive(Debug)]
pub enum Confirmation {
    Registration { email: String, at: Time, from: Whereabouts },
    NewAddress { email: String },
}

impl App {
    pub async fn resend_verification(&self, origin: &Origin, email: &str) -> Result<()> {
        self.request_link(origin, email, Purpose::Confirm, [Limit::LinkIp, Limit::ResendEmail], None).await
    }

    pub async fn request_password_reset(&self, origin: &Origin, email: &str) -> Result<()> {
        self.request_link(origin, email, Purpose::Reset, [Limit::ResetIp, Limit::ResetEmail], None).await
    }

    pub async fn request_magic_link(&self, origin: &Origin, email: &str, redirect: Option<&str>) -> Result<()> {
        let redirect = self.safe_redirect(redirect);
        self.request_link(origin, email, Purpose::MagicLink, [Limit::LinkIp, Limit::MagicLinkEmail], redirect).await
    }

    async fn request_link(
        &self,
        origin: &Origin,
        email: &str,
        purpose: Purpose,
        limits: [Limit; 2],
        redirect: Option<String>,
    ) -> Result<()> {
        let email = Email::parse(email)?;
        for limit in limits {
            self.spend(limit, origin, Some(&email)).await?;
        }
        transact!(self, origin, |work| {
            let (id, link) = match work.subject(&email).await? {
                Subject::User(id) => (id, random::id()),
                Subject::Stranger(id) => return work.address(id, &email, IgnoreLinkRequest(purpose)).await,
            };
            match purpose {
                Purpose::Reset => work.user(id, RequestPasswordReset(link)).await?,
                Purpose::Confirm | Purpose::ChangeEmail => work.user(id, RequestVerification(link)).await?,
                Purpose::MagicLink => {
                    let redirect = work.seal_optional(id, redirect.as_deref()).await?;
                    work.user(id, RequestMagicLink { link, redirect }).await?
                }
            };
            Ok(())
        })
    }

    fn read_link(&self, kind: Kind, token: &Secret) -> Result<(UserId, LinkId), Refusal> {
        self.store.keyring.tickets.redeem(kind, token.expose()).ok_or(Refusal::UnknownLink)
    }

    /// Confirms a registration or a new address, and signs in.
    pub async fn verify_email(&self, origin: &Origin, token: &Secret) -> Result<Admission> {
        if let Ok((id, link)) = self.read_link(Kind::ChangeEmail, token) {
            return self.confirm_new_address(origin, id, link).await;
        }
        let (id, link) = self.read_link(Kind::Confirm, token)?;
        transact!(self, origin, |work| {
            work.proven(id);
            work.user(id, VerifyEmail(link)).await?;
            work.sign_in_by(id, Method::EmailVerification).await
        })
    }

    async fn confirm_new_address(&self, origin: &Origin, id: UserId, link: LinkId) -> Result<Admission> {
        transact!(self, origin, |work| {
            work.proven(id);
            let old = work.state::<User>(id).await?.email;
            work.user(id, ChangeEmail(link)).await?;
            let new = work.state::<User>(id).await?.email;
            let (old, new) = (work.email(&old).await?, work.email(&new).await?);
            if let Err(refused) = work.claim_address(&new, id).await {
                // The same link may have been spent since the account was read.
                return Err(if self.find_user(&new).await? == Some(id) { Error::Conflict } else { refused });
            }
            work.effect(Effect::Release { digest: self.store.address_digest(&old), owner: id.into() });
            // Access tokens carry the address.
            work.change_claims(id, Some).await?;
            work.sign_in_by(id, Method::EmailVerification).await
        })
    }

    /// Describes a confirmation link without spending it.
    pub async fn confirmation(&self, token: &Secret) -> Result<Confirmation> {
        transact!(self, &Origin::SYSTEM, |work| {
            if let Ok((id, link)) = self.read_link(Kind::ChangeEmail, token) {
                let user = work.state::<User>(id).await?;
                let email =
                    work.try_unseal(user.link(link, Purpose::ChangeEmail, work.cx.now)?.carries.as_ref()).await?;
                return Ok(Confirmation::NewAddress { email: email.ok_or(Refusal::SpentLink)? });
            }
            let (id, link) = self.read_link(Kind::Confirm, token)?;
            let user = work.state::<User>(id).await?;
            user.link(link, Purpose::Confirm, work.cx.now)?;
            let email = work.unseal(&user.email).await?;
            let from = work.keys.whereabouts(user.registered_from.as_ref())?;
            Ok(Confirmation::Registration { email, at: user.registered_at, from })
        })
    }

    /// "This wasn't me".
    pub async fn disown_registration(&self, origin: &Origin, token: &Secret) -> Result<()> {
        let (id, link) = self.read_link(Kind::Confirm, token)?;
        transact!(self, origin, |work| {
            work.proven(id);
            work.user(id, DisownRegistration(link)).await.map(drop)
        })
    }

    pub async fn use_magic_link(&self, origin: &Origin, token: &Secret) -> Result<Admission> {
        let (id, link) = self.read_link(Kind::MagicLink, token)?;
        transact!(self, origin, |work| {
            work.proven(id);
            let redirect = work.state::<User>(id).await?.link(link, Purpose::MagicLink, work.cx.now)?.carries.clone();
            work.user(id, UseMagicLink(link)).await?;
            work.sign_in(id, Basis::FirstFactor { method: Method::MagicLink, remember_me: false, redirect }).await
        })
    }

    /// Leaves the link unspent.
    pub async fn validate_magic_link(&self, token: &Secret) -> Result<()> {
        self.usable_link(Kind::MagicLink, Purpose::MagicLink, token).await.map(drop)
    }

    /// Leaves the link unspent.
    pub async fn validate_reset_token(&self, token: &Secret) -> Result<()> {
        self.usable_link(Kind::Reset, Purpose::Reset, token).await.map(drop)
    }

    async fn usable_link(&self, kind: Kind, purpose: Purpose, token: &Secret) -> Result<(UserId, LinkId)> {
        let (id, link) = self.read_link(kind, token)?;
        self.store.load::<User>(id).await?.state.link(link, purpose, self.now())?;
        Ok((id, link))
    }

    /// Signs in only under `accounts.sign_in_after_reset`.
    pub async fn reset_password(
        &self,
        origin: &Origin,
        token: &Secret,
        password: &Secret,
    ) -> Result<Option<Admission>> {
        let (id, link) = self.usable_link(Kind::Reset, Purpose::Reset, token).await?;
        let hash = self.hash(Password::parse(password, &self.settings.passwords)?.expose()).await?;
        transact!(self, origin, |work| {
            work.proven(id);
            let user = work.state::<User>(id).await?;
            user.link(link, Purpose::Reset, work.cx.now)?;
            let secret = work.put_secret(id, random::id(), &hash).await?;
            work.user(id, ResetPassword { link, secret }).await?;
            let email = work.email(&user.email).await?;
            work.forget_failures_of(&email);
            work.forget_browser_failures();
            if !self.settings.accounts.sign_in_after_reset {
                return Ok(None);
            }
            work.sign_in_by(id, Method::PasswordReset).await.map(Some)
        })
    }
}
