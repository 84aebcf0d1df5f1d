//! The pages.

use std::sync::Arc;

use axum::{Json, Router, routing::get};

use crate::{commands::App, mail::Mailbox};

/// `mailbox` is there under `tallygate dev` only.
pub fn routes(mailbox: Option<Mailbox>) -> Router<Arc<App>> {
    match mailbox {
        Some(mailbox) => {
            Router::new().route("/dev/mail", get(async move || Json(serde_json::json!({"mail": mailbox.all()}))))
        }
        None => Router::new(),
    }
}
