//! The first mistakes of setting up an application are named, to the SDK and in the log.

use axum::{Router, response::Html};

use super::application;
use crate::{browser::run_prepared, support::Service};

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

#[tokio::test(flavor = "multi_thread")]
async fn in_a_browser_the_sdk_names_each_mistake_and_stops() {
    // The first example of docs/sdk.md, with its address of Tallygate in the query.
    let page = r#"<!doctype html><title>Shop</title><h1>loading</h1><script type="module">
        const baseUrl = new URLSearchParams(location.search).get("base");
        const { createAuth } = await import(`${baseUrl}/sdk/tallygate.js`);
        const auth = (window.auth = createAuth(location.pathname === "/no-base" ? {} : { baseUrl }));
        auth.subscribe(({ status }) => (document.querySelector("h1").textContent = status));
        try {
            if (!(await auth.start())) location.assign(auth.loginUrl());
        } catch (error) {
            document.body.append(`${error.code}: ${error.message}`);
        }
    </script>"#;
    let shop = application(Router::new().fallback(async move || Html(page))).await;
    let allowed = shop.url.replace("127.0.0.1", "localhost");
    run_prepared("mistakes", &[("http.allowed_origins", &allowed)], async |_| vec![("SHOP_URL", shop.url.clone())])
        .await;
}
