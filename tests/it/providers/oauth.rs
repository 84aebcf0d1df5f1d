//! OpenID Connect providers, GitHub and Apple.

use aws_lc_rs::{
    encoding::AsDer,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::Method;
use serde_json::{Value, json};

use super::{FAILED, NAME, land, post_back, warning};
use crate::support::{
    Reply, Service,
    idp::{Idp, Jar, request},
};

const BASKET: &str = "/basket";
const MAILED: &str = "/login?sso_mailed=true&redirect=%2Fbasket";
const SECRET: &str = "the~right+secret";
/// Each provider's name, the path of its issuer at the imitations, and its kind.
const PROVIDERS: [(&str, &str, &str); 12] = [
    ("auth0", "auth0", "oidc"),
    ("okta", "okta", "oidc"),
    ("entra", "entra/common/v2.0", "microsoft"),
    ("entra_v1", "entra_v1/0b7c2f6e-1d0a-4c55-9a51-3f1d2e4c5b6a/", "oidc"),
    ("google", "google", "google"),
    ("keycloak", "keycloak/realms/staff", "oidc"),
    ("adfs", "adfs/adfs", "oidc"),
    ("onelogin", "onelogin/oidc/2", "oidc"),
    ("jumpcloud", "jumpcloud/", "oidc"),
    ("shibboleth", "shibboleth", "oidc"),
    ("apple", "apple", "apple"),
    ("github", "github", "github"),
];

/// The private and the public key, in PEM.
pub fn apple_keys() -> (String, String) {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
    let pem = |label: &str, der: &[u8]| {
        format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", BASE64_STANDARD.encode(der))
    };
    let private = pem("PRIVATE KEY", pair.to_pkcs8v1().unwrap().as_ref());
    (private, pem("PUBLIC KEY", pair.public_key().as_der().unwrap().as_ref()))
}

struct Stage {
    service: Service,
    idp: Idp,
    /// The node that browsers reach.
    base: String,
}

impl Stage {
    async fn start(settings: &[(&str, &str)]) -> Self {
        let (idp, mut service) = tokio::join!(Idp::oauth_imitations(), Service::prepare(&[]));
        let ((private, public), file) = (apple_keys(), service.folder.path().join("AuthKey_KEY1234567.p8"));
        std::fs::write(&file, private).unwrap();
        idp.control(json!({"apple_key": public})).await;
        for (name, path, kind) in PROVIDERS {
            let issuer = format!("{}/{path}", idp.url);
            let credentials = match name {
                "apple" => {
                    vec![
                        ("team_id", "TEAM123456"),
                        ("key_id", "KEY1234567"),
                        ("private_key_file", file.to_str().unwrap()),
                    ]
                }
                _ => vec![("client_secret", SECRET)],
            };
            let usual = [("issuer", issuer.as_str()), ("kind", kind), ("client_id", "tallygate")];
            for (key, value) in usual.into_iter().chain(credentials) {
                service.set(&format!("oidc.{name}.{key}"), value);
            }
        }
        settings.iter().for_each(|(name, value)| service.set(name, value));
        service.restart().await;
        Self { base: service.url.clone(), service, idp }
    }

    async fn begin(&self, jar: &mut Jar, provider: &str) -> String {
        jar.follow(&format!("{}/api/v1/auth/oauth/{provider}?redirect={BASKET}", self.service.url)).await
    }

    /// A new browser, and where it ends up.
    async fn sign_in(&self, provider: &str, person: &Value) -> (Jar, String) {
        let mut jar = Jar::default();
        let at_provider = request(Method::GET, &self.begin(&mut jar, provider).await);
        let back = Reply::to(at_provider.query(&[("person", person.to_string())])).await.is(200);
        let callback = match back["post"] == true {
            true => post_back(&back.str("to"), &back["fields"]).await,
            false => format!("{}?{}", back.str("to"), serde_urlencoded::to_string(&back["fields"]).unwrap()),
        };
        assert!(!callback.contains("Zo%C3%AB"), "a name is in no URL: {callback}");
        let to = land(&mut jar, &self.base, callback).await;
        assert_eq!(jar.is_signed_in(), to == BASKET, "{provider}: {to}");
        (jar, to)
    }

    async fn user(&self, provider: &str, person: &Value) -> Value {
        let (jar, to) = self.sign_in(provider, person).await;
        assert_eq!(to, BASKET, "{provider}: {person}");
        jar.user(&self.service).await
    }

    /// Each case is a provider, what differs from its defaults, and where that leads.
    async fn check(&self, cases: &[(&str, Value, &str)]) {
        for (provider, differences, to) in cases {
            let mut person = differences.clone();
            if person["email"].is_null() {
                person["email"] = format!("{}@example.com", uuid::Uuid::new_v4()).into();
            }
            assert_eq!(self.sign_in(provider, &person).await.1, *to, "{provider}: {differences}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_oauth_provider_signs_in_with_its_default_settings() {
    let stage = Stage::start(&[]).await;
    for (provider, ..) in PROVIDERS {
        let email = format!("{provider}@example.com");
        let person = json!({"email": email});
        if ["entra", "keycloak", "adfs", "onelogin", "shibboleth"].contains(&provider) {
            assert_eq!(stage.sign_in(provider, &person).await.1, MAILED, "{provider} does not verify addresses");
            stage.service.confirm(&email).await;
        }
        let name = match provider {
            "adfs" => "adfs",
            "github" => "zoe-li",
            _ => NAME,
        };
        // Apple sends the name only the first time.
        let (first, second) = (stage.user(provider, &person).await, stage.user(provider, &person).await);
        assert_eq!((&second["id"], &second["email"], &second["name"]), (&first["id"], &json!(email), &json!(name)));

        let asked = stage.begin(&mut Jar::default(), provider).await;
        let offers_a_choice = ["google", "entra", "github"].contains(&provider);
        assert_eq!(asked.contains("&prompt=select_account"), offers_a_choice, "{asked}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn odd_claims_do_no_harm_and_only_the_providers_own_check_of_an_address_counts() {
    let stage = Stage::start(&[]).await;
    let (token, info) = (|claims: Value| json!({"idToken": claims}), |claims: Value| json!({"userinfo": claims}));
    let odd = json!({
        "locale": ["en"], "address": "Main Street 1", "picture": {"url": 1}, "birthdate": 19800101, "gender": false,
        "phone_number_verified": "n/a", "amr": "pwd", "acr": 1, "auth_time": "yesterday", "name": 7, "middle_name": null,
    });
    let no_email = "/login?error=oauth_failed&reason=no_email&redirect=%2Fbasket";
    let cases = [
        ("auth0", token(odd), BASKET),
        ("auth0", token(json!({"email_verified": "True"})), BASKET),
        ("auth0", token(json!({"email_verified": false})), MAILED),
        ("auth0", token(json!({"email_verified": {"value": true}})), MAILED),
        ("okta", info(json!({"email_verified": false})), MAILED),
        ("okta", info(json!({"email": "another@example.com"})), MAILED),
        ("okta", info(json!({"sub": "another"})), MAILED),
        ("entra", token(json!({"xms_edov": true})), MAILED),
        ("entra", token(json!({"email": "a@example.com", "email_verified": true})), MAILED),
        ("entra", token(json!({"email": "b@example.com", "xms_edov": "1"})), BASKET),
        ("entra", token(json!({"preferred_username": "c_example.com#EXT#@contoso.example"})), no_email),
        ("entra", token(json!({"preferred_username": "+15555550100"})), no_email),
        ("entra_v1", token(json!({"xms_edov": false, "email_verified": true})), MAILED),
        ("google", token(json!({"hd": null})), MAILED),
        ("google", token(json!({"hd": null, "email": "d@gmail.com"})), BASKET),
        ("google", token(json!({"email": "e@gmail.com", "email_verified": false})), MAILED),
        ("keycloak", token(json!({"email_verified": true})), BASKET),
        (
            "shibboleth",
            info(json!({"email": null, "preferred_username": "f@example.com", "email_verified": true})),
            MAILED,
        ),
        ("apple", token(json!({"email": null})), no_email),
        ("apple", token(json!({"email_verified": "false"})), MAILED),
        ("apple", json!({"refusal": {"error": "user_cancelled_authorize"}}), FAILED),
    ];
    stage.check(&cases).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn github_gives_only_a_verified_address_that_takes_mail() {
    let stage = Stage::start(&[]).await;
    let address =
        |email: &str, primary: bool, verified: bool| json!({"email": email, "primary": primary, "verified": verified});
    let person = |id: &str, addresses: &[Value]| json!({"id": id, "email": "", "addresses": addresses});
    let victim = stage.service.user("victim@example.com").await;
    let claimed = address(&victim.email, true, false);
    let (_, to) = stage.sign_in("github", &person("1", std::slice::from_ref(&claimed))).await;
    assert_eq!(to, "/login?error=oauth_failed&reason=no_email&redirect=%2Fbasket");
    let user = stage.user("github", &person("1", &[claimed, address("own@example.com", false, true)])).await;
    assert_eq!(user["email"], "own@example.com");
    assert_eq!(stage.user("github", &person("1", &[])).await["id"], user["id"], "the account is kept by its id");

    let several = [address("old@example.com", false, true), address(&victim.email, true, true)];
    assert_eq!(stage.user("github", &person("2", &several)).await["id"], victim.id);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_office_is_let_on_then_told_to_wait_and_named_domains_need_no_mail() {
    let listed = ["onelogin", "adfs", "keycloak"].map(|name| format!("oidc.{name}.verified_domains"));
    let mut settings = vec![("limits.enabled", "true"), ("limits.link_ip", "5/1h")];
    settings.extend(listed.iter().map(|setting| (setting.as_str(), "Staff.example")));
    let stage = Stage::start(&settings).await;
    let at = |email: &str| json!({"email": email});
    let chosen_name = json!({"email": null, "email_verified": null, "preferred_username": "boss@staff.example"});
    let wait = "/login?error=oauth_failed&reason=rate_limited&retry_after=3600&redirect=%2Fbasket";
    let cases = [
        ("onelogin", at("a@example.com"), MAILED),
        ("onelogin", at("b@example.com"), MAILED),
        ("onelogin", at("c@sub.staff.example"), MAILED),
        ("keycloak", at("said-to-be-unverified@staff.example"), MAILED),
        ("keycloak", json!({"idToken": chosen_name, "userinfo": {"email": null}}), MAILED),
        ("onelogin", at("d@example.com"), wait),
        ("onelogin", at("e@staff.example"), BASKET),
        ("adfs", at("f@staff.example"), BASKET),
    ];
    stage.check(&cases).await;
    let page = stage.service.get(wait).await.is(200).text;
    assert!(page.contains("try again in 60 minutes"), "{page}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_oauth_providers_own_error_is_logged_with_the_remedy_and_the_way_back_is_kept() {
    let mut stage = Stage::start(&[]).await;
    let node = stage.service.serve(&[]).await;
    stage.base = node.api.url.clone();
    let refusal = |error: &str, text: &str| json!({"refusal": {"error": error, "error_description": text}});
    let expired = || json!({"secretExpired": true});
    let cases = [
        ("okta", refusal("unauthorized_client", "No such grant"), ["unauthorized_client: No such grant", "code flow"]),
        ("okta", refusal("access_denied", "zoe@example.com is not\nassigned"), ["declined", "is not assigned"]),
        ("okta", refusal("temporarily_unavailable", ""), ["provider_unavailable", "temporarily_unavailable"]),
        ("entra", refusal("invalid_request", "AADSTS50194: Not multi-tenant"), ["AADSTS50194", "the tenant's id"]),
        ("entra", expired(), ["invalid_client: AADSTS7000222: The provided", "make a new one"]),
        ("okta", expired(), ["Invalid value for 'client_id'", "Check client_id"]),
        ("auth0", expired(), ["access_denied: Unauthorized", "Check client_id"]),
        ("keycloak", expired(), ["unauthorized_client: Invalid secret", "client_secret"]),
        ("apple", expired(), ["invalid_client", "team_id"]),
        ("github", expired(), ["incorrect_client_credentials: The secret is incorrect", "Check client_id"]),
        ("github", json!({"addresses": null}), ["Resource not accessible", "permission"]),
        ("auth0", json!({"idToken": {"aud": "another"}}), ["another client", "check client_id"]),
        ("auth0", json!({"idToken": {"aud": ["tallygate", "api"]}}), ["several audiences", "send azp"]),
        ("auth0", json!({"idToken": {"sub": 42}}), ["a number as its sub", "send a string"]),
        ("okta", json!({"userinfoDown": true}), ["provider_unavailable", "userinfo endpoint answered 503"]),
        ("shibboleth", json!({"userinfoSigned": true}), ["application/jwt", "turn that off"]),
    ];
    for (count, (provider, person, words)) in (1..).zip(cases) {
        stage.check(&[(provider, person, FAILED)]).await;
        let logged = warning(&node, count).await;
        assert!(words.iter().all(|word| logged.contains(word)), "{logged}");
        assert!(!logged.contains(SECRET) && !logged.contains('@'), "{logged}");
    }
    node.api.get("auth/oauth/okta/callback?error=invalid_scope").await.is(303);
    node.logged(|line| line["detail"].as_str().is_some_and(|detail| detail.contains("invalid_scope"))).await;

    let mistyped = format!("{}/mistyped", stage.idp.url);
    let node = stage.service.serve(&[("oidc.okta.issuer", &mistyped)]).await;
    assert_eq!(node.api.get("auth/oauth/okta?redirect=/basket").await.header("location"), FAILED);
    let logged = warning(&node, 1).await;
    assert!(logged.contains("404") && logged.contains("Check issuer"), "{logged}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_padded_key_is_read_and_a_missing_key_or_an_issuer_elsewhere_is_named() {
    let mut stage = Stage::start(&[]).await;
    let [padded, keyless, b2c] = ["padded", "authentik", "b2c/policy"].map(|path| format!("{}/{path}", stage.idp.url));
    let issuers = [
        ("oidc.auth0.issuer", padded.as_str()),
        ("oidc.okta.issuer", keyless.as_str()),
        ("oidc.adfs.issuer", b2c.as_str()),
    ];
    issuers.iter().for_each(|(name, value)| stage.service.set(name, value));
    stage.service.restart().await;
    let node = stage.service.serve(&[]).await;
    stage.base = node.api.url.clone();

    stage.check(&[("auth0", json!({}), BASKET), ("okta", json!({}), FAILED)]).await;
    let logged = warning(&node, 1).await;
    assert!(logged.contains("invalid_response") && logged.contains("choose RS256"), "{logged}");

    assert_eq!(node.api.get("auth/oauth/adfs?redirect=/basket").await.header("location"), FAILED);
    let logged = warning(&node, 2).await;
    assert!(logged.contains("calls itself") && logged.contains("Azure AD B2C"), "{logged}");
}

#[tokio::test(flavor = "multi_thread")]
async fn nobody_is_advised_to_allow_the_origin_of_a_providers_form() {
    let service = Service::prepare(&[]).await;
    let node = service.serve(&[]).await;
    for path in ["saml/acme/acs", "oauth/apple/callback"] {
        let post = request(Method::POST, &format!("{}/api/v1/auth/{path}", node.api.url));
        Reply::to(post.header("origin", "https://provider.example").form(&json!({"state": "x"}))).await;
    }
    node.api.header("origin", "https://page.example").get("users/me").await.is(401);

    let hint = node.logged(|line| line["target"] == "tallygate::api::hints").await;
    assert!(hint["message"].as_str().unwrap().contains("https://page.example"), "the first hint is {hint}");
}
