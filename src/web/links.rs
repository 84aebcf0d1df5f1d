//! Asking for links by mail, and the confirmation and login links. Opening a link only shows a button, because mail
//! scanners open links.

use askama::Template;
use axum::{
    response::Response,
    routing::{get, post},
};
use serde::Deserialize;

use super::{Form, Message, Page, Routes, page::encode, second_factor::admit, visitor::Anyone};
use crate::{
    api::{State, error::Result, extract::Query},
    client::Agent,
    commands::{self, Admission, Caller, Confirmation, Error, Origin},
    domain::{Refusal, Secret, Time, Whereabouts},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .route("/verify-email", get(show_confirmation).post(confirm))
        .route("/verify-email/disown", post(disown))
        .route("/verify-email/resend", post(resend))
        .route("/magic-link", get(show_magic_link).post(request_magic_link))
        .route("/magic-link/verify", post(use_magic_link))
}

/// `None` for a link that is unknown, expired or used.
pub(super) fn usable<T>(outcome: commands::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Refused(Refusal::UnknownLink | Refusal::SpentLink)) => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}

/// What these pages are opened or posted with.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Fields {
    pub token: Secret,
    pub email: String,
    pub redirect: String,
}

/// A kind of link that can be asked for: its wording, its form's action, and the API route that scripts use.
pub(super) struct Ask {
    pub icon: &'static str,
    pub title: &'static str,
    pub intro: &'static str,
    pub button: &'static str,
    pub sent: &'static str,
    pub action: &'static str,
    pub route: &'static str,
}

const CONFIRMATION: Ask = Ask {
    icon: "mail",
    title: "Confirm Your Email",
    intro: "Enter your email and we'll send you a new confirmation link.",
    button: "Resend Verification Email",
    sent: "If this address is waiting to be confirmed, a new link is on its way.",
    action: "/verify-email/resend",
    route: "/auth/resend-verification",
};

const MAGIC_LINK: Ask = Ask {
    icon: "mail",
    title: "Sign In by Email",
    intro: "We'll send you a link that signs you in, with no password to type.",
    button: "Send Login Link",
    sent: "Check your email for a login link. It works once.",
    action: "/magic-link",
    route: "/auth/magic-link",
};

#[derive(Template)]
#[template(path = "pages/ask_for_link.html")]
struct AskPage<'a> {
    page: &'a Page,
    kind: &'a Ask,
    email: &'a str,
    redirect: String,
    expired: bool,
    sent: bool,
}

impl Ask {
    fn page<'a>(&'a self, page: &'a Page, fields: &'a Fields) -> AskPage<'a> {
        let expired = !fields.token.expose().is_empty();
        AskPage { page, kind: self, email: &fields.email, redirect: page.safe(&fields.redirect), expired, sent: false }
    }

    /// A token among the fields is one that was refused.
    pub fn form(&self, page: &Page, fields: &Fields) -> Response {
        page.render(self.page(page, fields))
    }

    pub fn answer(&self, mut page: Page, fields: &Fields, outcome: commands::Result<()>) -> Response {
        let sent = outcome.map_err(|error| page.refuse(error, &fields.email)).is_ok();
        page.render(AskPage { sent, ..self.page(&page, fields) })
    }
}

#[derive(Template)]
#[template(path = "pages/verify_email.html")]
struct ConfirmPage<'a> {
    page: &'a Page,
    token: &'a str,
    email: String,
    /// When and from where the account was made. A changed address has none.
    made: Option<(Time, String)>,
    disown: bool,
}

/// A new address is confirmed only by someone who is signed in to its account.
#[derive(Template)]
#[template(path = "pages/sign_in_to_confirm.html")]
struct SignInFirstPage<'a> {
    page: &'a Page,
    email: String,
    here: String,
    signed_in_as: Option<String>,
}

fn confirmation_link(token: &Secret) -> String {
    format!("/verify-email?token={}", encode(token.expose()))
}

async fn show_confirmation(
    app: State,
    Anyone { page, caller }: Anyone,
    Query(fields): Query<Fields>,
) -> Result<Response> {
    let (email, made) = match usable(app.confirmation(&fields.token).await)? {
        Some(Confirmation::Registration { email, at, from }) => (email, Some((at, describe(from)))),
        Some(Confirmation::NewAddress { email, of }) if caller.as_ref().map(Caller::user_id) == Some(of) => {
            (email, None)
        }
        Some(Confirmation::NewAddress { email, .. }) => {
            let (here, signed_in_as) =
                (confirmation_link(&fields.token), caller.map(|other| other.claims.email.clone()));
            return Ok(page.render(SignInFirstPage { page: &page, email, here, signed_in_as }));
        }
        None => return Ok(CONFIRMATION.form(&page, &fields)),
    };
    let disown = made.is_some() && page.flag("disown");
    Ok(page.render(ConfirmPage { page: &page, token: fields.token.expose(), email, made, disown }))
}

fn describe(from: Whereabouts) -> String {
    let Agent { browser, os, .. } = Agent::parse(from.user_agent.as_deref().unwrap_or_default());
    let parts = [Some(browser), Some(os), from.city, from.ip.map(|ip| ip.to_string())];
    parts.into_iter().flatten().filter(|part| part != "unknown").collect::<Vec<_>>().join(" · ")
}

async fn confirm(
    app: State,
    Anyone { page, caller }: Anyone,
    origin: Origin,
    Form(fields): Form<Fields>,
) -> Result<Response> {
    let home = if app.settings.ui.after_login_url == "/dashboard" { "/dashboard?verified=true" } else { "" };
    if let Some(Confirmation::NewAddress { of, .. }) = usable(app.confirmation(&fields.token).await)? {
        let Some(caller) = caller.filter(|caller| caller.user_id() == of) else {
            return Ok(page.redirect(&confirmation_link(&fields.token)));
        };
        return Ok(match usable(app.confirm_new_address(&caller, &fields.token).await)? {
            Some(()) => page.redirect(&page.destination(home)),
            None => CONFIRMATION.form(&page, &fields),
        });
    }
    let Some(admission) = usable(app.verify_email(&origin, &fields.token).await)? else {
        return Ok(CONFIRMATION.form(&page, &fields));
    };
    let redirect = match &admission {
        Admission::SignedIn(session) if session.user.organization_id.is_none() => "/onboarding?verified=true",
        _ => home,
    };
    Ok(admit(page, &origin, admission, "email_verification", redirect).await)
}

async fn disown(app: State, page: Page, origin: Origin, Form(fields): Form<Fields>) -> Result<Response> {
    if usable(app.disown_registration(&origin, &fields.token).await)?.is_none() {
        return Ok(CONFIRMATION.form(&page, &fields));
    }
    let message =
        Message::failure("Thanks for Telling Us", "Whoever registered this address can no longer sign in with it.");
    Ok(Message { icon: "shield-check", tone: "success", ..message }.on(&page))
}

async fn resend(app: State, page: Page, origin: Origin, Form(fields): Form<Fields>) -> Response {
    CONFIRMATION.answer(page, &fields, app.resend_verification(&origin, &fields.email).await)
}

#[derive(Template)]
#[template(path = "pages/magic_link.html")]
struct MagicLinkPage<'a> {
    page: &'a Page,
    token: &'a str,
}

async fn show_magic_link(app: State, page: Page, Query(fields): Query<Fields>) -> Result<Response> {
    Ok(match usable(app.validate_magic_link(&fields.token).await)? {
        Some(()) => page.render(MagicLinkPage { page: &page, token: fields.token.expose() }),
        None => MAGIC_LINK.form(&page, &fields),
    })
}

async fn request_magic_link(app: State, page: Page, origin: Origin, Form(fields): Form<Fields>) -> Response {
    MAGIC_LINK.answer(page, &fields, app.request_magic_link(&origin, &fields.email, Some(&fields.redirect)).await)
}

async fn use_magic_link(app: State, page: Page, origin: Origin, Form(fields): Form<Fields>) -> Result<Response> {
    Ok(match usable(app.use_magic_link(&origin, &fields.token).await)? {
        Some(admission) => admit(page, &origin, admission, "magic_link", "").await,
        None => MAGIC_LINK.form(&page, &fields),
    })
}
