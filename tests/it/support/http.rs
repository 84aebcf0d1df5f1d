//! A client of one node. It keeps no cookies and follows no redirects.

use std::{ops::Index, sync::LazyLock};

use reqwest::{
    Client, Method, RequestBuilder,
    header::{HeaderMap, HeaderName, HeaderValue},
};
use serde_json::Value;

#[derive(Clone)]
pub struct Api {
    pub url: String,
    pub headers: HeaderMap,
}

/// Indexes into its JSON body.
#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub body: Value,
}

impl Api {
    pub fn new(url: &str) -> Self {
        Self { url: url.into(), headers: HeaderMap::new() }
    }

    pub fn header(&self, name: &'static str, value: impl AsRef<[u8]>) -> Self {
        let mut api = self.clone();
        api.headers.insert(HeaderName::from_static(name), HeaderValue::from_bytes(value.as_ref()).unwrap());
        api
    }

    pub fn bearer(&self, token: &str) -> Self {
        self.header("authorization", format!("Bearer {token}"))
    }

    pub fn ip(&self, ip: &str) -> Self {
        self.header("x-forwarded-for", ip)
    }

    /// A path with no leading slash is under `/api/v1`.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        // Each test has its own runtime, so no connection may be kept for the next.
        static CLIENT: LazyLock<Client> = LazyLock::new(|| {
            let builder = Client::builder().no_proxy().tls_certs_only([]).pool_max_idle_per_host(0);
            builder.redirect(reqwest::redirect::Policy::none()).build().unwrap()
        });
        let prefix = if path.starts_with('/') { "" } else { "/api/v1/" };
        CLIENT.request(method, format!("{}{prefix}{path}", self.url)).headers(self.headers.clone())
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::POST, path).json(&body)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::PATCH, path).json(&body)).await
    }
}

impl Reply {
    pub async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = response.text().await.unwrap();
        Self { status, headers, body: serde_json::from_str(&text).unwrap_or_default(), text }
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    #[track_caller]
    pub fn fails(self, status: u16, code: &str) -> Self {
        assert_eq!((self.status, self["error"].as_str()), (status, Some(code)), "{}", self.text);
        self
    }

    /// The text at a path such as `user/id`.
    #[track_caller]
    pub fn str(&self, path: &str) -> String {
        let found = self.body.pointer(&format!("/{path}")).and_then(Value::as_str);
        found.unwrap_or_else(|| panic!("no {path} in {}", self.text)).into()
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_else(|| panic!("no {name} in {:?}", self.headers)).to_str().unwrap()
    }

    pub fn cookie(&self, name: &str) -> Option<cookie::Cookie<'static>> {
        let all = self.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap().to_owned());
        all.map(|line| cookie::Cookie::parse(line).unwrap()).find(|cookie| cookie.name() == name)
    }
}

impl Index<&str> for Reply {
    type Output = Value;

    fn index(&self, key: &str) -> &Value {
        &self.body[key]
    }
}
