//! Organizations, their members and their invitations. Rights are decided on the aggregate; the lists are then read
//! under row-level security as well.

use serde::Serialize;

use super::{App, Caller, Origin, Principal, Result, SessionView, Subject, Work};
use crate::{
    crypto::{random, ticket::Kind},
    domain::{
        Authority, Command, Email, InvitationId, Name, OrganizationId, Permission, Refusal, Role, Seat, Secret, Time,
        UserId,
        limits::Limit,
        organization::{
            AcceptInvitation, ChangeMember, CreateOrganization, InviteMember, Organization, Profile, RemoveMember,
            RenameOrganization, RevokeInvitation,
        },
        session::{EndReason, Session},
        user::{ConfirmAddress, User},
    },
    mail::letter::Letter,
    projections::{
        Page, Projection,
        organizations::{self, Listed, Member},
    },
    store::Effect,
};

const READ_MODELS: &[Projection] = &[Projection::Organizations, Projection::Users];

#[derive(Clone, Debug)]
pub struct Company {
    name: Name,
    size: Option<Name>,
    plan: Option<Name>,
    gst_number: Option<String>,
}

impl Company {
    /// `field` is what an error calls the name.
    pub fn parse(
        field: &'static str,
        name: &str,
        size: Option<&str>,
        plan: Option<&str>,
        gst_number: Option<&str>,
    ) -> Result<Self, Refusal> {
        let gst_number =
            gst_number.map(|number| number.trim().to_ascii_uppercase()).filter(|number| !number.is_empty());
        if gst_number.as_ref().is_some_and(|number| !is_gst_number(number)) {
            return Err(Refusal::invalid("gst_number", "must be a GST number such as 22AAAAA0000A1Z5"));
        }
        let (size, plan) = (Name::optional("company_size", size)?, Name::optional("plan", plan)?);
        Ok(Self { name: Name::parse(field, name)?, size, plan, gst_number })
    }
}

fn is_gst_number(number: &str) -> bool {
    const FORM: &[u8] = b"99AAAAA9999A1Z*";
    let fits = |(form, c): (&u8, u8)| match form {
        b'9' => c.is_ascii_digit(),
        b'A' => c.is_ascii_uppercase(),
        b'Z' => c == b'Z',
        _ => c.is_ascii_alphanumeric() && (*form == b'*' || c != b'0'),
    };
    number.len() == FORM.len() && FORM.iter().zip(number.bytes()).all(fits)
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = Organization)]
pub struct OrganizationView {
    pub id: OrganizationId,
    pub name: String,
    /// The caller's; null for a platform administrator who is no member.
    pub role: Option<Role>,
    pub company_size: Option<String>,
    pub plan: Option<String>,
    pub gst_number: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Time,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = Invitation)]
pub struct InvitationView {
    pub id: InvitationId,
    pub email: String,
    pub role: Role,
    pub department: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Time,
}

/// What the holder of an invitation's link may know.
#[derive(Debug)]
pub struct Invited {
    pub organization: String,
    pub invitation: InvitationView,
    pub has_account: bool,
}

impl App {
    pub async fn create_organization(&self, caller: &Caller, company: &Company) -> Result<OrganizationView> {
        let view = transact!(self, &caller.origin, |work| {
            work.caller(caller).await?;
            let id = work.create::<Organization>();
            work.found(id, company, caller.user_id()).await?;
            work.view(id, Some(caller.user_id())).await
        })?;
        self.settle(READ_MODELS).await;
        Ok(view)
    }

    pub async fn organizations(
        &self,
        caller: &Caller,
        page: Page<OrganizationId>,
    ) -> Result<(Vec<Listed>, Option<OrganizationId>)> {
        let reader = Authority { user: Some(caller.user_id()), platform_role: None };
        Ok(organizations::of_user(&mut *self.read_current(reader, READ_MODELS).await?, caller.user_id(), page).await?)
    }

    pub async fn organization(&self, by: &Principal, id: OrganizationId) -> Result<OrganizationView> {
        transact!(self, &by.origin, |work| {
            work.state::<Organization>(id).await?.authorize(by.authority, Permission::ViewOrganization)?;
            work.view(id, by.authority.user).await
        })
    }

    pub async fn rename_organization(
        &self,
        by: &Principal,
        id: OrganizationId,
        name: &str,
    ) -> Result<OrganizationView> {
        let name = Name::parse("name", name)?;
        self.change(by, id, || RenameOrganization { by: by.authority, name: name.clone() }).await?;
        self.organization(by, id).await
    }

    /// All members, or just `only`.
    pub async fn members(
        &self,
        by: &Principal,
        id: OrganizationId,
        only: Option<UserId>,
        page: Page<UserId>,
    ) -> Result<(Vec<Member>, Option<UserId>)> {
        self.store.load::<Organization>(id).await?.state.authorize(by.authority, Permission::ViewOrganization)?;
        Ok(organizations::members(&mut *self.read_current(by.authority, READ_MODELS).await?, id, only, page).await?)
    }

    /// Leaves what is not given; `Some(None)` takes the department away.
    pub async fn change_member(
        &self,
        by: &Principal,
        id: OrganizationId,
        user_id: UserId,
        role: Option<Role>,
        department: Option<Option<&str>>,
    ) -> Result<()> {
        let department = department.map(|text| Name::optional("department", text)).transpose()?;
        self.change(by, id, || ChangeMember { by: by.authority, user_id, role, department: department.clone() }).await
    }

    pub async fn remove_member(&self, by: &Principal, id: OrganizationId, user_id: UserId) -> Result<()> {
        self.change(by, id, || RemoveMember { by: by.authority, user_id }).await
    }

    pub async fn revoke_invitation(&self, by: &Principal, id: OrganizationId, invitation: InvitationId) -> Result<()> {
        self.change(by, id, || RevokeInvitation { by: by.authority, id: invitation }).await
    }

    /// Applications' policies read the memberships too, so the reply waits for them.
    async fn change<C: Command<Organization>>(
        &self,
        by: &Principal,
        id: OrganizationId,
        command: impl Fn() -> C + Sync,
    ) -> Result<()> {
        transact!(self, &by.origin, |work| work.organization(id, command()).await)?;
        self.settle(READ_MODELS).await;
        Ok(())
    }

    /// A member's sessions that act in this organization. Their others are none of its business.
    pub async fn member_sessions(
        &self,
        by: &Principal,
        id: OrganizationId,
        member: UserId,
    ) -> Result<Vec<SessionView>> {
        transact!(self, &by.origin, |work| {
            work.state::<Organization>(id).await?.authorize_over(by.authority, Permission::ManageSessions, member)?;
            let sessions = work.open_sessions(member).await?;
            Ok(sessions.into_iter().filter(|session| session.organization_id == Some(id)).collect())
        })
    }

    pub async fn revoke_member_sessions(&self, by: &Principal, id: OrganizationId, member: UserId) -> Result<usize> {
        transact!(self, &by.origin, |work| {
            work.state::<Organization>(id).await?.authorize_over(by.authority, Permission::ManageSessions, member)?;
            let here = |_, session: &Session| session.standing.organization_id == Some(id);
            work.end_sessions(member, EndReason::Admin, here).await
        })
    }

    pub async fn invite(
        &self,
        by: &Principal,
        id: OrganizationId,
        email: &str,
        role: Role,
        department: Option<&str>,
    ) -> Result<InvitationView> {
        let email = Email::parse(email)?;
        let seat = Seat { role, department: Name::optional("department", department)?.map(String::from) };
        self.spend(Limit::MailUser, &by.origin, None).await?;
        transact!(self, &by.origin, |work| {
            let (subject, invitation) = (work.subject(&email).await?, random::id());
            let holder = if let Subject::User(user) = subject { Some(user) } else { None };
            let sealed = work.seal(subject.key(), email.as_str()).await?;
            work.state::<Organization>(id).await?.authorize(by.authority, Permission::ManageMembers)?;
            let (by, seat, earlier) = (by.authority, seat.clone(), work.invitations_to(id, email.as_str()).await?);
            work.organization(id, InviteMember { by, id: invitation, email: sealed, holder, earlier, seat }).await?;
            let organization = work.state::<Organization>(id).await?;
            let view = work.invitation(&organization, invitation).await?;
            if let Subject::Stranger(address) = subject {
                work.effect(Effect::KeepStranger { id: address, until: view.expires_at });
            }
            let link = self.link("invite", &self.store.keyring.tickets.issue(Kind::Invitation, id, invitation));
            let (expires_at, organization, role) = (view.expires_at, organization.name, role.to_string());
            work.mail(subject.key(), view.email.clone(), Letter::Invitation { link, expires_at, organization, role })
                .await?;
            Ok(view)
        })
    }

    /// The open invitations that the caller could have sent.
    pub async fn invitations(&self, by: &Principal, id: OrganizationId) -> Result<Vec<InvitationView>> {
        transact!(self, &by.origin, |work| {
            let organization = work.state::<Organization>(id).await?;
            let own = organization.authorize(by.authority, Permission::ManageMembers)?;
            let mut views = work.open_invitations(&organization).await?;
            views.retain(|view| own.manages(&Seat { role: view.role, department: view.department.clone() }));
            views.sort_by_key(|view| view.expires_at);
            Ok(views)
        })
    }

    pub(super) fn read_invitation(&self, token: &Secret) -> Result<(OrganizationId, InvitationId), Refusal> {
        self.store.keyring.tickets.redeem(Kind::Invitation, token.expose()).ok_or(Refusal::UnknownLink)
    }

    /// Describes an invitation without spending it.
    pub async fn invitation(&self, token: &Secret) -> Result<Invited> {
        let (id, invitation) = self.read_invitation(token)?;
        transact!(self, &Origin::SYSTEM, |work| {
            let organization = work.state::<Organization>(id).await?;
            let invitation = work.invitation(&organization, invitation).await?;
            let has_account = self.find_user(&Email::parse(&invitation.email)?).await?.is_some();
            Ok(Invited { organization: organization.name, invitation, has_account })
        })
    }

    pub async fn accept_invitation(&self, caller: &Caller, token: &Secret) -> Result<OrganizationView> {
        let (id, invitation) = self.read_invitation(token)?;
        let view = transact!(self, &caller.origin, |work| {
            work.caller(caller).await?;
            work.join(id, invitation, caller.user_id()).await?;
            work.view(id, Some(caller.user_id())).await
        })?;
        self.settle(READ_MODELS).await;
        Ok(view)
    }
}

impl Work<'_> {
    pub async fn found(&mut self, id: OrganizationId, company: &Company, owner: UserId) -> Result<()> {
        self.create_key(id)?;
        let gst_number = self.seal_optional(id, company.gst_number.as_deref()).await?;
        let Company { name, size, plan, .. } = company.clone();
        let profile = Profile { company_size: size.map(String::from), plan: plan.map(String::from), gst_number };
        self.organization(id, CreateOrganization { name, profile, owner }).await.map(drop)
    }

    /// The invitation came by mail, so accepting it confirms the address.
    pub async fn join(&mut self, id: OrganizationId, invitation: InvitationId, user_id: UserId) -> Result<()> {
        let organization = self.state::<Organization>(id).await?;
        let invited = self.invitation(&organization, invitation).await?.email;
        let own = self.state::<User>(user_id).await?.email;
        if self.unseal(&own).await? != invited {
            return Err(Refusal::Forbidden("This invitation was sent to another address").into());
        }
        self.user(user_id, ConfirmAddress).await?;
        let alike = self.invitations_to(id, &invited).await?;
        self.organization(id, AcceptInvitation { id: invitation, user_id, alike }).await.map(drop)
    }

    async fn invitations_to(&mut self, id: OrganizationId, email: &str) -> Result<Vec<InvitationId>> {
        let organization = self.state::<Organization>(id).await?;
        let open = self.open_invitations(&organization).await?;
        Ok(open.into_iter().filter(|view| view.email == email).map(|view| view.id).collect())
    }

    async fn open_invitations(&mut self, organization: &Organization) -> Result<Vec<InvitationView>> {
        let keys: Vec<_> = organization.invitations.values().filter_map(|open| open.email.key()).collect();
        self.keys.extend(self.app.store.keys(&self.app.store.pool, &keys).await?);
        let mut views = Vec::new();
        for id in organization.invitations.keys() {
            match self.invitation(organization, *id).await {
                Ok(view) => views.push(view),
                Err(super::Error::Refused(_)) => {}
                Err(outage) => return Err(outage),
            }
        }
        Ok(views)
    }

    /// An invitation also lapses when its addressee is erased.
    async fn invitation(&mut self, organization: &Organization, id: InvitationId) -> Result<InvitationView> {
        let invitation = organization.open_invitation(id, self.cx.now)?;
        let email = self.try_unseal(Some(&invitation.email)).await?.ok_or(Refusal::SpentLink)?;
        let Seat { role, department } = invitation.seat.clone();
        Ok(InvitationView { id, email, role, department, expires_at: invitation.expires_at })
    }

    async fn view(&mut self, id: OrganizationId, viewer: Option<UserId>) -> Result<OrganizationView> {
        let Organization { name, profile, members, created_at, .. } = self.state(id).await?;
        Ok(OrganizationView {
            id,
            name,
            role: viewer.and_then(|user| members.get(&user)).map(|seat| seat.role),
            gst_number: self.try_unseal(profile.gst_number.as_ref()).await?,
            company_size: profile.company_size,
            plan: profile.plan,
            created_at: created_at.unwrap_or_default(),
        })
    }
}
