//! What members, administrators and outsiders do to organizations.

use super::*;

impl Run {
    pub(super) fn draw_organization(&mut self) -> Option<usize> {
        self.dice.lean(&self.model.organizations, |organization| !organization.seats.is_empty())
    }

    /// An actor, its client and the organization's route. A barred member is as promising as any other.
    async fn draw_manager(&mut self, organization: usize) -> Option<(Actor, Api, String)> {
        let by_platform = self.dice.one_in(4);
        let suits = |model: &Model, actor| match actor {
            _ if by_platform => model.platform_role(actor) == Some(SUPER_ADMIN),
            Actor::Session(session) => {
                let session = &model.sessions[session];
                model.is_open(session) && model.organizations[organization].seats.get(&session.account) >= Some(&ADMIN)
            }
            Actor::Token(_) => false,
        };
        let (actor, client) = self.draw_actor(suits).await?;
        Some((actor, client, format!("organizations/{}", self.model.organizations[organization].id)))
    }

    /// Marks what a platform role does, as distinct from what its holder does with their own account.
    pub(super) fn marked(&self, actor: Actor, client: &Api, subject: Option<usize>) -> Api {
        let own = matches!(actor, Actor::Session(session) if Some(self.model.sessions[session].account) == subject);
        // A refusal is recorded as the member's own act, so only those who will not be refused are marked.
        let marked = matches!(actor, Actor::Token(_)) || (!own && self.model.platform_role(actor) == Some(SUPER_ADMIN));
        if marked { client.ip(PLATFORM_IP) } else { client.clone() }
    }

    pub(super) async fn create_organization(&mut self) -> Option<()> {
        let (index, session, client) = self.draw_session(|_, _| true).await?;
        let reply = client.post("organizations", json!({"name": "Founded"})).await;
        self.completes(&format!("session {index}"), self.model.is_open(&session), &reply)?;
        self.model
            .organizations
            .push(Organization { id: reply.str("organization/id"), seats: [(session.account, OWNER)].into() });
        Some(())
    }

    pub(super) async fn rename_organization(&mut self) -> Option<()> {
        let organization = self.draw_organization()?;
        let (actor, client, route) = self.draw_manager(organization).await?;
        let reply = self.marked(actor, &client, None).patch(&route, json!({"name": "Renamed"})).await;
        self.completes(&format!("{organization} by {actor:?}"), self.model.manages(actor, organization, VIEWER), &reply)
    }

    pub(super) async fn invite(&mut self) -> Option<()> {
        let (organization, email, role) =
            (self.draw_organization()?, self.draw_address(), self.dice.below(ROLES.len()));
        let (actor, client, route) = self.draw_manager(organization).await?;
        let body = json!({"email": email, "role": ROLES[role]});
        let reply = self.marked(actor, &client, None).post(&format!("{route}/invitations"), body).await;
        self.completes(
            &format!("{email} to {organization} by {actor:?}"),
            self.model.manages(actor, organization, role),
            &reply,
        )?;
        let sender = match actor {
            Actor::Token(token) => Sender::Token(token),
            Actor::Session(session) if self.model.platform_role(actor) == Some(SUPER_ADMIN) => {
                Sender::Administrator(self.model.sessions[session].account)
            }
            Actor::Session(session) => Sender::Member(self.model.sessions[session].account),
        };
        let rank = self.model.rank(actor, organization)?;
        self.model.void_invitations(|earlier| {
            earlier.organization == organization && earlier.email == email && earlier.role <= rank
        });
        let (id, token) = (reply.str("invitation/id"), self.service.mailed_token(&email, "invitation").await);
        self.keep(Handed::Invitation(self.model.invitations.len()));
        let expires = self.model.now + 7 * DAY;
        self.model.invitations.push(Invitation { organization, id, token, email, role, sender, expires, void: false });
        Some(())
    }

    pub(super) async fn revoke_invitation(&mut self) -> Option<()> {
        let index = self.dice.lean(&self.model.invitations, |open| self.model.invitation_stands(open))?;
        let open = self.model.invitations[index].clone();
        let (actor, client, route) = self.draw_manager(open.organization).await?;
        let reply = client.delete(&format!("{route}/invitations/{}", open.id)).await;
        self.completes(
            &format!("{index} by {actor:?}"),
            self.model.manages(actor, open.organization, open.role),
            &reply,
        )?;
        self.model.invitations[index].void = true;
        Some(())
    }

    pub(super) async fn accept_invitation(&mut self) -> Option<()> {
        let model = &self.model;
        let index = self
            .dice
            .lean(&model.invitations, |open| model.invitation_stands(open) && model.holder(&open.email).is_some())?;
        let open = self.model.invitations[index].clone();
        let addressee = |model: &Model, session: &Session| model.accounts[session.account].email == open.email;
        let (by, session, client) = self.draw_session(addressee).await?;
        let reply = client.post("invitations/accept", json!({"token": open.token})).await;
        let may_act = self.model.is_open(&session) && !session.barred.contains(&open.organization);
        let allowed = may_act && addressee(&self.model, &session) && self.model.invitation_stands(&open);
        self.completes(&format!("{index} by session {by}"), allowed, &reply)?;
        self.model.join(session.account, index);
        Some(())
    }

    pub(super) async fn manage_member(&mut self) -> Option<()> {
        let organization = self.dice.lean(&self.model.organizations, |organization| organization.seats.len() > 1)?;
        let seats: Vec<(usize, usize)> = self.model.organizations[organization].seats.clone().into_iter().collect();
        let ((member, held), role) = (self.dice.pick(&seats)?, self.dice.below(ROLES.len()));
        let (actor, client, route) = self.draw_manager(organization).await?;
        let (client, route) =
            (self.marked(actor, &client, Some(member)), format!("{route}/members/{}", self.model.accounts[member].id));
        let what = format!("account {member} in {organization} by {actor:?}");
        let manages = self.model.manages(actor, organization, held);
        match self.step {
            Step::ChangeMember => {
                let reply = client.patch(&route, json!({"role": ROLES[role]})).await;
                self.completes(&what, manages && self.model.manages(actor, organization, role), &reply)?;
                self.model.set_seat(organization, member, Some(role));
            }
            Step::RemoveMember => {
                let own = matches!(actor, Actor::Session(session) if self.model.sessions[session].account == member);
                let leaves = own && self.model.rank(actor, organization).is_some();
                self.completes(&what, manages || leaves, &client.delete(&route).await)?;
                self.model.set_seat(organization, member, None);
            }
            _ => {
                let here = self.acting_in(organization, Some(member)).await;
                self.completes(&what, manages, &client.delete(&format!("{route}/sessions")).await)?;
                self.model.end_sessions(true, |index, _| here.contains(&index));
                let theirs = self.model.sessions.iter_mut().filter(|session| session.account == member);
                theirs.for_each(|session| session.barred.extend([organization]));
            }
        }
        Some(())
    }

    /// The open sessions, of one account or of all, that act in the organization.
    pub(super) async fn acting_in(&mut self, organization: usize, account: Option<usize>) -> Vec<usize> {
        let mut here = Vec::new();
        for index in 0..self.model.sessions.len() {
            let session = &self.model.sessions[index];
            let candidate = account.is_none_or(|account| session.account == account)
                && self.model.seat(session, organization).is_some();
            if candidate && self.renew(index).await == Some(organization) {
                here.push(index);
            }
        }
        here
    }

    pub(super) async fn read_organization(&mut self) -> Option<()> {
        let organization = self.draw_organization()?;
        let (actor, client, route) = self.draw_manager(organization).await?;
        let (what, id) = (format!("{organization} by {actor:?}"), self.model.organizations[organization].id.clone());
        let members = client.get(&format!("{route}/members")).await;
        if self.judge(&what, self.model.rank(actor, organization).is_some(), &members) {
            let seat = |member: &Value| {
                format!("{} {}", member["user_id"].as_str().unwrap(), member["role"].as_str().unwrap())
            };
            let listed: BTreeSet<String> = members["members"].as_array()?.iter().map(seat).collect();
            let seats = self.model.organizations[organization].seats.iter();
            assert_eq!(
                listed,
                seats.map(|(account, role)| format!("{} {}", self.model.accounts[*account].id, ROLES[*role])).collect()
            );
        }
        let everywhere = matches!(self.model.platform_role(actor), Some(SUPER_ADMIN | "auditor"));
        let audit = client.get(&format!("audit/events?order=desc&limit=200&organization_id={id}")).await;
        self.completes(&what, everywhere || self.model.manages(actor, organization, VIEWER), &audit)?;
        // A refusal records the id that was asked for, and the caller's own address, whoever they are.
        for event in audit["events"].as_array()?.iter().filter(|event| !everywhere && event["type"] != "ACCESS_DENIED")
        {
            let others = self.model.organizations.iter().map(|other| other.id.as_str()).filter(|other| *other != id);
            let leak =
                others.chain([PLATFORM_IP, SUPER_ADMIN, "auditor"]).find(|secret| event.to_string().contains(secret));
            assert!(event["organization_id"] == id && leak.is_none(), "a tenant reads {leak:?} in {event}");
        }
        Some(())
    }
}
