//! The way back to the application: in mailed links, through the API, and on the account pages.

use serde_json::json;

use super::{Browser, EMAIL};
use crate::support::{PASSWORD, Service};

const APP: &str = "https://app.example";
const BASKET: &str = "https://app.example/basket/7";

async fn service() -> Service {
    Service::with(&[("http.allowed_origins", APP)]).await
}

#[tokio::test]
async fn the_api_hands_back_the_redirect_that_a_link_was_asked_for_with() {
    let service = service().await;
    let form = json!({"email": EMAIL, "password": PASSWORD, "name": "Ann", "company_name": "Acme", "redirect": BASKET});
    service.post("auth/register", form).await.is(201);
    let token = service.mailed_token(EMAIL, "confirm").await;
    let confirmed = service.post("auth/verify-email", json!({"token": token})).await.is(200);
    assert_eq!(confirmed["redirect"], BASKET);

    let owner = service.bearer(&confirmed.str("access_token"));
    let invitations = format!("organizations/{}/invitations", confirmed.str("user/organization_id"));
    let member = service.user("member@example.com").await;
    for email in ["member@example.com", "new@example.com"] {
        owner.post(&invitations, json!({"email": email, "role": "agent", "redirect": BASKET})).await.is(201);
    }
    let token = service.mailed_token("member@example.com", "invitation").await;
    assert_eq!(member.post("invitations/accept", json!({"token": token})).await.is(200)["redirect"], BASKET);
    let token = service.mailed_token("new@example.com", "invitation").await;
    let form = json!({"email": "new@example.com", "password": PASSWORD, "name": "Bo", "invitation_token": token});
    assert_eq!(service.post("auth/register", form).await.is(201)["redirect"], BASKET);

    let long = format!("{BASKET}?q={}", "x".repeat(5000));
    for (asked, handed_back) in
        [(BASKET, json!(BASKET)), (&long, json!(BASKET)), ("https://elsewhere.example/", json!(null))]
    {
        service.post("auth/forgot-password", json!({"email": EMAIL, "redirect": asked})).await.is(200);
        let token = service.mailed_token(EMAIL, "reset").await;
        let reply = service.post("auth/reset-password", json!({"token": token, "new_password": PASSWORD})).await;
        assert_eq!(reply.is(200)["redirect"], handed_back);
    }
}

#[tokio::test]
async fn nobody_can_put_words_in_a_mail_or_change_where_its_link_leads() {
    let service = service().await;
    service.user(EMAIL).await;
    let mut tokens = Vec::new();
    for redirect in ["/call-this-number", BASKET] {
        service.post("auth/forgot-password", json!({"email": EMAIL, "redirect": redirect})).await.is(200);
        tokens.push(service.mailed_token(EMAIL, "reset").await);
    }
    assert!(service.mail(EMAIL, "reset").await.iter().all(|mail| !mail.mail.text.contains("call-this-number")));
    for forged in [format!("{}{}", &tokens[0][..86], &tokens[1][86..]), format!("{}A", tokens[0])] {
        service.post("auth/validate-reset-token", json!({"token": forged})).await.fails(400, "INVALID_TOKEN");
    }
}

#[tokio::test]
async fn forms_with_no_script_lead_back_after_a_resend_and_after_a_reset_that_signs_in() {
    let service = Service::with(&[("http.allowed_origins", APP), ("accounts.sign_in_after_reset", "true")]).await;
    service.register(EMAIL).await.is(201);
    let browser = Browser::open(&service).await;
    for (ask, kind, spend) in [
        ("/verify-email/resend", "confirm", "/verify-email"),
        ("/forgot-password", "reset", "/reset-password"),
        ("/magic-link", "magic_link", "/magic-link/verify"),
    ] {
        browser.post(ask, &[("email", EMAIL), ("redirect", BASKET)]).await.is(200);
        let token = service.mailed_token(EMAIL, kind).await;
        let fields = [("token", token.as_str()), ("new_password", PASSWORD), ("confirm_password", PASSWORD)];
        assert_eq!(browser.post(spend, &fields).await.is(303).header("location"), BASKET, "{kind}");
        let spent = browser.post(spend, &fields).await.is(200).text;
        assert!(
            spent.contains("This link has expired") && spent.contains("redirect=https%3A%2F%2Fapp.example%2Fbasket")
        );
    }
}

#[tokio::test]
async fn the_account_pages_link_to_the_page_that_was_left_and_to_no_other_site() {
    let mut service = service().await;
    let cookie = format!("access_token={}", service.user(EMAIL).await.access_token);
    let link = async |service: &Service, query: &str, referrer: &str, remembered: &str| {
        let browser = service.header("cookie", format!("{cookie}; tallygate_way_back={remembered}"));
        let page = browser.header("referer", referrer).get(&format!("/settings/security{query}")).await.is(200).text;
        let (before, _) = page.split_once("Back to the application")?;
        before.rsplit_once("<a ")?.1.split('"').nth(3).map(String::from)
    };
    let (own_form, kept) = (format!("{}/verify-email/resend", service.url), "https%3A%2F%2Fapp.example%2Fbasket%2F7");
    for (query, referrer, remembered, expected) in [
        ("", "", "", None),
        ("?redirect=https://app.example/basket/7", "", "", Some(BASKET)),
        ("?redirect=/reports", "", kept, Some("/reports")),
        ("?redirect=/dashboard", "", "", None),
        ("", "https://app.example/", "", Some("https://app.example/")),
        ("", "https://app.example/", kept, Some(BASKET)),
        ("", &own_form, "", None),
        ("?redirect=https://elsewhere.example", "https://elsewhere.example/", "javascript%3Aalert(1)", None),
    ] {
        assert_eq!(link(&service, query, referrer, remembered).await.as_deref(), expected, "{query} {referrer}");
    }
    service.set("ui.after_login_url", "https://app.example/home");
    service.restart().await;
    assert_eq!(link(&service, "", "", "").await.as_deref(), Some("https://app.example/home"));
}
