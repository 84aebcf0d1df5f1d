//! An OpenID Connect relying party: the code flow, with PKCE and a nonce. A provider is first contacted when someone
//! signs in with it, so one that is down holds up nothing else.

use std::{
    error::Error as _,
    sync::{Arc, OnceLock},
    time::Duration,
};

use openidconnect::{
    ClaimsVerificationError, ClientId, IssuerUrl, Nonce, PkceCodeChallenge, PkceCodeVerifier,
    core::{CoreIdToken, CoreIdTokenVerifier, CoreJsonWebKeySet, CoreJwsSigningAlgorithm as Algorithm},
};
use parking_lot::Mutex;
use reqwest::{Client, RequestBuilder};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::{
    Asserted, CLOCK_SKEW, Fault,
    oidc_claims::{self, TENANT},
};
use crate::{
    config::{Oidc, is_protected},
    crypto::ticket::Digest,
    domain::{Span, Time},
};

const TIMEOUT: Duration = Duration::from_secs(8);
const LARGEST_REPLY: usize = 1024 * 1024;
/// How long a key that the provider has withdrawn can still be believed.
const CACHE_TTL: Span = Span::hours(1);
/// Only signatures that the provider alone can make.
const ALGORITHMS: [Algorithm; 9] = [
    Algorithm::RsaSsaPkcs1V15Sha256,
    Algorithm::RsaSsaPkcs1V15Sha384,
    Algorithm::RsaSsaPkcs1V15Sha512,
    Algorithm::RsaSsaPssSha256,
    Algorithm::RsaSsaPssSha384,
    Algorithm::RsaSsaPssSha512,
    Algorithm::EcdsaP256Sha256,
    Algorithm::EcdsaP384Sha384,
    Algorithm::EdDsa,
];

pub struct Provider {
    pub settings: Oidc,
    redirect_uri: String,
    http: OnceLock<Result<Client, String>>,
    known: Mutex<Option<Arc<Known>>>,
}

/// The secrets of one sign-in.
pub struct Attempt {
    pub nonce: Digest,
    pub verifier: Digest,
}

struct Known {
    discovery: Discovery,
    keys: CoreJsonWebKeySet,
    fetched_at: Time,
}

/// Read here because the library's own discovery demands the exact issuer, which Microsoft's template is not.
#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    authorization_endpoint: Url,
    token_endpoint: Url,
    jwks_uri: Url,
    userinfo_endpoint: Option<Url>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
    access_token: Option<String>,
}

impl Provider {
    pub fn new(settings: Oidc, redirect_uri: String) -> Self {
        Self { settings, redirect_uri, http: OnceLock::new(), known: Mutex::default() }
    }

    pub fn label(&self) -> &str {
        self.settings.label.as_deref().unwrap_or_default()
    }

    fn issuer(&self) -> &str {
        self.settings.issuer.as_deref().unwrap_or_default()
    }

    fn client_id(&self) -> &str {
        self.settings.client_id.as_deref().unwrap_or_default()
    }

    pub async fn authorization_url(
        &self,
        state: &str,
        attempt: &Attempt,
        afresh: bool,
        now: Time,
    ) -> Result<String, Fault> {
        let challenge =
            PkceCodeChallenge::from_code_verifier_sha256(&PkceCodeVerifier::new(hex::encode(attempt.verifier)));
        let mut url = self.known(now).await?.discovery.authorization_endpoint.clone();
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", self.client_id()),
            ("redirect_uri", self.redirect_uri.as_str()),
            ("scope", "openid email profile"),
            ("state", state),
            ("nonce", hex::encode(attempt.nonce).as_str()),
            ("code_challenge", challenge.as_str()),
            ("code_challenge_method", "S256"),
        ]);
        if afresh {
            url.query_pairs_mut().append_pair("max_age", "0");
        }
        Ok(url.into())
    }

    /// Trades the code for the provider's word on who signed in.
    pub async fn redeem(&self, code: &str, attempt: &Attempt, now: Time) -> Result<Asserted, Fault> {
        let known = self.known(now).await?;
        let tokens: Tokens = json("token endpoint", self.token_request(&known.discovery, code, attempt)?).await?;
        let token: CoreIdToken = tokens.id_token.parse().map_err(|_| Fault::invalid("the ID token is malformed"))?;
        let mut claims = oidc_claims::payload(&tokens.id_token)?;
        let issuer = oidc_claims::expected_issuer(self.issuer(), &known.discovery.issuer, &claims)?;
        let url = IssuerUrl::new(issuer.clone()).map_err(Fault::invalid)?;
        let verify = |keys: &CoreJsonWebKeySet| {
            let client = ClientId::new(self.client_id().into());
            let verifier = CoreIdTokenVerifier::new_public_client(client, url.clone(), keys.clone())
                .set_allowed_algs(ALGORITHMS)
                .set_time_fn(move || now - CLOCK_SKEW)
                // `azp`, below, says which of several audiences the token was issued to.
                .set_other_audience_verifier_fn(|_| claims["azp"].is_string());
            token.claims(&verifier, &Nonce::new(hex::encode(attempt.nonce))).map(|claims| claims.subject().to_string())
        };
        let first = verify(&known.keys);
        let subject = match first {
            // The token came straight from the provider, so no stranger can make us fetch the keys.
            Err(ClaimsVerificationError::SignatureVerification(_)) => verify(&self.fetch(now).await?.keys),
            verdict => verdict,
        };
        let subject = subject.map_err(|error| Fault::invalid(format!("the ID token was refused: {error}")))?;
        if subject.is_empty() || claims["azp"].as_str().is_some_and(|party| party != self.client_id()) {
            return Err(Fault::invalid("the ID token has no subject, or was issued to another client"));
        }
        // By the standard, the code flow may leave the address out of the ID token.
        if let (None, Some(endpoint), Some(bearer)) =
            (claims["email"].as_str(), &known.discovery.userinfo_endpoint, &tokens.access_token)
        {
            let info: Value = json("userinfo endpoint", self.http()?.get(endpoint.clone()).bearer_auth(bearer)).await?;
            oidc_claims::add_user_info(&mut claims, &info)?;
        }
        Ok(oidc_claims::asserted(issuer, subject, &claims, &known.discovery.issuer, &self.settings.trusted_domains))
    }

    fn token_request(&self, discovery: &Discovery, code: &str, attempt: &Attempt) -> Result<RequestBuilder, Fault> {
        let (mut request, verifier) =
            (self.http()?.post(discovery.token_endpoint.clone()), hex::encode(attempt.verifier));
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", self.redirect_uri.as_str()),
            ("code_verifier", verifier.as_str()),
        ];
        let methods = discovery.token_endpoint_auth_methods_supported.as_ref();
        let basic = methods.is_none_or(|methods| methods.iter().any(|method| method == "client_secret_basic"));
        let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        match self.settings.client_secret.as_ref().map(|secret| secret.expose()) {
            Some(secret) if basic => request = request.basic_auth(encode(self.client_id()), Some(encode(secret))),
            Some(secret) => form.extend([("client_id", self.client_id()), ("client_secret", secret)]),
            None => form.push(("client_id", self.client_id())),
        }
        Ok(request.form(&form))
    }

    async fn known(&self, now: Time) -> Result<Arc<Known>, Fault> {
        let cached = self.known.lock().clone();
        match cached.filter(|known| now < known.fetched_at + CACHE_TTL) {
            Some(known) => Ok(known),
            None => self.fetch(now).await,
        }
    }

    async fn fetch(&self, now: Time) -> Result<Arc<Known>, Fault> {
        let base = self.issuer().trim_end_matches('/').replace(TENANT, "common");
        let request = self.http()?.get(format!("{base}/.well-known/openid-configuration"));
        let discovery: Discovery = json("discovery document", request).await?;
        if !oidc_claims::describes(self.issuer(), &discovery.issuer) {
            return Err(Fault::invalid(format!("the provider calls itself {}; check its issuer", discovery.issuer)));
        }
        let endpoints = [&discovery.authorization_endpoint, &discovery.token_endpoint, &discovery.jwks_uri];
        if !endpoints.into_iter().chain(&discovery.userinfo_endpoint).all(|url| is_protected(url.as_str())) {
            return Err(Fault::invalid("the discovery document names an endpoint that is not https"));
        }
        let keys = json("key set", self.http()?.get(discovery.jwks_uri.clone())).await?;
        let known = Arc::new(Known { discovery, keys, fetched_at: now });
        *self.known.lock() = Some(known.clone());
        Ok(known)
    }

    fn http(&self) -> Result<&Client, Fault> {
        let client = self.http.get_or_init(|| {
            let builder = Client::builder().timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none());
            // A proxy named in the environment cannot reach this machine's loopback.
            let builder = if self.issuer().starts_with("http:") { builder.no_proxy() } else { builder };
            builder.user_agent("tallygate").build().map_err(|error| error.to_string())
        });
        client.as_ref().map_err(Fault::unavailable)
    }
}

async fn json<T: DeserializeOwned>(what: &str, request: RequestBuilder) -> Result<T, Fault> {
    let down = |error: reqwest::Error| {
        let cause = std::iter::successors(error.source(), |cause| (*cause).source()).last();
        Fault::unavailable(format!("cannot reach the {what}: {}", cause.map_or(error.to_string(), ToString::to_string)))
    };
    let (mut response, mut body) = (request.header("accept", "application/json").send().await.map_err(down)?, vec![]);
    while let Some(chunk) = response.chunk().await.map_err(down)? {
        body.extend_from_slice(&chunk);
        if body.len() > LARGEST_REPLY {
            return Err(Fault::invalid(format!("the {what} sent more than 1 MiB")));
        }
    }
    let status = response.status();
    if !status.is_success() {
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        let detail = format!("the {what} answered {status} {}", body["error"].as_str().unwrap_or_default());
        return Err(if status.is_server_error() { Fault::unavailable(detail) } else { Fault::invalid(detail) });
    }
    // The parser's own message may quote a token.
    serde_json::from_slice(&body).map_err(|_| Fault::invalid(format!("the {what} did not send the expected JSON")))
}
