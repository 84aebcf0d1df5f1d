//! Single sign-on. A browser navigates through these routes, so they answer with redirects, also when they fail.

use axum::{
    extract::Request,
    http::{HeaderMap, header},
    response::{IntoResponse, Redirect, Response},
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::{
    api::{
        PREFIX, Routes, State, cookies,
        error::{ApiError, Result},
        extract::{self, Json, Path, Query, SAML_BODY_LIMIT},
        reply::{self, query},
    },
    commands::{self, Admission, App, Caller, Departure, Error, Landing, Origin},
    config::SameSite,
    domain::{Refusal, Secret, notice::Rejection},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_providers))
        .routes(routes!(start_oidc))
        .routes(routes!(finish_oidc))
        .routes(routes!(confirm_oidc))
        .routes(routes!(discover_saml))
        .routes(routes!(saml_metadata))
        .routes(routes!(start_saml))
        .routes(routes!(accept_saml))
        .routes(routes!(finish_saml))
}

#[derive(Serialize, ToSchema)]
struct OidcProvider {
    name: String,
    label: String,
}

#[derive(Serialize, ToSchema)]
struct OidcProviders {
    providers: Vec<OidcProvider>,
}

/// List the OpenID Connect providers
#[utoipa::path(get, path = "/auth/oauth", tag = "Single sign-on", responses((status = 200, body = OidcProviders)))]
async fn list_providers(app: State) -> Json<OidcProviders> {
    let all = app
        .providers
        .iter()
        .map(|(name, provider)| OidcProvider { name: name.clone(), label: provider.label().into() });
    Json(OidcProviders { providers: all.collect() })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Onward {
    /// Where to go afterwards: a local path, or a URL at an allowed origin.
    redirect: Option<String>,
}

/// Go to an OpenID Connect provider
#[utoipa::path(get, path = "/auth/oauth/{provider}", tag = "Single sign-on", params(("provider" = String, Path), Onward),
    responses((status = 303, description = "To the provider")))]
async fn start_oidc(app: State, Path(name): Path<String>, Query(to): Query<Onward>, headers: HeaderMap) -> Response {
    let departure = app.start_oidc(&name, to.redirect.as_deref()).await;
    depart(&app, &headers, &format!("oauth/{name}"), &to, departure)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Return {
    #[serde(default)]
    state: String,
    code: Option<String>,
}

/// Return from an OpenID Connect provider
#[utoipa::path(get, path = "/auth/oauth/{provider}/callback", tag = "Single sign-on",
    params(("provider" = String, Path), Return), responses((status = 303, description = "Onward, or to `/login`")))]
async fn finish_oidc(
    app: State,
    origin: Origin,
    Path(name): Path<String>,
    Query(back): Query<Return>,
    headers: HeaderMap,
) -> Response {
    let Return { state, code } = back;
    let (kept, cleared) = cookies::take_keepsake(&app, &headers, &state);
    arrive(
        &app,
        &origin,
        &headers,
        cleared,
        &name,
        app.finish_oidc(&origin, &name, &state, kept, code.as_deref()).await,
    )
    .await
}

/// Link a provider's account, after a mail has confirmed its address
#[utoipa::path(get, path = "/auth/oauth/{provider}/confirm", tag = "Single sign-on", security(("bearer" = [])),
    params(("provider" = String, Path), ("state" = Option<String>, Query)), responses((status = 303, description = "Onward")))]
async fn confirm_oidc(
    app: State,
    caller: Caller,
    Path(name): Path<String>,
    Query(back): Query<Return>,
    headers: HeaderMap,
) -> Response {
    let state = back.state;
    match cookies::take_keepsake(&app, &headers, &state) {
        (Some(kept), cleared) => {
            arrive(&app, &caller.origin, &headers, cleared, &name, app.confirm_oidc(&caller, &name, &state, kept).await)
                .await
        }
        (None, _) => Redirect::to(&app.settings.ui.after_login_url).into_response(),
    }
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
    let departure = app.start_saml(&name, to.redirect.as_deref()).await;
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
async fn finish_saml(
    app: State,
    origin: Origin,
    Path(name): Path<String>,
    Query(back): Query<Return>,
    headers: HeaderMap,
) -> Response {
    let Return { state, code } = back;
    let (kept, cleared) = cookies::take_keepsake(&app, &headers, &state);
    arrive(
        &app,
        &origin,
        &headers,
        cleared,
        &name,
        app.finish_saml(&origin, &name, &state, kept, code.as_deref()).await,
    )
    .await
}

/// `route` is the request's own, below `/auth`.
fn depart(
    app: &App,
    headers: &HeaderMap,
    route: &str,
    to: &Onward,
    departure: commands::Result<Departure>,
) -> Response {
    let here = format!("http://{}", headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default());
    match departure {
        // On loopback we answer to several names. The provider returns to one, and the cookie must be set there.
        Ok(_) if here != app.public_url && app.is_loopback_alias(&here) => {
            let query = query(&[("redirect", to.redirect.as_deref())]);
            Redirect::to(&format!("{}{PREFIX}/auth/{route}{query}", app.public_url)).into_response()
        }
        Ok(Departure { url, keepsake }) => (cookies::keep(app, headers, &keepsake), Redirect::to(&url)).into_response(),
        Err(error) => fail(error),
    }
}

async fn arrive(
    app: &App,
    origin: &Origin,
    request: &HeaderMap,
    mut headers: HeaderMap,
    provider: &str,
    landing: commands::Result<Landing>,
) -> Response {
    let or_home = |redirect: Option<String>| redirect.unwrap_or_else(|| app.settings.ui.after_login_url.clone());
    let (more, mut to) = match landing {
        Err(error) => return (headers, fail(error)).into_response(),
        Ok(Landing::Linked { redirect }) => (HeaderMap::new(), or_home(redirect)),
        Ok(Landing::Mailed(keepsake)) => (
            keepsake.map(|kept| cookies::keep(app, request, &kept)).unwrap_or_default(),
            "/login?sso_mailed=true".into(),
        ),
        Ok(Landing::Admitted { admission, redirect }) => match *admission {
            Admission::SignedIn(session) => (cookies::signed_in(app, &session), or_home(redirect)),
            Admission::Challenged(challenged) => {
                reply::second_step(app, origin, &challenged, "sso", redirect.as_deref()).await
            }
        },
    };
    for (name, value) in &more {
        headers.append(name, value.clone());
    }
    // Redirects that began at the provider carry no Strict cookie, so a page of ours must start the next request.
    if app.settings.cookies.same_site == SameSite::Strict {
        to = format!("/auth/callback{}", query(&[("provider", Some(provider)), ("redirect", Some(to.as_str()))]));
    }
    (headers, Redirect::to(&to)).into_response()
}

/// The user is told the reason only where they can act on it.
fn fail(error: Error) -> Response {
    let reason = match error {
        Error::Refused(Refusal::NotFound) => return ApiError::from(error).into_response(),
        Error::Refused(Refusal::Rejected(reason)) => Some(reason).filter(|reason| reason.concerns_the_account()),
        Error::Refused(Refusal::Disabled) => Some(Rejection::AccountDisabled),
        other => {
            tracing::warn!(error = %other, "single sign-on failed");
            None
        }
    };
    let reason = reason.map(|reason| reason.to_string());
    let query = query(&[("error", Some("oauth_failed")), ("reason", reason.as_deref())]);
    Redirect::to(&format!("/login{query}")).into_response()
}
