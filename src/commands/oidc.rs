//! Signing in through an OpenID Connect provider, and linking one.

use serde::{Deserialize, Serialize};

use super::{
    App, Caller, Departure, Error, Keepsake, Landing, Origin, Result,
    identities::{Found, Word},
    round_trip::Way,
};
use crate::{
    crypto::random,
    domain::{
        Actor, Refusal, Secret, SessionId, Time, UserId,
        limits::Limit,
        notice::Rejection,
        session::Session,
        user::{Method, RequestVerification, User},
    },
    federation::{
        Fault,
        oauth_errors::ProviderError,
        oidc::{Attempt, Provider, posted_name},
    },
};

#[derive(Serialize, Deserialize)]
struct Trip {
    redirect: Option<String>,
    /// The session that asked for a link, where this is no sign-in.
    linking: Option<SessionId>,
    /// When the user was sent to prove themselves afresh.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    proof_asked_at: Option<Time>,
}

/// An identity that waits for the owner of its address to answer a mail, in the same browser.
#[derive(Serialize, Deserialize)]
struct Unconfirmed {
    word: Word,
    user: UserId,
    redirect: Option<String>,
}

impl App {
    pub fn oidc_url(public_url: &str, provider: &str, step: &str) -> String {
        format!("{public_url}/api/v1/auth/oauth/{provider}/{step}")
    }

    pub fn provider(&self, name: &str) -> Result<&Provider, Refusal> {
        self.providers.get(name).ok_or(Refusal::NotFound)
    }

    /// A SAML connection, or a provider that is no longer configured, goes by its name.
    pub fn provider_label<'a>(&'a self, name: &'a str) -> &'a str {
        self.providers.get(name).map_or(name, Provider::label)
    }

    /// With `reauthenticate`, the provider must prompt the user even if its own session is open.
    pub async fn start_oidc(&self, name: &str, redirect: Option<&str>, reauthenticate: bool) -> Result<Departure> {
        let proof_asked_at = reauthenticate.then(|| self.now());
        self.depart(name, Trip { redirect: self.redirect_for_cookie(redirect), linking: None, proof_asked_at }).await
    }

    pub async fn start_linking(&self, caller: &Caller, name: &str, redirect: Option<&str>) -> Result<Departure> {
        transact!(self, &caller.origin, |work| work.recent_caller(caller).await)?;
        self.depart(
            name,
            Trip {
                redirect: self.redirect_for_cookie(redirect),
                linking: Some(caller.claims.sid),
                proof_asked_at: None,
            },
        )
        .await
    }

    async fn depart(&self, name: &str, trip: Trip) -> Result<Departure> {
        let state = hex::encode(random::bytes::<16>()?);
        let (attempt, afresh) = (self.attempt(&state), trip.proof_asked_at.is_some());
        let url = self.provider(name)?.authorization_url(&state, &attempt, afresh, self.now()).await;
        // Whatever is wrong with the provider, the user has shown nothing yet that could be refused.
        let url = url.map_err(|fault| Fault { reason: Rejection::ProviderUnavailable, ..fault })?;
        let value = self.pack(&format!("oidc {name} {state}"), &trip)?;
        Ok(Departure { url, form: Vec::new(), keepsake: Keepsake { state, value } })
    }

    fn attempt(&self, state: &str) -> Attempt {
        let key = &self.store.keyring.tickets;
        Attempt { nonce: key.digest("oidc nonce", state), verifier: key.digest("oidc verifier", state) }
    }

    /// Encrypts the name in a provider's form, so that a redirect can carry it to `finish_oidc` and into no log.
    pub fn pack_posted_name(&self, name: &str, state: &str, user: Option<&str>) -> Result<Option<Secret>> {
        self.provider(name)?;
        user.and_then(posted_name).map(|person| self.pack(&format!("oidc name {name} {state}"), &person)).transpose()
    }

    /// `kept` is the browser's keepsake for `state`, and `packed_name` is from `pack_posted_name`.
    pub async fn finish_oidc(
        &self,
        origin: &Origin,
        name: &str,
        state: &str,
        kept: Option<&str>,
        code: Result<&str, ProviderError>,
        packed_name: Option<&str>,
    ) -> Result<Landing> {
        let provider = self.provider(name)?;
        self.spend(Limit::FederationIp, origin, None).await?;
        // This logs the provider's error, which is worth having even if the provider has lost our state.
        let code = code.map_err(|error| Error::from(error.in_callback()));
        let outcome = async {
            let trip: Trip = self.unpack_once(&format!("oidc {name} {state}"), kept).await?;
            let redirect = self.safe_redirect(trip.redirect.as_deref());
            let mut asserted = provider.redeem(code?, &self.attempt(state), self.now()).await?;
            if let Some(packed) = packed_name.filter(|_| asserted.name.is_none()) {
                asserted.name = Some(self.unpack_once(&format!("oidc name {name} {state}"), Some(packed)).await?);
            }
            asserted.require_authenticated_since(trip.proof_asked_at)?;
            let word = Word { method: Method::Oidc, provider: name.into(), asserted };
            match trip.linking {
                Some(session) => self.link_for(origin, session, &word, redirect).await,
                None => self.arrive(origin, word, provider.settings.auto_provision, redirect).await,
            }
        };
        let way = Way { method: Method::Oidc, provider: Some(name), organization: None };
        self.audited(origin, way, Box::pin(outcome).await).await
    }

    async fn arrive(&self, origin: &Origin, word: Word, provision: bool, redirect: Option<String>) -> Result<Landing> {
        let known = self.claimant::<UserId>(&word.subject()).await?.is_some();
        if !word.asserted.vouched && !known && self.find_user(&word.email()?).await?.is_none() {
            if !self.provisions(provision) {
                // Anyone can claim such an address, so the answer is the one that an account would get.
                return self.ask_owner(origin, Unconfirmed { word, user: random::id(), redirect }).await;
            }
            // This mails an address that nobody has proven. The register form's limit would stop an office's first day.
            self.spend(Limit::LinkIp, origin, Some(&word.email()?)).await?;
        }
        let (found, landing) = transact!(self, origin, |work| {
            let found = work.account_for(&word, provision).await?;
            let Some(id) = found.account() else { return Ok((found, None)) };
            let created = matches!(found, Found::Created(_));
            if created && !word.asserted.vouched {
                work.link_redirect.clone_from(&redirect);
                work.user(id, RequestVerification(random::id())).await?;
            }
            if work.state::<User>(id).await?.awaits_confirmation(&work.cx) {
                if created {
                    work.link(id, &word).await?;
                }
                return Ok((found, None));
            }
            Ok((found, Some(work.sign_in_on(found, &word, None, redirect.as_deref()).await?)))
        })?;
        match (landing, found) {
            (Some(landing), _) => Ok(landing),
            (None, Found::Created(_) | Found::Unlinked(_)) => Ok(Landing::Mailed(None)),
            (None, Found::Known(id)) => {
                let profile = transact!(self, origin, |work| work.profile(id, None).await)?;
                self.resend_verification(origin, &profile.email, redirect.as_deref())
                    .await
                    .map(|()| Landing::Mailed(None))
            }
            (None, Found::Unproven(user)) => self.ask_owner(origin, Unconfirmed { word, user, redirect }).await,
        }
    }

    /// The mail signs its reader in, and links nothing unless their browser is the one that came from the provider.
    /// A careless click therefore gives a stranger no way in.
    async fn ask_owner(&self, origin: &Origin, mut waiting: Unconfirmed) -> Result<Landing> {
        let answer_bytes = serde_json::to_vec(&waiting.word).map_or(0, |json| json.len());
        waiting.redirect = self.redirect_for_cookie_beside(waiting.redirect.as_deref(), answer_bytes);
        let (state, name) = (hex::encode(random::bytes::<16>()?), &waiting.word.provider);
        let onward = Self::oidc_url(self.base_path(), name, &format!("confirm?state={state}"));
        self.request_magic_link(origin, waiting.word.email()?.as_str(), Some(&onward)).await?;
        let value = self.pack(&format!("oidc confirm {name} {state}"), &waiting)?;
        Ok(Landing::Mailed(Some(Keepsake { state, value })))
    }

    /// Where the mail of `ask_owner` leads, once it has signed the caller in.
    pub async fn confirm_oidc(&self, caller: &Caller, name: &str, state: &str, kept: &str) -> Result<Landing> {
        let waiting: Unconfirmed = self.unpack_once(&format!("oidc confirm {name} {state}"), Some(kept)).await?;
        transact!(self, &caller.origin, |work| {
            work.recent_caller(caller).await?;
            if caller.user_id() != waiting.user {
                return Err(Rejection::UnknownRequest.into());
            }
            work.link(waiting.user, &waiting.word).await?;
            Ok(Landing::Linked { redirect: self.safe_redirect(waiting.redirect.as_deref()) })
        })
    }

    async fn link_for(&self, origin: &Origin, id: SessionId, word: &Word, redirect: Option<String>) -> Result<Landing> {
        let user = self.store.load::<Session>(id).await?.state.user_id;
        transact!(self, origin, |work| {
            let (account, session) = work.signed_in(user, id).await?;
            session.require_factor(&account)?;
            (work.origin.actor, work.origin.session) = (Actor::User(user), Some(id));
            work.origin.organization = session.standing.organization_id;
            work.link(user, word).await
        })?;
        Ok(Landing::Linked { redirect })
    }
}
