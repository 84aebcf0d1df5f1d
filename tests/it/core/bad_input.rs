//! Bad input gets an error in the API's format that names the cause.

use reqwest::Method;
use serde_json::json;
use tallygate::domain::PlatformRole;

use crate::support::{PASSWORD, Reply, Service};

#[tokio::test]
async fn a_bad_body_is_named() {
    let service = Service::start().await;
    let send = async |media_type: &str, body: Vec<u8>| {
        Reply::to(service.request(Method::POST, "auth/login").header("content-type", media_type).body(body)).await
    };
    for body in [&b"{"[..], b"[]", b"null", b"{\"email\": \"\xff\"}", b"{\"email\": \"\\ud800\"}", &[b'['; 10_000]] {
        assert!(
            send("application/json", body.into()).await.fails(400, "VALIDATION_ERROR")["errors"]["body"].is_string()
        );
    }
    send("text/plain", b"{}".into()).await.fails(415, "UNSUPPORTED_MEDIA_TYPE");
    for (field, body) in [
        ("password", json!({"email": "ann@example.com"})),
        ("password", json!({"email": "ann@example.com", "password": ""})),
        ("email", json!({"email": 7, "password": "x"})),
        ("remember_me", json!({"email": "ann@example.com", "password": "x", "remember_me": "yes"})),
    ] {
        let reply = service.post("auth/login", body).await.fails(400, "VALIDATION_ERROR");
        assert!(reply["errors"][field].is_string(), "{}", reply.text);
    }
    for (field, value) in [("name", " "), ("company_name", "a\nb"), ("gst_number", "12345")] {
        let mut form =
            json!({"email": "ann@example.com", "password": PASSWORD, "name": "Ann", "company_name": "Example"});
        form[field] = value.into();
        assert!(service.post("auth/register", form).await.fails(400, "VALIDATION_ERROR")["errors"][field].is_string());
    }
    assert!(service.events("USER_REGISTERED").await.is_empty());
}

#[tokio::test]
async fn a_bad_route_or_query_is_named() {
    let service = Service::start().await;
    service.get("nothing").await.fails(404, "NOT_FOUND");
    service.get("auth/login").await.fails(405, "METHOD_NOT_ALLOWED");
    service.get("ws").await.fails(400, "VALIDATION_ERROR");
    service.user("ann@example.com").await.delete("users/me/sessions/%ff").await.fails(404, "NOT_FOUND");
    let auditor = service.token(PlatformRole::Auditor).await;
    for query in [
        "limit=0",
        "limit=1001",
        "after=x",
        "user_id=7",
        "ip=1.2.3",
        "type=NOPE",
        "from=soon",
        "order=up",
        "reason=wrong_pasword",
    ] {
        let reply = auditor.get(&format!("audit/events?{query}")).await.fails(400, "VALIDATION_ERROR");
        assert!(reply["errors"][query.split('=').next().unwrap()].is_string(), "{}", reply.text);
    }
}

#[tokio::test]
async fn the_reference_page_shows_every_operation_of_the_openapi_document() {
    let service = Service::start().await;
    let (document, page) = (service.get("/openapi.json").await.is(200), service.get("/docs").await.is(200).text);
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.contains_key("/api/v1/auth/login") && page.contains("remember_me"));
    for (path, operations) in paths {
        for operation in operations.as_object().unwrap().values() {
            assert!(page.contains(&format!("id=\"{}\"", operation["operationId"].as_str().unwrap())), "{path}");
        }
    }
    for reference in document.text.split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.body.pointer(pointer).is_some(), "{pointer} is not defined");
    }
}
