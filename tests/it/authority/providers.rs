//! Identity providers in this process. They follow the service's stopped clock, and vouch for whoever they are told to.

use std::{collections::BTreeMap, sync::Arc};

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use axum::{
    Form, Json, Router,
    routing::{get, post},
};
use base64::prelude::BASE64_STANDARD;
use chrono::TimeDelta;
use reqwest::Method;
use saml_rs::{
    constants::signature_algorithm::RSA_SHA256,
    crypto::{construct_saml_signature, keys::load_private_key},
};
use tallygate::domain::Time;

use super::*;
use crate::support::{
    idp::{Jar, request},
    process::Ran,
    tool,
};

pub const CONNECTION: &str = "admin/saml-connections/acme";
const ENTITY: &str = "https://idp.example/metadata";

/// Who arrives from a provider.
#[derive(Clone, Copy)]
pub struct Traveller<'a> {
    pub email: &'a str,
    /// When the provider last prompted them, if it says.
    pub authenticated_at: Option<Time>,
}

pub fn parameter(url: &str, name: &str) -> Option<String> {
    url::Url::parse(url).unwrap().query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into())
}

/// Its authorization code is the ID token's claims.
pub struct OidcProvider {
    pub issuer: String,
}

impl OidcProvider {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let issuer = format!("http://{}", listener.local_addr().unwrap());
        let key = Arc::new(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap());
        let encode = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
        let (x, y) = key.public_key().as_ref()[1..].split_at(32);
        let keys =
            json!({"keys": [{"kty": "EC", "crv": "P-256", "kid": "1", "use": "sig", "x": encode(x), "y": encode(y)}]});
        let discovery = json!({
            "issuer": issuer, "authorization_endpoint": format!("{issuer}/authorize"),
            "token_endpoint": format!("{issuer}/token"), "jwks_uri": format!("{issuer}/keys"),
        });
        let token = move |Form(form): Form<BTreeMap<String, String>>| async move {
            let signed = format!("{}.{}", encode(br#"{"alg":"ES256","kid":"1"}"#), form["code"]);
            let signature = key.sign(&SystemRandom::new(), signed.as_bytes()).unwrap();
            Json(json!({"id_token": format!("{signed}.{}", encode(signature.as_ref()))}))
        };
        let routes = Router::new()
            .route("/.well-known/openid-configuration", get(move || async { Json(discovery) }))
            .route("/keys", get(move || async { Json(keys) }))
            .route("/token", post(token));
        tokio::spawn(axum::serve(listener, routes).into_future());
        Self { issuer }
    }

    pub fn settings(&self) -> [(&str, &str); 2] {
        [("oidc.example.issuer", &self.issuer), ("oidc.example.client_id", "tallygate")]
    }

    /// Comes back from the authorization request at `url`, and returns our last redirect.
    pub async fn answer(&self, service: &Service, mut jar: Jar, url: &str, who: Traveller<'_>) -> Reply {
        let now = service.now().timestamp();
        let mut claims = json!({
            "iss": self.issuer, "aud": "tallygate", "sub": who.email, "email": who.email, "email_verified": true,
            "iat": now, "exp": now + 300, "nonce": parameter(url, "nonce"),
        });
        if let Some(at) = who.authenticated_at {
            claims["auth_time"] = at.timestamp().into();
        }
        let (code, state) = (BASE64_URL_SAFE_NO_PAD.encode(claims.to_string()), parameter(url, "state").unwrap());
        jar.send(service.request(Method::GET, &format!("auth/oauth/example/callback?code={code}&state={state}"))).await
    }

    pub async fn sign_in(&self, service: &Service, query: &str, who: Traveller<'_>) -> Reply {
        let mut jar = Jar::default();
        let url = jar.follow(&format!("{}/api/v1/auth/oauth/example{query}", service.url)).await;
        self.answer(service, jar, &url, who).await
    }
}

/// The provider of the connection `acme`.
pub struct SamlProvider {
    key: String,
    certificate: String,
}

impl SamlProvider {
    /// `key` is as `openssl req -newkey` takes it.
    pub async fn new(key: &str) -> Self {
        let mut openssl = tool("openssl");
        openssl.args(["req", "-x509", "-nodes", "-subj", "/CN=idp", "-keyout", "-", "-out", "-", "-newkey", key]);
        let pem = Ran::of(openssl).await.ok();
        let (key, certificate) = pem.split_once("-----BEGIN CERTIFICATE-----").unwrap();
        let certificate = certificate.replace("-----END CERTIFICATE-----", "").split_whitespace().collect();
        Self { key: key.into(), certificate }
    }

    pub async fn connect(&self, admin: &Api, organization: &str, domain: &str) -> Reply {
        let metadata = format!(
            r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{ENTITY}">
            <IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
            <KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
            <X509Data><X509Certificate>{}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
            <SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://idp.example/sso"/>
            </IDPSSODescriptor></EntityDescriptor>"#,
            self.certificate
        );
        let connection =
            json!({"name": "acme", "organization_id": organization, "domains": [domain], "metadata": metadata});
        admin.post("admin/saml-connections", connection).await
    }

    /// Returns our last reply. The provider's own address is never visited.
    pub async fn sign_in(&self, service: &Service, query: &str, who: Traveller<'_>) -> Reply {
        let (mut jar, base) = (Jar::default(), service.app().saml_url("acme"));
        let sent = jar.send(request(Method::GET, &format!("{base}/login{query}"))).await;
        if sent.status != 303 {
            return sent;
        }
        let state = parameter(sent.header("location"), "RelayState").unwrap();
        let response = BASE64_STANDARD.encode(self.response(&base, &state, service.now(), who));
        let form = [("SAMLResponse", response), ("RelayState", state)];
        let posted = Reply::to(request(Method::POST, &format!("{base}/acs")).form(&form)).await.is(303);
        assert!(posted.header("location").contains("/complete"), "the response was refused");
        jar.send(request(Method::GET, posted.header("location"))).await
    }

    fn response(&self, base: &str, request: &str, now: Time, who: Traveller) -> String {
        let text = |time: Time| time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true);
        let (until, email, id) = (text(now + TimeDelta::minutes(5)), who.email, uuid::Uuid::new_v4().simple());
        let (now, prompted) = (text(now), text(who.authenticated_at.unwrap_or_default()));
        let xml = format!(
            r#"<p:Response xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion"
            ID="_r{id}" Version="2.0" IssueInstant="{now}" Destination="{base}/acs" InResponseTo="{request}">
            <a:Issuer>{ENTITY}</a:Issuer>
            <p:Status><p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></p:Status>
            <a:Assertion ID="_a{id}" Version="2.0" IssueInstant="{now}"><a:Issuer>{ENTITY}</a:Issuer>
            <a:Subject><a:NameID Format="urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress">{email}</a:NameID>
            <a:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
            <a:SubjectConfirmationData NotOnOrAfter="{until}" Recipient="{base}/acs" InResponseTo="{request}"/>
            </a:SubjectConfirmation></a:Subject>
            <a:Conditions NotBefore="{now}" NotOnOrAfter="{until}">
            <a:AudienceRestriction><a:Audience>{base}/metadata</a:Audience></a:AudienceRestriction></a:Conditions>
            <a:AuthnStatement AuthnInstant="{prompted}"><a:AuthnContext>
            <a:AuthnContextClassRef>urn:oasis:names:tc:SAML:2.0:ac:classes:Password</a:AuthnContextClassRef>
            </a:AuthnContext></a:AuthnStatement></a:Assertion></p:Response>"#
        );
        let key = load_private_key(&self.key, None).unwrap();
        construct_saml_signature(&xml, false, &key, &self.certificate, RSA_SHA256, &[], None).unwrap()
    }
}

/// The MFA token that a redirect to `/login/verify` leaves in its cookie.
pub fn challenge_of(reply: &Reply) -> Option<String> {
    Some(reply.cookie("tallygate_challenge")?.value().split(':').next()?.into())
}
