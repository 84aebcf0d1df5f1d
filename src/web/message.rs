//! Pages that say one thing, among them the page for any failure that a handler did not show in its own form.

use askama::Template;
use axum::{
    body::to_bytes,
    extract::Request,
    http::{Method, header},
    middleware::Next,
    response::Response,
    routing::get,
};
use serde_json::Value;

use super::{Notice, Page, Routes};
use crate::api::{State, error::Failure, extract::BODY_LIMIT};

pub(super) fn routes() -> Routes {
    Routes::new().route("/session-expired", get(session_expired))
}

pub struct Message<'a> {
    pub icon: &'a str,
    pub tone: &'a str,
    pub title: &'a str,
    pub text: &'a str,
    pub button: &'a str,
    pub href: &'a str,
}

#[derive(Template)]
#[template(path = "pages/message.html")]
struct MessagePage<'a> {
    page: &'a Page,
    message: Message<'a>,
}

impl<'a> Message<'a> {
    pub const fn failure(title: &'a str, text: &'a str) -> Self {
        Self { icon: "circle-x", tone: "error", title, text, button: "Back to Login", href: "/login" }
    }

    pub fn on(self, page: &Page) -> Response {
        page.render(MessagePage { page, message: self })
    }
}

async fn session_expired(page: Page) -> Response {
    let message = Message::failure(
        "Session Expired",
        "Your session has expired due to inactivity. Please sign in again to continue.",
    );
    Message { icon: "clock", tone: "warning", button: "Sign In Again", ..message }.on(&page)
}

/// Lets handlers fail with `?` as the API's do, by turning the JSON error into a page with the same status.
pub(super) async fn explain_failure(app: State, request: Request, next: Next) -> Response {
    let (uri, headers) = (request.uri().clone(), request.headers().clone());
    let again = match *request.method() {
        Method::GET => uri.path_and_query().map(|here| here.as_str()),
        _ => headers.get(header::REFERER).and_then(|from| from.to_str().ok()),
    };
    let response = next.run(request).await;
    let json = response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/json");
    let Some(failure) = response.extensions().get::<Failure>().copied().filter(|_| json) else { return response };
    let (status, body) = (response.status(), to_bytes(response.into_body(), BODY_LIMIT).await.unwrap_or_default());
    let body: Value = serde_json::from_slice(&body).unwrap_or_default();

    let passing = matches!(failure.code, "UNAVAILABLE" | "CSRF_FAILED").then(|| Notice::of(failure.code)).flatten();
    let again = app.safe_redirect(again).unwrap_or_else(|| "/login".into());
    let message = match &passing {
        Some(notice) => Message { button: "Try Again", href: &again, ..Message::failure(&notice.title, &notice.text) },
        None => Message {
            button: "Go Back",
            href: "/",
            ..Message::failure("That didn't work", body["message"].as_str().unwrap_or_default())
        },
    };
    let mut response = message.on(&Page::new(&app, &uri, &headers));
    *response.status_mut() = status;
    response.extensions_mut().insert(failure);
    response
}
