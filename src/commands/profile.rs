//! A user's own account: reading it, changing its name and address, and erasing it.

use serde::Serialize;
use uuid::Uuid;

use super::{App, Caller, Result, Work};
use crate::{
    crypto::random,
    domain::{
        Email, Name, OrganizationId, PlatformRole, Refusal, Role, Sealed, Time, UserId,
        limits::Limit,
        organization::ReleaseMember,
        session::Standing,
        user::{ChangeName, EraseUser, Purpose, RequestEmailChange, User},
    },
    projections::{self, Projection},
    store::Effect,
};

#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[schema(as = User)]
pub struct Profile {
    pub id: UserId,
    pub email: String,
    pub name: String,
    pub role: Option<Role>,
    pub organization_id: Option<OrganizationId>,
    pub platform_role: Option<PlatformRole>,
    pub email_verified: bool,
    pub mfa_enabled: bool,
    pub has_password: bool,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub last_login_at: Option<Time>,
}

impl Caller {
    fn standing(&self) -> Standing {
        Standing { organization_id: self.claims.organization_id, role: self.claims.role }
    }
}

impl App {
    pub async fn profile(&self, caller: &Caller) -> Result<Profile> {
        transact!(self, &caller.origin, |work| {
            if !work.state::<User>(caller.user_id()).await?.exists() {
                return Err(Refusal::InvalidToken.into());
            }
            work.profile(caller.user_id(), Some(caller.standing())).await
        })
    }

    pub async fn change_name(&self, caller: &Caller, name: &str) -> Result<Profile> {
        let (id, name) = (caller.user_id(), Name::parse("name", name)?);
        transact!(self, &caller.origin, |work| {
            work.caller(caller).await?;
            let name = work.seal(id, name.as_str()).await?;
            work.user(id, ChangeName(name)).await?;
            work.profile(id, Some(caller.standing())).await
        })
    }

    /// The address changes when the link that is sent to it is used.
    pub async fn request_email_change(&self, caller: &Caller, email: &str) -> Result<()> {
        let (id, email) = (caller.user_id(), Email::parse(email)?);
        self.spend(Limit::MailUser, &caller.origin, None).await?;
        transact!(self, &caller.origin, |work| {
            work.recent_caller(caller).await?;
            if self.find_user(&email).await?.is_some() {
                return Err(Refusal::EmailExists.into());
            }
            let email = work.seal(id, email.as_str()).await?;
            work.user(id, RequestEmailChange { link: random::id(), email, session_id: caller.claims.sid })
                .await
                .map(drop)
        })
    }

    pub async fn erase_self(&self, caller: &Caller) -> Result<()> {
        transact!(self, &caller.origin, |work| {
            work.recent_caller(caller).await?;
            work.erase(caller.user_id()).await
        })?;
        self.settle(Projection::ALL).await;
        Ok(())
    }

    /// Gives the read models a moment to follow a command that has committed, and has succeeded either way.
    pub(super) async fn settle(&self, wanted: &[Projection]) {
        if !projections::catch_up(&self.store, wanted).await.unwrap_or(false) {
            tracing::warn!("the read models are behind a command that has just committed");
        }
    }
}

impl Work<'_> {
    /// With no `standing`, the one that a sign-in would give.
    pub async fn profile(&mut self, id: UserId, standing: Option<Standing>) -> Result<Profile> {
        let user = self.state::<User>(id).await?;
        let Standing { organization_id, role } = standing.unwrap_or(user.default_standing());
        Ok(Profile {
            id,
            email: self.unseal(&user.email).await?,
            name: self.unseal(&user.name).await?,
            role,
            organization_id,
            platform_role: user.platform_role,
            email_verified: user.email_verified,
            mfa_enabled: user.factors.any(),
            has_password: user.password.is_some(),
            last_login_at: user.last_login_at,
        })
    }

    pub async fn email(&mut self, sealed: &Sealed) -> Result<Email> {
        Ok(Email::parse(&self.unseal(sealed).await?)?)
    }

    /// Destroys the person's key, and those of all addresses that they held or were about to.
    pub async fn erase(&mut self, id: UserId) -> Result<()> {
        let user = self.state::<User>(id).await?;
        user.require_existing()?;
        let pending =
            user.links.iter().filter(|link| link.purpose == Purpose::ChangeEmail).flat_map(|link| &link.carries);
        let addresses: Vec<&Sealed> = user.past_emails.iter().chain([&user.email]).chain(pending).collect();
        let mut keys: Vec<Uuid> = vec![id.into()];
        for sealed in addresses {
            let digest = self.app.store.address_digest(&self.email(sealed).await?);
            keys.extend(self.app.store.holder(digest).await?.stranger.map(Uuid::from));
        }
        for held in &user.memberships {
            self.organization(held.organization_id, ReleaseMember(id)).await?;
        }
        self.user(id, EraseUser { keys: keys.clone() }).await?;
        self.effect(Effect::DestroyKeys(keys));
        Ok(())
    }
}
