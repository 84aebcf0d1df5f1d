//! A provider's word proves no more than the provider checked, and gives nothing before the second factor.

use chrono::TimeDelta;
use reqwest::Method;
use saml_rs::binding::{base64_decode, deflate_raw_decode};

use super::{
    providers::{CONNECTION, OidcProvider, SamlProvider, Traveller, challenge_of, parameter},
    *,
};
use crate::{
    oidc::provider_settings,
    support::idp::{Idp, Jar, request},
};

const AFRESH: &str = "?reauthenticate=true";

struct Stage {
    service: Service,
    oidc: OidcProvider,
    saml: SamlProvider,
    admin: Api,
    owner: Person,
}

impl Stage {
    async fn start() -> Self {
        let (oidc, saml) = (OidcProvider::start().await, SamlProvider::new("rsa:2048").await);
        let service = Service::with(&oidc.settings()).await;
        let (admin, owner) = (service.token(PlatformRole::SuperAdmin).await, service.owner(BO, "Acme").await);
        saml.connect(&admin, owner.organization_id.as_ref().unwrap(), "example.com").await.is(201);
        Self { service, oidc, saml, admin, owner }
    }

    /// `age` is how many seconds ago the provider last prompted the user.
    async fn sign_in(&self, protocol: &str, query: &str, email: &str, age: Option<i64>) -> Reply {
        let who = Traveller { email, authenticated_at: age.map(|age| self.service.now() - TimeDelta::seconds(age)) };
        match protocol {
            "oidc" => self.oidc.sign_in(&self.service, query, who).await,
            _ => self.saml.sign_in(&self.service, query, who).await,
        }
    }

    async fn session(&self, protocol: &str, query: &str, email: &str, age: Option<i64>) -> Api {
        self.service.bearer(self.sign_in(protocol, query, email, age).await.cookie("access_token").unwrap().value())
    }

    async fn members(&self) -> usize {
        self.owner.get(&organization(&self.owner, "/members")).await["members"].as_array().unwrap().len()
    }
}

async fn sensitive(api: &Api) -> Reply {
    api.post("users/me/mfa/totp", json!({})).await
}

#[tokio::test]
async fn a_silent_pass_through_a_provider_is_no_recent_proof() {
    let stage = Stage::start().await;
    for protocol in ["oidc", "saml"] {
        let email = format!("{protocol}@example.com");
        sensitive(&stage.session(protocol, "", &email, None).await).await.is(200);
        for age in [None, Some(601)] {
            sensitive(&stage.session(protocol, "", &email, age).await).await.fails(403, "REAUTH_REQUIRED");
            let refused = stage.sign_in(protocol, AFRESH, &email, age).await;
            assert!(refused.header("location").contains("stale_proof") && refused.cookie("access_token").is_none());
        }
        sensitive(&stage.session(protocol, "", &email, Some(599)).await).await.is(200);
        sensitive(&stage.session(protocol, AFRESH, &email, Some(0)).await).await.is(200);
    }
    for (query, forced) in [("", false), (AFRESH, true)] {
        let sent = stage.service.get(&format!("auth/saml/acme/login{query}")).await;
        let request = base64_decode(&parameter(sent.header("location"), "SAMLRequest").unwrap()).unwrap();
        assert_eq!(
            String::from_utf8(deflate_raw_decode(&request).unwrap()).unwrap().contains("ForceAuthn=\"true\""),
            forced
        );
    }
}

#[tokio::test]
async fn a_real_provider_with_an_open_session_prompts_when_a_proof_is_wanted() {
    let idp = Idp::oidc("").await;
    let service = Service::with(&provider_settings(&idp.url)).await;
    idp.control(json!({"redirect_uri": format!("{}/api/v1/auth/oauth/example/callback", service.url)})).await;
    service.user(ANN).await;
    let mut at_provider = Jar::default();
    for (query, prompts, status) in [("", true, 403), ("", false, 403), (AFRESH, true, 200)] {
        let mut browser = Jar::default();
        let mut next = at_provider
            .follow(&browser.follow(&format!("{}/api/v1/auth/oauth/example{query}", service.url)).await)
            .await;
        assert_eq!(next.starts_with("/interaction/"), prompts, "{query}");
        if prompts {
            let form = request(Method::POST, &format!("{}{next}", idp.url)).form(&[("account", ANN)]);
            let resume = at_provider.send(form).await.is(303);
            next = at_provider.follow(resume.header("location")).await;
        }
        browser.follow(&next).await;
        sensitive(&browser.session(&service)).await.is(status);
    }
}

#[tokio::test]
async fn an_identity_is_linked_and_a_seat_given_only_after_the_second_factor() {
    let stage = Stage::start().await;
    let ann = stage.service.user(ANN).await;
    let (_, codes) = stage.service.enrol_totp(&ann).await;
    for (linked, protocol) in ["oidc", "saml"].into_iter().enumerate() {
        let mfa_token = challenge_of(&stage.sign_in(protocol, "", ANN, Some(0)).await).unwrap();
        assert_eq!((stage.service.events("IDENTITY_LINKED").await.len(), stage.members().await), (linked, 1));

        let answer = json!({"mfa_token": mfa_token, "backup_code": codes[linked]});
        let user = stage.service.post("auth/mfa/verify", answer).await.is(200)["user"].clone();

        assert_eq!(stage.service.events("IDENTITY_LINKED").await.len(), linked + 1);
        assert_eq!(
            user["organization_id"].as_str(),
            stage.owner.organization_id.as_deref().filter(|_| protocol == "saml")
        );
    }
}

#[tokio::test]
async fn a_new_subject_does_not_seat_a_removed_member_again() {
    let stage = Stage::start().await;
    let (ann, moved) = (stage.session("saml", "", ANN, Some(0)).await, "ann.moved@example.com");
    ann.post("users/me/email", json!({"email": moved})).await.is(200);
    let token = stage.service.mailed_token(moved, "confirm_new_address").await;
    let id = ann.post("auth/verify-email", json!({"token": token})).await.is(200).str("user/id");
    stage.owner.delete(&organization(&stage.owner, &format!("/members/{id}"))).await.is(204);

    let user = stage.session("saml", "", moved, Some(0)).await.get("users/me").await.is(200);

    assert_eq!((user.str("user/id"), stage.members().await), (id, 1));
}

#[tokio::test]
async fn a_connection_takes_its_sessions_and_its_waiting_sign_ins_with_it() {
    let stage = Stage::start().await;
    let ann = stage.service.user(ANN).await;
    let (_, codes) = stage.service.enrol_totp(&ann).await;
    let domains = async |domain: &str| stage.admin.patch(CONNECTION, json!({"domains": [domain]})).await.is(200);

    let by_saml = stage.session("saml", "", BO, Some(0)).await;
    domains("example.com").await;
    by_saml.get("auth/check").await.is(200);
    domains("example.org").await;
    by_saml.get("auth/check").await.fails(401, "INVALID_TOKEN");
    domains("example.com").await;

    let by_saml = stage.session("saml", "", BO, Some(0)).await;
    let mfa_token = challenge_of(&stage.sign_in("saml", "", ANN, Some(0)).await).unwrap();
    stage.service.cli(&["saml", "remove", "acme"]).await.ok();
    stage.saml.connect(&stage.admin, stage.owner.organization_id.as_ref().unwrap(), "example.com").await.is(201);

    crate::support::eventually("the node to refuse it", async || {
        (by_saml.get("auth/check").await.status == 401).then_some(())
    })
    .await;
    stage.service.post("auth/mfa/verify", json!({"mfa_token": mfa_token, "backup_code": codes[0]})).await.is(401);
    assert_eq!(stage.members().await, 1);
}

#[tokio::test]
async fn unlinking_a_provider_ends_the_other_sessions_that_began_with_it() {
    let stage = Stage::start().await;
    let (acting, other) = (stage.session("oidc", "", BO, Some(0)).await, stage.session("oidc", "", BO, Some(0)).await);
    let identity = acting.get("users/me/identities").await.str("identities/0/id");
    acting.delete(&format!("users/me/identities/{identity}")).await.is(204);
    for (session, status) in [(&other, 401), (&acting, 200), (&*stage.owner, 200)] {
        session.get("auth/check").await.is(status);
    }
}

#[tokio::test]
async fn a_weak_certificate_is_refused_with_the_reason() {
    let service = Service::start().await;
    let (admin, owner) = (service.token(PlatformRole::SuperAdmin).await, service.owner(BO, "Acme").await);
    let weak = SamlProvider::new("rsa:1024").await;
    let refused =
        weak.connect(&admin, &owner.organization_id.unwrap(), "example.com").await.fails(400, "VALIDATION_ERROR");
    assert!(refused.text.contains("1024 bits") && refused.text.contains("2048"), "{}", refused.text);
}
