//! Turns each 403 and 404 that a known caller gets from a guarded route into an `ACCESS_DENIED` event. What belongs to
//! someone else and what does not exist are recorded alike, so the log cannot be used to tell them apart either.

use std::sync::{Arc, OnceLock};

use axum::{
    extract::{MatchedPath, Request},
    http::request::Parts,
    middleware::Next,
    response::Response,
};
use uuid::Uuid;

use super::{State, error::Failure};
use crate::commands::Origin;

/// Where the extractors leave the caller.
#[derive(Clone, Default)]
pub(super) struct Seen(Arc<OnceLock<Origin>>);

impl Seen {
    pub fn note(parts: &Parts, origin: &Origin) {
        if let Some(seen) = parts.extensions.get::<Self>() {
            seen.0.get_or_init(|| origin.clone());
        }
    }
}

pub(super) async fn record(app: State, route: MatchedPath, mut request: Request, next: Next) -> Response {
    let seen = Seen::default();
    request.extensions_mut().insert(seen.clone());
    let resource = format!("{} {}", request.method(), route.as_str());
    let id = request.uri().path().split('/').find_map(|segment| segment.parse::<Uuid>().ok()).map(|id| id.to_string());
    let response = next.run(request).await;
    let code = response.extensions().get::<Failure>().map(|failure| failure.code);
    if let (Some(code @ ("FORBIDDEN" | "NOT_FOUND")), Some(origin)) = (code, seen.0.get())
        && let Err(error) = app.record_denial(origin, &code.to_lowercase(), &resource, id.as_deref()).await
    {
        tracing::warn!(%error, resource, "a denied access could not be recorded");
    }
    response
}
