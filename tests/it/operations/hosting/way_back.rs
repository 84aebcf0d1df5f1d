//! Ways back that are odd or long.

use reqwest::Method;
use serde_json::json;

use super::*;
use crate::{
    oidc::provider_settings,
    support::{
        PASSWORD, Service,
        idp::{Idp, Jar, request},
    },
};

const APP: &str = "https://app.example.com";

#[tokio::test]
async fn an_odd_or_long_way_back_is_kept_and_one_to_another_host_is_not() {
    let service = Service::with(&[("http.allowed_origins", APP)]).await;
    let app = service.app();
    let (chinese, escaped) = (format!("/s?q={}", "李".repeat(680)), format!("/s?q={}", "%E6%9D%8E".repeat(680)));
    for (typed, kept) in [
        (r"/files?path=C:\Users\ann", r"/files?path=C:\Users\ann"),
        (r"/#/find/a\b", r"/#/find/a\b"),
        ("/a b?q=\"x\"&r=100%", "/a%20b?q=%22x%22&r=100%"),
        ("/a%2Fb?q=%c3%a9%C3%A9%FF%C2%85%26|{}[]", "/a%2Fb?q=%c3%a9%C3%A9%FF%C2%85%26|{}[]"),
        (chinese.as_str(), escaped.as_str()),
    ] {
        for origin in ["", APP] {
            let (typed, kept) = (format!("{origin}{typed}"), Some(format!("{origin}{kept}")));
            assert_eq!(app.safe_redirect(Some(&typed)), kept);
            // Each step of a sign-in checks it again.
            assert_eq!(app.safe_redirect(kept.as_deref()), kept);
            assert_eq!(app.safe_redirect(app.redirect_for_cookie(Some(&typed)).as_deref()), kept);
            assert_eq!(app.safe_redirect(way_back(&app.login_url(Some(&typed))).as_deref()), kept);
        }
    }
    for other in [
        r"/\example.org",
        r"/\example.org?a",
        r"/a/..\/example.org",
        r"https://app.example.com\@example.org",
        r"https://example.org?\@app.example.com",
        "https://:secret@app.example.com/",
        "/\t/example.org",
        "/.//example.org",
    ] {
        assert_eq!(app.safe_redirect(Some(other)), None, "{other}");
    }

    service.user(ANN).await;
    let long = format!("{APP}/report?state={}", "a".repeat(7500));
    let reply = service.post("auth/login", json!({"email": ANN, "password": PASSWORD, "redirect": long})).await;
    assert_eq!(reply.is(200).str("redirect"), long);
    // Where the whole does not fit, the page alone does.
    assert_eq!(app.redirect_for_cookie(Some(&long)), Some(format!("{APP}/report")));
    assert_eq!(way_back(&app.login_url(Some(&long))), Some(format!("{APP}/report")));
    assert_eq!(app.redirect_for_cookie(Some(&format!("/r?{}", "\\".repeat(2000)))), Some("/r".into()));
}

#[tokio::test(flavor = "multi_thread")]
async fn single_sign_on_under_a_path_keeps_a_long_way_back_in_cookies_that_a_browser_accepts() {
    let (idp, public) = (Idp::oidc("").await, "https://example.com/auth");
    let service = Service::with(&[&provider_settings(&idp.url)[..], &[("http.public_url", public)]].concat()).await;
    idp.control(json!({"redirect_uri": format!("{public}/api/v1/auth/oauth/example/callback")})).await;
    let node = format!("{}/auth", service.url);
    service.user(ANN).await;
    let long = format!("/s?path=C:\\x&q={}", "%E6%9D%8E".repeat(755));

    // An address that the provider does not vouch for makes the largest cookie: it also holds the provider's answer.
    // Beside a very long one, only the page is kept.
    let cases = [("bo@example.com", true, 15, long.as_str()), (ANN, false, 1, long.as_str()), (ANN, false, 15, "/s")];
    for (email, verified, size, kept) in cases {
        let mut browser = Jar::default();
        let start = request(Method::GET, &format!("{node}/api/v1/auth/oauth/example")).query(&[("redirect", &long)]);
        let sent = browser.send(start).await.is(303);
        let line = sent.header("set-cookie");
        assert!(line.len() <= 4096 && line.contains("Path=/auth/api/v1/auth"), "{line}");

        let account = json!({"sub": email.repeat(size), "email": email, "email_verified": verified, "name": "李".repeat(6 * size)});
        let mut at_provider = Jar::default();
        let form = format!("{}{}", idp.url, at_provider.follow(sent.header("location")).await);
        let resume = at_provider.send(request(Method::POST, &form).form(&[("account", account.to_string())])).await;
        let back = at_provider.follow(resume.header("location")).await.replace(public, &node);
        let mut landed = browser.send(request(Method::GET, &back)).await.is(303);
        assert!(landed.headers.get_all("set-cookie").iter().all(|line| line.len() <= 4096));
        if !verified {
            assert!(landed.header("location").starts_with("/auth/login?sso_mailed=true"));
            let token = json!({"token": service.mailed_token(ANN, "magic_link").await});
            let signed_in = browser.send(service.request(Method::POST, "auth/magic-link/verify").json(&token)).await;
            landed = browser.send(service.request(Method::GET, &signed_in.is(200).str("redirect"))).await.is(303);
        }
        assert_eq!(landed.header("location"), kept);
        assert_eq!(browser.user(&service).await["email"], email);
    }
}
