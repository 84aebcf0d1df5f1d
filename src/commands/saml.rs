//! Signing in through a SAML connection.
//!
//! The provider's POST is cross-site, so it carries no cookies and cannot show which browser began. It is verified and
//! traded for a ticket; the redirect that follows carries both the ticket and the browser's keepsake.

use super::{
    App, Departure, Error, Keepsake, Landing, Origin, Result, Work,
    identities::{Found, Word},
    round_trip::{ROUND_TRIP, Way},
};
use crate::{
    domain::{
        Refusal, Secret, UserId,
        connection::Terms,
        limits::Limit,
        notice::Rejection,
        organization::AdmitMember,
        user::{Method, SwitchOrganization, User},
    },
    federation::{Asserted, saml::ServiceProvider},
    store::once,
};

fn way(terms: &Terms) -> Way<'_> {
    Way { method: Method::Saml, provider: Some(&terms.name), organization: Some(terms.organization_id) }
}

impl App {
    /// The URL under which a connection's routes are.
    pub fn saml_url(&self, name: &str) -> String {
        format!("{}/api/v1/auth/saml/{name}", self.public_url)
    }

    pub async fn saml_metadata(&self, name: &str) -> Result<String> {
        let terms = self.connection(name).await?;
        Ok(ServiceProvider::new(&self.saml_url(name), &terms)?.metadata().into())
    }

    pub async fn start_saml(&self, name: &str, redirect: Option<&str>) -> Result<Departure> {
        let terms = self.connection(name).await?;
        let (state, url) = ServiceProvider::new(&self.saml_url(name), &terms)?.request()?;
        let value = self.pack(&format!("saml request {name} {state}"), &self.safe_redirect(redirect))?;
        Ok(Departure { url, keepsake: Keepsake { state, value } })
    }

    /// Verifies the answer to the request `state`, and returns the ticket for `finish_saml`.
    pub async fn accept_saml(&self, origin: &Origin, name: &str, state: &str, response: Secret) -> Result<Secret> {
        let terms = self.connection(name).await?;
        self.spend(Limit::FederationIp, origin, None).await?;
        let (base, copy, request, now) = (self.saml_url(name), terms.clone(), state.to_owned(), self.now());
        let verify = move || ServiceProvider::new(&base, &copy)?.verify(&request, response.expose(), now);
        let outcome = async {
            let verdict = tokio::task::spawn_blocking(verify).await;
            let asserted = verdict.map_err(|error| Error::Internal(error.to_string()))??;
            // The request is inside the signed assertion, and its keepsake is dead before this record is.
            let answered = self.store.keyring.lookup.digest("saml answer", format!("{name} {state}"));
            if !once::spend(&self.store.pool, answered, now + ROUND_TRIP).await? {
                return Err(Rejection::Replayed.into());
            }
            self.pack(&format!("saml answer {name} {state}"), &asserted)
        };
        self.audited(origin, way(&terms), outcome.await).await
    }

    pub async fn finish_saml(
        &self,
        origin: &Origin,
        name: &str,
        state: &str,
        kept: Option<&str>,
        ticket: Option<&str>,
    ) -> Result<Landing> {
        let terms = self.connection(name).await?;
        self.spend(Limit::FederationIp, origin, None).await?;
        let outcome = async {
            let redirect: Option<String> = self.unpack_once(&format!("saml request {name} {state}"), kept).await?;
            let asserted: Asserted = self.unpack_once(&format!("saml answer {name} {state}"), ticket).await?;
            let word = Word { method: Method::Saml, provider: name.into(), asserted };
            transact!(self, origin, |work| {
                let id = work.account_within(&terms, &word).await?;
                work.sign_in_on(id, &word, redirect.as_deref()).await
            })
        };
        self.audited(origin, way(&terms), Box::pin(outcome).await).await
    }
}

impl Work<'_> {
    /// The account, if the connection may speak for it. Someone new to the connection joins its organization.
    async fn account_within(&mut self, terms: &Terms, word: &Word) -> Result<UserId> {
        if !word.asserted.vouched {
            return Err(Rejection::ForeignDomain.into());
        }
        self.origin.organization = Some(terms.organization_id);
        let found = self.account_for(word, terms.auto_provision).await?;
        let (Found::Known(id) | Found::Linked(id)) = found else { return Err(Refusal::NOT_ALLOWED.into()) };
        // The account may have moved to another address since it was linked.
        let email = self.state::<User>(id).await?.email;
        let email = self.email(&email).await?;
        if !terms.domains.iter().any(|domain| domain == email.domain()) {
            return Err(Rejection::ForeignDomain.into());
        }
        let organization = terms.organization_id;
        if let Found::Linked(_) = found {
            self.organization(organization, AdmitMember { user_id: id, role: terms.role }).await?;
        }
        let user = self.state::<User>(id).await?;
        if user.standing_in(organization).is_some_and(|standing| standing != user.default_standing()) {
            self.user(id, SwitchOrganization(organization)).await?;
        }
        Ok(id)
    }
}
