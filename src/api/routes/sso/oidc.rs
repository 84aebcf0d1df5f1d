//! The routes of OpenID Connect.

use axum::{
    http::HeaderMap,
    response::{IntoResponse, Redirect, Response},
};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Arrival, Onward, Return, depart};
use crate::{
    api::{
        Routes, State,
        extract::{Json, Path, Query},
    },
    commands::{Caller, Origin},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_providers))
        .routes(routes!(start_oidc))
        .routes(routes!(finish_oidc))
        .routes(routes!(confirm_oidc))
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

/// Go to an OpenID Connect provider
#[utoipa::path(get, path = "/auth/oauth/{provider}", tag = "Single sign-on", params(("provider" = String, Path), Onward),
    responses((status = 303, description = "To the provider")))]
async fn start_oidc(app: State, Path(name): Path<String>, Query(to): Query<Onward>, headers: HeaderMap) -> Response {
    let departure = app.start_oidc(&name, to.redirect.as_deref(), to.reauthenticate).await;
    depart(&app, &headers, &format!("oauth/{name}"), &to, departure)
}

/// Return from an OpenID Connect provider
#[utoipa::path(get, path = "/auth/oauth/{provider}/callback", tag = "Single sign-on",
    params(("provider" = String, Path), Return), responses((status = 303, description = "Onward, or to `/login`")))]
async fn finish_oidc(app: State, origin: Origin, back: Arrival) -> Response {
    let Arrival { provider, state, kept, code, .. } = &back;
    let landing = app.finish_oidc(&origin, provider, state, kept.as_deref(), code.as_deref()).await;
    back.land(&origin, landing).await
}

/// Link a provider's account, after a mail has confirmed its address
#[utoipa::path(get, path = "/auth/oauth/{provider}/confirm", tag = "Single sign-on", security(("bearer" = [])),
    params(("provider" = String, Path), ("state" = Option<String>, Query)), responses((status = 303, description = "Onward")))]
async fn confirm_oidc(app: State, caller: Caller, back: Arrival) -> Response {
    let Some(kept) = &back.kept else { return Redirect::to(&app.settings.ui.after_login_url).into_response() };
    let landing = app.confirm_oidc(&caller, &back.provider, &back.state, kept).await;
    back.land(&caller.origin, landing).await
}
