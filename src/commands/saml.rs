//! Signing in through a SAML connection.
//!
//! The provider's POST is cross-site, so it carries no cookies and cannot show which browser began. It is verified and
//! traded for a ticket; the redirect that follows carries both the ticket and the browser's keepsake.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Admission, App, Departure, Error, Keepsake, Landing, Origin, Result, Work,
    identities::{Found, Word},
    round_trip::{ROUND_TRIP, Way},
};
use crate::{
    crypto::{random, saml_key::SamlKey},
    domain::{
        ConnectionId, Secret, Time, UserId,
        connection::{SamlConnection, Terms},
        limits::Limit,
        notice::Rejection,
        organization::AdmitMember,
        user::{Method, SwitchOrganization, User},
    },
    federation::{
        Asserted, Fault,
        saml::{self, Delivery, ServiceProvider},
    },
    store::once,
};

/// What the browser carries to the provider and back.
#[derive(Serialize, Deserialize)]
struct Trip {
    redirect: Option<String>,
    /// When the user was sent to prove themselves afresh.
    proof_asked_at: Option<Time>,
}

fn way(terms: &Terms) -> Way<'_> {
    Way { method: Method::Saml, provider: Some(&terms.name), organization: Some(terms.organization_id) }
}

/// A response may be half a megabyte of XML.
async fn off_thread<T: Send + 'static>(read: impl FnOnce() -> Result<T, Fault> + Send + 'static) -> Result<T> {
    Ok(tokio::task::spawn_blocking(read).await.map_err(|error| Error::Internal(error.to_string()))??)
}

impl App {
    /// The URL under which a connection's routes are.
    pub fn saml_url(&self, name: &str) -> String {
        format!("{}/api/v1/auth/saml/{name}", self.public_url)
    }

    async fn saml_key(&self) -> Result<Arc<SamlKey>> {
        Ok(self.store.keyring.saml(&self.store.pool, self.now()).await?)
    }

    pub async fn saml_metadata(&self, name: &str) -> Result<String> {
        let (_, terms) = self.connection(name).await?;
        let key = self.saml_key().await?;
        Ok(ServiceProvider::new(&self.saml_url(name), &terms, &key).metadata())
    }

    /// With `reauthenticate`, the provider must prompt the user even if its own session is open.
    pub async fn start_saml(
        &self,
        origin: &Origin,
        name: &str,
        redirect: Option<&str>,
        reauthenticate: bool,
    ) -> Result<Departure> {
        let (_, terms) = self.connection(name).await?;
        if terms.signs_requests() {
            // Anyone can ask for this, and a signature takes milliseconds.
            self.spend(Limit::FederationIp, origin, None).await?;
        }
        let (state, key) = (saml::request_id(random::bytes()?), self.saml_key().await?);
        let Delivery { url, form } =
            ServiceProvider::new(&self.saml_url(name), &terms, &key).request(&state, reauthenticate, self.now())?;
        let trip =
            Trip { redirect: self.redirect_for_cookie(redirect), proof_asked_at: reauthenticate.then(|| self.now()) };
        let value = self.pack(&format!("saml request {name} {state}"), &trip)?;
        Ok(Departure { url, form, keepsake: Keepsake { state, value } })
    }

    /// Which request a response is meant for. None if it answers no request, as when it comes from a portal's tile.
    pub async fn saml_request_answered(
        &self,
        origin: &Origin,
        name: &str,
        relay_state: &str,
        response: &Secret,
    ) -> Result<Option<String>> {
        if saml::is_request_id(relay_state) {
            return Ok(Some(relay_state.into()));
        }
        // Some providers drop the relay state, or put a default of their own in its place.
        let (_, terms) = self.connection(name).await?;
        self.spend(Limit::FederationIp, origin, None).await?;
        let response = response.clone();
        self.audited(origin, way(&terms), off_thread(move || saml::claimed_request(response.expose())).await).await
    }

    /// Verifies the answer to the request `state`, and returns the ticket for `finish_saml`.
    pub async fn accept_saml(&self, origin: &Origin, name: &str, state: &str, response: Secret) -> Result<Secret> {
        let (_, terms) = self.connection(name).await?;
        self.spend(Limit::FederationIp, origin, None).await?;
        let (base, copy, request, now) = (self.saml_url(name), terms.clone(), state.to_owned(), self.now());
        let key = self.saml_key().await?;
        let verify = move || ServiceProvider::new(&base, &copy, &key).verify(&request, response.expose(), now);
        let outcome = async {
            let asserted = off_thread(verify).await?;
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
        let (connection, terms) = self.connection(name).await?;
        self.spend(Limit::FederationIp, origin, None).await?;
        let outcome = async {
            let trip: Trip = self.unpack_once(&format!("saml request {name} {state}"), kept).await?;
            let asserted: Asserted = self.unpack_once(&format!("saml answer {name} {state}"), ticket).await?;
            asserted.require_authenticated_since(trip.proof_asked_at)?;
            let redirect = self.safe_redirect(trip.redirect.as_deref());
            let word = Word { method: Method::Saml, provider: name.into(), asserted };
            let landing = transact!(self, origin, |work| {
                let found = work.account_within(connection, &terms, &word).await?;
                work.sign_in_on(found, &word, Some(connection), redirect.as_deref()).await
            })?;
            if let Landing::Admitted { admission, .. } = &landing
                && let Admission::SignedIn(signed_in) = &**admission
            {
                self.require_backed(signed_in).await?;
            }
            Ok(landing)
        };
        self.audited(origin, way(&terms), Box::pin(outcome).await).await
    }
}

impl Work<'_> {
    /// The account, if the connection may speak for it.
    async fn account_within(&mut self, connection: ConnectionId, terms: &Terms, word: &Word) -> Result<Found> {
        if !word.asserted.vouched {
            return Err(Rejection::ForeignDomain.into());
        }
        self.origin.organization = Some(terms.organization_id);
        let found = self.account_for(word, terms.auto_provision).await?;
        self.terms_for(connection, found.account().ok_or(Rejection::NoAccount)?).await?;
        Ok(found)
    }

    /// The connection as it is now, if it may speak for the account. Either may have changed since they were linked, or
    /// while the sign-in waited for a second factor. What follows in this attempt is its organization's business.
    pub async fn terms_for(&mut self, connection: ConnectionId, id: UserId) -> Result<Terms> {
        let terms = self.state::<SamlConnection>(connection).await?.terms.ok_or(Rejection::UnknownRequest)?;
        let email = self.state::<User>(id).await?.email;
        if !terms.covers(&self.email(&email).await?) {
            return Err(Rejection::ForeignDomain.into());
        }
        self.origin.organization = Some(terms.organization_id);
        Ok(terms)
    }

    /// Makes the connection's organization the active one. Someone who is new to the connection joins it first.
    pub async fn enter_organization(&mut self, terms: &Terms, id: UserId, newcomer: bool) -> Result<()> {
        let organization = terms.organization_id;
        if newcomer {
            self.organization(organization, AdmitMember { user_id: id, role: terms.role }).await?;
        }
        let user = self.state::<User>(id).await?;
        if user.standing_in(organization).is_some_and(|standing| standing != user.default_standing()) {
            self.user(id, SwitchOrganization(organization)).await?;
        }
        Ok(())
    }
}
