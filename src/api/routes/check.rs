//! The route that reverse proxies ask before they let a request through.

use axum::{
    body::Body,
    extract::Request,
    http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Uri, header, request::Parts},
    response::{IntoResponse, Response},
};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use utoipa_axum::routes;

use crate::{
    api::{
        Routes, State,
        auth::bearer,
        cookies,
        error::{ApiError, Result},
    },
    commands::{App, Error, Visit},
    domain::Refusal,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(check))
}

/// Check a session, for a proxy
///
/// Answers with `X-User-Id`, `X-User-Email`, `X-Organization-Id` and `X-User-Role`. The last two are empty rather than
/// absent without an organization, so that they always overwrite what a client sent. It may renew the access cookie.
/// A refusal of a page that the proxy names in `X-Forwarded-Proto`, `-Host` and `-Uri` has the login page in `Location`.
#[utoipa::path(get, path = "/auth/check", tag = "Sessions", security(("bearer" = [])),
    params(("redirect_browsers" = Option<bool>, Query, description = "Answer 302 instead of 401 where there is a `Location`")),
    responses((status = 200, description = "Signed in"), (status = 302, description = "To the login page")))]
async fn check(app: State, request: Request) -> Result<Response> {
    let Parts { headers, uri, .. } = request.into_parts().0;
    let visit = match bearer(&headers) {
        Some(token) => app.visit(Some(token), None).await,
        None => app.visit(cookies::read(&headers, cookies::ACCESS), cookies::read(&headers, cookies::REFRESH)).await,
    };
    let Visit { claims, renewed } = match visit {
        Err(Error::Refused(refusal)) => return Ok(refuse(&app, &headers, &uri, refusal)),
        other => other?,
    };
    let mut response = Response::new(Body::empty());
    response.headers_mut().reserve(12);
    for (name, value) in [
        (HeaderName::from_static("x-user-id"), claims.sub.to_string()),
        (HeaderName::from_static("x-user-email"), claims.email.clone()),
        (
            HeaderName::from_static("x-organization-id"),
            claims.organization_id.map(|id| id.to_string()).unwrap_or_default(),
        ),
        (HeaderName::from_static("x-user-role"), claims.role.map(|role| role.to_string()).unwrap_or_default()),
    ] {
        // From bytes, since an address need not be ASCII.
        let value = HeaderValue::from_bytes(value.as_bytes()).map_err(|_| Refusal::InvalidToken)?;
        response.headers_mut().insert(name, value);
    }
    if let Some(token) = renewed {
        cookies::set_access(&app, response.headers_mut(), &token);
    }
    Ok(response)
}

/// Proxies cannot escape a URL, so the way back to the page is encoded here.
fn refuse(app: &App, headers: &HeaderMap, uri: &Uri, refusal: Refusal) -> Response {
    let mut response = ApiError::from(refusal).into_response();
    let text = |name: &str| headers.get(name)?.to_str().ok();
    let (Some(scheme), Some(host), Some(path)) =
        (text("x-forwarded-proto"), text("x-forwarded-host"), text("x-forwarded-uri"))
    else {
        return response;
    };
    let back = app.safe_redirect(Some(&format!("{scheme}://{host}{path}")));
    let query = back.map(|url| format!("?redirect={}", utf8_percent_encode(&url, NON_ALPHANUMERIC)));
    if text("accept").is_some_and(|types| types.contains("text/html"))
        && let Ok(login) = HeaderValue::try_from(format!("{}/login{}", app.public_url, query.unwrap_or_default()))
    {
        response.headers_mut().insert(header::LOCATION, login);
        // A proxy may pass the page's own query along, so nothing else in it is an error.
        if uri.query().is_some_and(|query| query.split('&').any(|pair| pair == "redirect_browsers=true")) {
            *response.status_mut() = StatusCode::FOUND;
        }
    }
    response
}
