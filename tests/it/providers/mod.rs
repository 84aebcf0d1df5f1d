//! Hosted identity providers with their default settings, against the imitations in `tests/peers`.

mod oauth;
mod saml;
mod settings;

use reqwest::Method;
use serde_json::Value;

use crate::support::{
    Reply, Serving,
    idp::{Jar, request},
};

/// The name that the imitations give everyone.
const NAME: &str = "Zoë 李";
const FAILED: &str = "/login?error=oauth_failed&redirect=%2Fbasket";

/// As a browser posts a provider's form: cross-site, and so with no cookies. Returns where it is sent.
async fn post_back(action: &str, fields: &Value) -> String {
    let post = request(Method::POST, action).header("origin", "https://provider.example").form(fields);
    Reply::to(post.header("sec-fetch-site", "cross-site")).await.is(303).header("location").into()
}

/// Follows redirects until one leaves the API.
async fn land(jar: &mut Jar, base: &str, mut to: String) -> String {
    while let Some(at) = to.find("/api/v1/auth/").filter(|at| !to[..*at].contains('?')) {
        to = jar.follow(&format!("{base}{}", &to[at..])).await;
    }
    to
}

/// The reason and the detail of the warning with this number, counting from 1.
async fn warning(node: &Serving, count: usize) -> String {
    let nth = async || {
        let lines = node.log().into_iter().filter(|line| line["detail"].is_string());
        lines.map(|line| format!("{} {}", line["reason"], line["detail"])).nth(count - 1)
    };
    crate::support::eventually("a warning about the provider", nth).await
}
