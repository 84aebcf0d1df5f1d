//! A forgotten password.

use askama::Template;
use axum::{response::Response, routing::get};
use serde::Deserialize;

use super::{
    Form, Message, Page, Routes,
    links::{Ask, Fields, usable},
    second_factor::admit,
};
use crate::{
    api::{State, error::Result, extract::Query},
    commands::Origin,
    domain::{Refusal, Secret},
};

pub(super) fn routes() -> Routes {
    Routes::new().route("/forgot-password", get(ask).post(request)).route("/reset-password", get(show).post(reset))
}

const FORGOTTEN: Ask = Ask {
    icon: "key-round",
    title: "Forgot Your Password?",
    intro: "No worries! Enter your email and we'll send you reset instructions.",
    button: "Send Reset Link",
    sent: "If this email is registered, you will receive a reset link shortly.",
    action: "/forgot-password",
    route: "/auth/forgot-password",
};

const EXPIRED: Message = Message {
    button: "Request New Link",
    href: "/forgot-password",
    ..Message::failure("This link has expired", "This reset link has expired or already been used.")
};

async fn ask(page: Page, Query(fields): Query<Fields>) -> Response {
    FORGOTTEN.form(&page, &fields)
}

async fn request(app: State, page: Page, origin: Origin, Form(fields): Form<Fields>) -> Response {
    FORGOTTEN.answer(page, &fields, app.request_password_reset(&origin, &fields.email).await)
}

#[derive(Template)]
#[template(path = "pages/reset_password.html")]
struct ResetPage<'a> {
    page: &'a Page,
    token: &'a str,
}

async fn show(app: State, page: Page, Query(fields): Query<Fields>) -> Result<Response> {
    Ok(match usable(app.validate_reset_token(&fields.token).await)? {
        Some(()) => page.render(ResetPage { page: &page, token: fields.token.expose() }),
        None => EXPIRED.on(&page),
    })
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ResetForm {
    token: Secret,
    new_password: Secret,
    confirm_password: Secret,
}

async fn reset(app: State, mut page: Page, origin: Origin, Form(form): Form<ResetForm>) -> Response {
    if form.new_password == form.confirm_password {
        match usable(app.reset_password(&origin, &form.token, &form.new_password).await) {
            Ok(Some(Some(admission))) => {
                let ours = app.settings.ui.after_login_url == "/dashboard";
                let redirect = if ours { "/dashboard?reset_done=true" } else { "" };
                return admit(page, &origin, admission, "password_reset", redirect).await;
            }
            Ok(Some(None)) => return page.redirect("/login?reset=true"),
            Ok(None) => return EXPIRED.on(&page),
            Err(error) => page.refuse(error, ""),
        }
    } else {
        page.refuse(Refusal::invalid("Passwords", "do not match"), "");
    }
    page.render(ResetPage { page: &page, token: form.token.expose() })
}
