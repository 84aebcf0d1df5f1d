//! The first mistakes of setting up an application are named, to the SDK and in the log.

use crate::support::Service;

#[tokio::test]
async fn an_origin_that_cannot_work_is_named_with_its_remedy_and_logged_once() {
    let service = Service::prepare(&[("http.allowed_origins", "http://localhost:3000")]).await;
    let node = service.serve(&[]).await;
    let from = |origin: &str, site: &str| node.api.header("origin", origin).header("sec-fetch-site", site);

    from("http://localhost:3000", "same-site").get("/sdk/diagnosis").await.is(204);
    for (page, code, remedy) in [
        (from("http://127.0.0.1:5173", "same-site"), "ORIGIN_NOT_ALLOWED", "ALLOWED_ORIGINS=http://127.0.0.1:5173"),
        (from("null", "cross-site"), "ORIGIN_NOT_ALLOWED", "Serve it over HTTP"),
        (from("http://localhost:3000", "cross-site"), "CROSS_SITE", "Use one host name"),
    ] {
        let reply = page.get("/sdk/diagnosis").await.fails(403, code);
        assert!(reply.header("access-control-allow-origin") == "*" && reply.str("message").contains(remedy));
        page.get("users/me").await.is(401);
        page.get("users/me").await.is(401);
    }
    node.api.get("/login?redirect=http://127.0.0.1:4200/basket?secret").await.is(200);

    node.logged(|line| line["message"].as_str().is_some_and(|text| text.ends_with("=http://127.0.0.1:4200"))).await;
    let hints: Vec<_> = node.log().into_iter().filter(|line| line["target"] == "tallygate::api::hints").collect();
    assert_eq!(hints.len(), 4, "{hints:?}");
}
