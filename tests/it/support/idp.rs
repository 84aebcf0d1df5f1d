//! Identity providers on loopback, and enough of a browser to visit them.

use std::{collections::BTreeMap, process::Stdio};

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use super::{Api, Reply, tool};

pub const FAILED: &str = "/login?error=oauth_failed";

/// One of the programs in `tests/peers`. It ends when this is dropped.
pub struct Idp {
    pub url: String,
    _running: (Child, TempDir),
}

impl Idp {
    /// `path` is that of the issuer.
    pub async fn oidc(path: &str) -> Self {
        let mut node = Command::from(tool("node"));
        node.args(["--import", "tsx", "tests/peers/oidc_provider.ts", path]);
        Self::start(node, TempDir::new().unwrap()).await
    }

    pub async fn oauth_imitations() -> Self {
        let mut node = Command::from(tool("node"));
        node.args(["--import", "tsx", "tests/peers/oauth_imitations.ts"]);
        Self::start(node, TempDir::new().unwrap()).await
    }

    pub async fn saml() -> Self {
        Self::python("saml_idp.py").await
    }

    /// Its `metadata` takes a vendor's name.
    pub async fn saml_imitations() -> Self {
        Self::python("saml_imitations.py").await
    }

    async fn python(script: &str) -> Self {
        let (mut python, folder) = (Command::from(tool("python")), TempDir::new().unwrap());
        python.args(["-B", "-W", "ignore", &format!("{}/tests/peers/{script}", env!("CARGO_MANIFEST_DIR"))]);
        python.current_dir(&folder);
        Self::start(python, folder).await
    }

    async fn start(mut command: Command, folder: TempDir) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        let url = loop {
            let line = lines.next_line().await.unwrap().expect("the provider did not start; run scripts/setup");
            if let Ok(ready) = serde_json::from_str::<Value>(&line) {
                break ready["url"].as_str().unwrap().to_owned();
            }
        };
        Self { url, _running: (child, folder) }
    }

    pub async fn control(&self, change: Value) {
        Api::new(&self.url).post("/control", change).await.is(200);
    }

    /// The SAML provider's metadata, with the certificate of the key that has this name.
    pub async fn metadata(&self, key: &str) -> String {
        Api::new(&self.url).get(&format!("/metadata/{key}")).await.is(200).text
    }
}

/// A jar of cookies for one site. It follows no redirects.
#[derive(Clone, Default)]
pub struct Jar(pub BTreeMap<String, String>);

/// A request to a whole URL.
pub fn request(method: Method, url: &str) -> RequestBuilder {
    let url = url::Url::parse(url).unwrap();
    Api::new(&url[..url::Position::BeforePath]).request(method, &url[url::Position::BeforePath..])
}

impl Jar {
    pub async fn send(&mut self, request: RequestBuilder) -> Reply {
        let pairs: Vec<_> = self.0.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let reply = Reply::to(request.header("cookie", pairs.join("; "))).await;
        for line in reply.headers.get_all("set-cookie") {
            let cookie = cookie::Cookie::parse(line.to_str().unwrap()).unwrap();
            self.0.insert(cookie.name().into(), cookie.value().into());
        }
        self.0.retain(|_, value| !value.is_empty());
        reply
    }

    /// Where the URL redirects to.
    pub async fn follow(&mut self, url: &str) -> String {
        self.send(request(Method::GET, url)).await.is(303).header("location").into()
    }

    /// A client of the session in this jar.
    #[track_caller]
    pub fn session(&self, api: &Api) -> Api {
        api.bearer(self.0.get("access_token").expect("the browser is not signed in"))
    }

    pub async fn user(&self, api: &Api) -> Value {
        self.session(api).get("users/me").await.is(200)["user"].clone()
    }

    pub fn is_signed_in(&self) -> bool {
        self.0.contains_key("access_token")
    }

    /// Answers the challenge that `/login/verify` would show.
    pub async fn answer_challenge(&self, api: &Api, totp_code: &str) -> Reply {
        let token = self.0["tallygate_challenge"].split(':').next();
        api.post("auth/mfa/verify", json!({"mfa_token": token, "totp_code": totp_code})).await
    }
}
