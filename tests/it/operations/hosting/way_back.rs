//! Ways back that are odd or long.

use serde_json::json;

use super::*;
use crate::support::{PASSWORD, Service};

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
