//! The route that reverse proxies ask before they let a request through.

use axum::{
    body::Body,
    extract::Request,
    http::{HeaderName, HeaderValue},
    response::Response,
};
use utoipa_axum::routes;

use crate::{
    api::{Routes, State, auth::bearer, cookies, error::Result},
    commands::Visit,
    domain::Refusal,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(check))
}

/// Check a session, for a proxy
///
/// Answers with `X-User-Id`, `X-User-Email`, `X-Organization-Id` and `X-User-Role`. The last two are empty rather than
/// absent without an organization, so that they always overwrite what a client sent. It may renew the access cookie.
#[utoipa::path(get, path = "/auth/check", tag = "Sessions", security(("bearer" = [])),
    responses((status = 200, description = "Signed in")))]
async fn check(app: State, request: Request) -> Result<Response> {
    let headers = request.into_parts().0.headers;
    let Visit { claims, renewed } = match bearer(&headers) {
        Some(token) => app.visit(Some(token), None).await?,
        None => app.visit(cookies::read(&headers, cookies::ACCESS), cookies::read(&headers, cookies::REFRESH)).await?,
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
        response.headers_mut().insert(name, HeaderValue::try_from(value).map_err(|_| Refusal::InvalidToken)?);
    }
    if let Some(token) = renewed {
        cookies::set_access(&app, response.headers_mut(), &token);
    }
    Ok(response)
}
