//! The routes of SAML.

use axum::{
    extract::Request,
    http::{HeaderMap, header},
    response::{IntoResponse, Redirect, Response},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Arrival, Onward, Return, depart, fail};
use crate::{
    api::{
        Routes, State,
        error::Result,
        extract::{self, Json, Path, Query, SAML_BODY_LIMIT},
        reply::query,
    },
    commands::Origin,
    domain::Secret,
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(discover_saml))
        .routes(routes!(saml_metadata))
        .routes(routes!(start_saml))
        .routes(routes!(accept_saml))
        .routes(routes!(finish_saml))
}

#[derive(Deserialize, ToSchema)]
struct DiscoverRequest {
    email: String,
}

#[derive(Serialize, ToSchema)]
struct Discovered {
    /// Send the browser here, with `?redirect=` if you like.
    login_url: String,
}

/// Find the SAML connection for an address's domain
#[utoipa::path(post, path = "/auth/saml/discover", tag = "Single sign-on", request_body = DiscoverRequest,
    responses((status = 200, body = Discovered)))]
async fn discover_saml(app: State, origin: Origin, Json(request): Json<DiscoverRequest>) -> Result<Json<Discovered>> {
    let name = app.discover_connection(&origin, &request.email).await?;
    Ok(Json(Discovered { login_url: format!("{}/login", app.saml_url(&name)) }))
}

/// Get our SAML metadata
#[utoipa::path(get, path = "/auth/saml/{connection}/metadata", tag = "Single sign-on", params(("connection" = String, Path)),
    responses((status = 200, body = String, content_type = "application/samlmetadata+xml")))]
async fn saml_metadata(app: State, Path(name): Path<String>) -> Result<Response> {
    Ok(([(header::CONTENT_TYPE, "application/samlmetadata+xml")], app.saml_metadata(&name).await?).into_response())
}

/// Go to a SAML identity provider
#[utoipa::path(get, path = "/auth/saml/{connection}/login", tag = "Single sign-on",
    params(("connection" = String, Path), Onward), responses((status = 303, description = "To the provider")))]
async fn start_saml(app: State, Path(name): Path<String>, Query(to): Query<Onward>, headers: HeaderMap) -> Response {
    let departure = app.start_saml(&name, to.redirect.as_deref(), to.reauthenticate).await;
    depart(&app, &headers, &format!("saml/{name}/login"), &to, departure)
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default)]
struct SamlPost {
    #[serde(rename = "SAMLResponse")]
    response: Secret,
    #[serde(rename = "RelayState")]
    state: String,
}

/// Return from a SAML identity provider
#[utoipa::path(post, path = "/auth/saml/{connection}/acs", tag = "Single sign-on", params(("connection" = String, Path)),
    request_body(content = SamlPost, content_type = "application/x-www-form-urlencoded"),
    responses((status = 303, description = "To `complete`, or to `/login`")))]
async fn accept_saml(app: State, origin: Origin, Path(name): Path<String>, request: Request) -> Result<Response> {
    let (parts, body) = request.into_parts();
    let body = extract::body(&app, &parts.headers, body, SAML_BODY_LIMIT).await?;
    let SamlPost { response, state } = serde_urlencoded::from_bytes(&body).unwrap_or_default();
    Ok(match app.accept_saml(&origin, &name, &state, response).await {
        Ok(ticket) => {
            let query = query(&[("state", Some(state.as_str())), ("code", Some(ticket.expose()))]);
            Redirect::to(&format!("{}/complete{query}", app.saml_url(&name))).into_response()
        }
        Err(error) => fail(error),
    })
}

/// Finish a SAML sign-in, in the browser that began it
#[utoipa::path(get, path = "/auth/saml/{connection}/complete", tag = "Single sign-on",
    params(("connection" = String, Path), Return), responses((status = 303, description = "Onward, or to `/login`")))]
async fn finish_saml(app: State, origin: Origin, back: Arrival) -> Response {
    let Arrival { provider, state, kept, code, .. } = &back;
    let landing = app.finish_saml(&origin, provider, state, kept.as_deref(), code.as_deref()).await;
    back.land(&origin, landing).await
}
