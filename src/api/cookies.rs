//! Our cookies. All are HttpOnly, and Secure unless the public URL is plain http, which only loopback may be.

use axum::http::{HeaderMap, HeaderValue, header};
use cookie::{Cookie, SameSite, time::Duration};

use crate::{
    commands::{App, SignedIn},
    config,
    domain::{Secret, Span},
};

pub const ACCESS: &str = "access_token";
pub const REFRESH: &str = "refresh_token";
/// Set by pages. The CSRF token, the CAPTCHA and the notice of a new device hang on it.
pub const BROWSER: &str = "tallygate_browser";

/// Another application's cookie on the same host may hold any bytes, and must not hide ours.
pub fn read<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let pairs = headers.get_all(header::COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs
        .filter_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="))
        .find_map(|value| str::from_utf8(value).ok().filter(|value| !value.is_empty()))
}

/// Adds a `Set-Cookie` header. No seconds clears the cookie.
pub fn set(app: &App, headers: &mut HeaderMap, name: &str, value: &str, seconds: i64) {
    let same_site = match app.settings.cookies.same_site {
        config::SameSite::Strict => SameSite::Strict,
        config::SameSite::Lax => SameSite::Lax,
        config::SameSite::None => SameSite::None,
    };
    let mut cookie = Cookie::build((name, value))
        .http_only(true)
        .path("/")
        .secure(app.public_url.starts_with("https:"))
        .same_site(same_site)
        .max_age(Duration::seconds(seconds));
    if let Some(domain) = app.settings.cookies.domain.as_deref().filter(|_| name == ACCESS || name == REFRESH) {
        cookie = cookie.domain(domain);
    }
    // Our values are base64url, and the domain was checked at start-up.
    if let Ok(value) = HeaderValue::try_from(cookie.to_string()) {
        headers.append(header::SET_COOKIE, value);
    }
}

pub fn set_access(app: &App, headers: &mut HeaderMap, token: &Secret) {
    set(app, headers, ACCESS, token.expose(), app.settings.sessions.access_ttl.as_secs());
}

pub fn set_browser(app: &App, headers: &mut HeaderMap, value: &Secret) {
    set(app, headers, BROWSER, value.expose(), Span::days(400).as_secs());
}

pub fn signed_in(app: &App, signed_in: &SignedIn) -> HeaderMap {
    let mut headers = HeaderMap::new();
    set_access(app, &mut headers, &signed_in.access_token);
    set(app, &mut headers, REFRESH, signed_in.refresh_token.expose(), app.seconds_until(signed_in.refresh_expires_at));
    headers
}

pub fn signed_out(app: &App) -> HeaderMap {
    let mut headers = HeaderMap::new();
    set(app, &mut headers, ACCESS, "", 0);
    set(app, &mut headers, REFRESH, "", 0);
    headers
}
