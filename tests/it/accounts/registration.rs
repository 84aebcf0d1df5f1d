//! Making an account, under each of the settings that govern it.

use super::*;
use crate::support::Person;

#[tokio::test]
async fn an_account_signs_in_only_once_its_address_is_confirmed() {
    let service = Service::start().await;
    let made = service.register(ANN).await.is(201);
    assert_eq!(made["user"]["email_verified"], false);
    assert!(made["access_token"].is_null() && made.cookie("access_token").is_none());
    service.login(ANN, WRONG).await.fails(401, "INVALID_CREDENTIALS");
    service.login(ANN, PASSWORD).await.fails(403, "EMAIL_NOT_VERIFIED");

    assert_eq!(follow(&service, ANN, "confirm").await["user"]["email_verified"], true);

    service.advance(5);
    assert_eq!(service.login(ANN, PASSWORD).await.is(200)["user"]["last_login_at"], json!(service.now()));
    service.post("auth/resend-verification", json!({"email": ANN})).await.is(200);
    assert_eq!(service.mail(ANN, "confirm").await.len(), 2, "a confirmed address is sent no more links");
}

#[tokio::test]
async fn registering_signs_in_where_confirmation_is_optional() {
    let service = Service::with(&[CONFIRMATION_OPTIONAL]).await;
    let made = service.register(ANN).await.is(201);
    assert_eq!(made.cookie("access_token").unwrap().value(), made.str("access_token"));
    let ann = Person::new(&service, &made);
    service.sign_in(ANN).await;
    service.confirm(ANN).await;
    assert_eq!(ann.get("users/me").await.is(200)["user"]["email_verified"], true);
}

#[tokio::test]
async fn every_spelling_of_an_address_is_one_account() {
    let service = Service::with(&[CONFIRMATION_OPTIONAL]).await;
    let available = async |email| service.post("auth/email-available", json!({"email": email})).await.is(200);
    for (first, second) in
        [("Ann@Example.com", " ann@example.com "), ("ann@bücher.example.com", "ann@xn--bcher-kva.example.com")]
    {
        assert_eq!(available(second).await["available"], true);
        let id = service.register(first).await.is(201).str("user/id");
        assert_eq!(available(second).await["available"], false);
        service.register(second).await.fails(409, "EMAIL_EXISTS");
        assert_eq!([service.sign_in(first).await.id, service.sign_in(second).await.id], [id.as_str(); 2]);
    }
}

#[tokio::test]
async fn of_many_registrations_of_one_address_at_once_one_succeeds() {
    let mut service = Service::start().await;
    let other = service.add_node().await;
    let form = json!({"email": ANN, "password": PASSWORD, "name": "Ann"});
    let replies = at_once([&service, &other], "auth/register", vec![form; 10]).await;
    assert_eq!((count(&replies, 201), count(&replies, 409)), (1, 9));
    assert_eq!(service.mail(ANN, "confirm").await.len(), 1);
}

#[tokio::test]
async fn bad_text_is_refused_by_field_and_stalls_nothing() {
    let service = Service::start().await;
    let register = async |email: &str, name: &str| {
        service.post("auth/register", json!({"email": email, "password": PASSWORD, "name": name})).await
    };
    for email in
        ["", "ann", "ann@example", "a\0nn@example.com", "ann@exa\0mple.com", "ann@example.com\r\nBcc: x@example.com"]
    {
        register(email, "Ann").await.fails(400, "INVALID_EMAIL_FORMAT");
        service.login(email, PASSWORD).await.fails(400, "INVALID_EMAIL_FORMAT");
    }
    for name in ["", " ", "A\0nn", "Ann\nLee", &"李".repeat(101)] {
        assert!(register(ANN, name).await.fails(400, "VALIDATION_ERROR")["errors"]["name"].is_string());
    }
    assert_eq!(register(ANN, &"李".repeat(100)).await.is(201)["user"]["name"], "李".repeat(100));
    let parts = json!({"email": "zoe@example.com", "password": PASSWORD, "first_name": "Zoë", "last_name": "O'Neil"});
    assert_eq!(service.post("auth/register", parts).await.is(201)["user"]["name"], "Zoë O'Neil");
    assert_eq!(recorded(&service, "USER_REGISTERED", "email").await, [ANN, "zoe@example.com"]);
}

#[tokio::test]
async fn terms_must_be_accepted_where_the_operator_has_some() {
    let service = Service::with(&[("ui.terms_url", "/terms")]).await;
    assert!(service.register(ANN).await.fails(400, "VALIDATION_ERROR")["errors"]["terms_accepted"].is_string());
    let form = json!({"email": ANN, "password": PASSWORD, "name": "Ann", "terms_accepted": true});
    service.post("auth/register", form).await.is(201);
}

#[tokio::test]
async fn invite_only_admits_the_invited_and_tells_nobody_who_has_an_account() {
    let mut service = Service::start().await;
    service.owner(ANN, "Example").await;
    service.set("accounts.registration", "invite_only");
    service.restart().await;
    let (owner, invited) = (service.sign_in(ANN).await, "bo@example.com");
    let invitations = format!("organizations/{}/invitations", owner.organization_id.as_ref().unwrap());
    owner.post(&invitations, json!({"email": invited, "role": "viewer"})).await.is(201);
    let token = service.mailed_token(invited, "invitation").await;
    let form = |email| json!({"email": email, "password": PASSWORD, "name": "Bo", "invitation_token": token});

    for email in [ANN, NOBODY] {
        service.register(email).await.fails(403, "FORBIDDEN");
        service.post("auth/email-available", json!({"email": email})).await.fails(403, "FORBIDDEN");
        service.post("auth/register", form(email)).await.fails(403, "FORBIDDEN");
    }
    assert_eq!(service.post("auth/register", form(invited)).await.is(201)["user"]["email_verified"], true);
}

#[tokio::test]
async fn whoever_registered_anothers_address_loses_it_to_its_owner() {
    let service = Service::with(&[CONFIRMATION_OPTIONAL]).await;
    for proof in ["magic_link", "reset", "disown"] {
        let (email, elsewhere) = (format!("{proof}@example.com"), format!("{proof}@example.org"));
        let squatter = Person::new(&service, &service.register(&email).await.is(201));
        service.enrol_totp(&squatter).await;
        let pending = challenge(&service, &email).await;
        squatter.post("users/me/email", json!({"email": elsewhere})).await.is(200);

        if proof == "disown" {
            service.post("auth/disown", json!({"token": service.mailed_token(&email, "confirm").await})).await.is(200);
        } else {
            follow(&service, &email, proof).await;
        }

        squatter.get("users/me").await.fails(401, "INVALID_TOKEN");
        service.login(&email, PASSWORD).await.fails(401, "INVALID_CREDENTIALS");
        answer(&service, &pending, "totp_code", "000000").await.fails(401, "TOKEN_EXPIRED");
        let moving = service.mailed_token(&elsewhere, "confirm_new_address").await;
        spend(&service, "confirm", &moving).await.fails(410, "TOKEN_EXPIRED");
        let owner = follow(&service, &email, "magic_link").await;
        assert_eq!((&owner["user"]["mfa_enabled"], &owner["user"]["email_verified"]), (&json!(false), &json!(true)));
    }
}
