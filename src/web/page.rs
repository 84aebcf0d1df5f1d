//! What every template needs, and the headers that every page carries.

use std::{convert::Infallible, sync::Arc};

use askama::Template;
use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, HeaderValue, Uri, header, request::Parts},
    response::{Html, IntoResponse, Redirect, Response},
};
use url::{Url, form_urlencoded};

use super::Notice;
use crate::{
    api::{cookies, error::ApiError},
    commands::{App, Error},
    domain::policy::{PasswordPolicy, Registration},
};

/// Answer through `render` or `redirect`, which send the cookies that were gathered here.
pub struct Page {
    pub app: Arc<App>,
    pub uri: Uri,
    pub csrf: String,
    pub notice: Option<Notice>,
    pub toast: Option<Notice>,
    pub cookies: HeaderMap,
    /// Whether to offer SAML.
    pub saml: bool,
    refusal: Option<ApiError>,
}

impl FromRequestParts<Arc<App>> for Page {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Infallible> {
        Ok(Self::new(app, &parts.uri, &parts.headers))
    }
}

impl Page {
    pub fn new(app: &Arc<App>, uri: &Uri, headers: &HeaderMap) -> Self {
        let mut cookies = HeaderMap::new();
        let known = cookies::read(headers, cookies::BROWSER).and_then(|cookie| app.read_browser(cookie));
        let browser = known.unwrap_or_else(|| {
            let (browser, cookie) = app.new_browser();
            cookies::set_browser(app, &mut cookies, &cookie);
            browser
        });
        let csrf = app.csrf_token(browser);
        let mut page = Self {
            app: app.clone(),
            uri: uri.clone(),
            csrf,
            notice: None,
            toast: None,
            cookies,
            saml: false,
            refusal: None,
        };
        page.toast =
            ["verified", "reset", "reset_done", "erased"].into_iter().find(|key| page.flag(key)).and_then(Notice::of);
        page
    }

    /// Whether the query says `name=true`.
    pub fn flag(&self, name: &str) -> bool {
        self.uri.query().unwrap_or_default().split('&').any(|pair| pair.strip_prefix(name) == Some("=true"))
    }

    /// Shows the error on the page, which then answers with the status that the API would give.
    pub fn refuse(&mut self, error: impl Into<ApiError>, email: &str) {
        self.refuse_as(None, error.into(), email);
    }

    /// As `refuse`, with the wording of `key` in place of the error code's.
    pub fn refuse_as(&mut self, key: Option<&str>, error: ApiError, email: &str) {
        let wait = error.retry_at.map_or(60, |until| self.app.seconds_until(until));
        self.notice = Notice::about(key.unwrap_or(error.body.error), &error.body, wait, email);
        self.refusal = Some(error);
    }

    pub fn add_cookies(&mut self, cookies: &HeaderMap) {
        for (name, value) in cookies {
            self.cookies.append(name, value.clone());
        }
    }

    pub fn render(&self, template: impl Template) -> Response {
        let html = match template.render() {
            Ok(html) => html,
            Err(error) => return ApiError::from(Error::Internal(error.to_string())).into_response(),
        };
        let mut response = (self.cookies.clone(), Html(html)).into_response();
        // Without ours, the guard's stricter policy applies.
        if let Ok(policy) = HeaderValue::try_from(self.policy()) {
            response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
        }
        if let Some(error) = &self.refusal {
            *response.status_mut() = error.status;
            response.extensions_mut().insert(error.failure());
        }
        response
    }

    pub fn redirect(&self, to: &str) -> Response {
        (self.cookies.clone(), Redirect::to(to)).into_response()
    }

    /// The request's `redirect` if it is safe, and else nothing.
    pub fn safe(&self, redirect: &str) -> String {
        self.app.safe_redirect(Some(redirect)).unwrap_or_default()
    }

    /// Where a sign-in leads.
    pub fn destination(&self, redirect: &str) -> String {
        self.app.safe_redirect(Some(redirect)).unwrap_or_else(|| self.app.settings.ui.after_login_url.clone())
    }

    /// `path`, carrying `redirect` along if there is one.
    pub fn link(&self, path: &str, redirect: &str) -> String {
        match redirect {
            "" => path.into(),
            _ => format!("{path}{}redirect={}", if path.contains('?') { '&' } else { '?' }, encode(redirect)),
        }
    }

    pub fn name(&self) -> &str {
        &self.app.settings.ui.name
    }

    pub fn logo_url(&self) -> &str {
        self.app.settings.ui.logo_url.as_deref().unwrap_or("/assets/logo.svg")
    }

    /// The host and the project's key.
    pub fn posthog(&self) -> Option<(&str, &str)> {
        let ui = &self.app.settings.ui;
        Some((&ui.posthog_host, ui.posthog_key.as_deref()?))
    }

    pub fn passwords(&self) -> &PasswordPolicy {
        &self.app.settings.passwords
    }

    pub fn registration_open(&self) -> bool {
        self.app.settings.accounts.registration == Registration::Open
    }

    pub fn is_at(&self, path: &str) -> bool {
        self.uri.path() == path
    }

    /// Browsers hold a form's redirects to `form-action` too, so it lists wherever a sign-in may lead.
    fn policy(&self) -> String {
        let origin = |url: &str| {
            Url::parse(url).map(|url| format!(" {}", url.origin().ascii_serialization())).unwrap_or_default()
        };
        let settings = &self.app.settings;
        let onward: String =
            settings.http.allowed_origins.iter().chain([&settings.ui.after_login_url]).map(|url| origin(url)).collect();
        let (logo, posthog) =
            (origin(self.logo_url()), self.posthog().map(|(host, _)| origin(host)).unwrap_or_default());
        format!(
            "default-src 'self'; img-src 'self' data:{logo}; connect-src 'self'{posthog}; form-action 'self'{onward}; \
             object-src 'none'; base-uri 'none'; frame-ancestors 'none'"
        )
    }
}

/// For a value in a query.
pub fn encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
