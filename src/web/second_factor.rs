//! The end of every sign-in that the server answers: cookies and a redirect, or else `/login/verify`.

use axum::{
    http::{HeaderMap, StatusCode},
    response::Response,
    routing::{get, post},
};
use serde::Deserialize;

use super::{
    Form, Notice, Page, Routes,
    login::{LoginPage, Onward},
};
use crate::{
    api::{State, cookies, error::ApiError, extract::Query, reply},
    commands::{Admission, Codes, Origin},
};

pub(super) fn routes() -> Routes {
    Routes::new().route("/login/verify", get(show).post(verify)).route("/login/email-code", post(send_code))
}

/// `first` names the first factor for the `user_logged_in` event. `redirect` need not have been checked.
pub(super) async fn admit(
    mut page: Page,
    origin: &Origin,
    admission: Admission,
    first: &str,
    redirect: &str,
) -> Response {
    let app = page.app.clone();
    let challenged = match admission {
        Admission::Challenged(challenged) => challenged,
        Admission::SignedIn(session) => {
            page.add_cookies(&cookies::signed_in(&app, &session));
            return page.redirect(&page.destination(session.redirect.as_deref().unwrap_or(redirect)));
        }
    };
    let (cookies, to) = reply::second_step(&app, origin, &challenged, first, Some(redirect)).await;
    page.add_cookies(&cookies);
    page.redirect(&to)
}

/// Only the token counts for anything. The rest chooses what the page shows.
#[derive(Default)]
pub(super) struct Pending {
    pub token: String,
    pub first: String,
    pub setup: bool,
    pub methods: Vec<String>,
    chosen: String,
}

impl Pending {
    fn read(headers: &HeaderMap, chosen: &str) -> Option<Self> {
        let mut parts = cookies::read(headers, cookies::CHALLENGE)?.split(':').map(String::from);
        let (token, first, setup) = (parts.next()?, parts.next()?, parts.next()? == "true");
        let methods: Vec<_> = parts.collect();
        let chosen = methods.iter().find(|method| *method == chosen).or(methods.first())?.clone();
        Some(Self { token, first, setup, methods, chosen })
    }

    pub fn shows(&self, method: &str) -> bool {
        self.chosen == method
    }

    pub fn offers(&self, method: &str) -> bool {
        !self.shows(method) && self.methods.iter().any(|offered| offered == method)
    }

    fn on(self, page: &Page, redirect: &str) -> Response {
        page.render(LoginPage { pending: self, ..LoginPage::new(page, redirect) })
    }

    fn refused(self, mut page: Page, error: ApiError, redirect: &str) -> Response {
        if error.status == StatusCode::UNAUTHORIZED && error.body.error != "INVALID_OTP" {
            return start_again(&page, redirect);
        }
        page.refuse_as((error.status == StatusCode::LOCKED).then_some("code_locked"), error, "");
        self.on(&page, redirect)
    }
}

fn start_again(page: &Page, redirect: &str) -> Response {
    page.redirect(&page.link("/login?error=code_expired", &page.safe(redirect)))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Step {
    method: String,
    redirect: String,
    #[serde(flatten)]
    codes: Codes,
}

async fn show(page: Page, headers: HeaderMap, Query(step): Query<Step>) -> Response {
    match Pending::read(&headers, &step.method) {
        Some(pending) => pending.on(&page, &step.redirect),
        None => page.redirect(&page.link("/login", &page.safe(&step.redirect))),
    }
}

async fn verify(app: State, mut page: Page, origin: Origin, headers: HeaderMap, Form(step): Form<Step>) -> Response {
    let Some(pending) = Pending::read(&headers, &step.method) else { return start_again(&page, &step.redirect) };
    match app.verify_mfa(&origin, &pending.token.as_str().into(), &step.codes).await {
        Ok(session) => {
            cookies::set(&app, &mut page.cookies, cookies::CHALLENGE, "", 0);
            admit(page, &origin, Admission::SignedIn(session), &pending.first, &step.redirect).await
        }
        Err(error) => pending.refused(page, error.into(), &step.redirect),
    }
}

async fn send_code(
    app: State,
    mut page: Page,
    origin: Origin,
    headers: HeaderMap,
    Form(form): Form<Onward>,
) -> Response {
    let Some(pending) = Pending::read(&headers, "email_code") else { return start_again(&page, &form.redirect) };
    match app.send_challenge_code(&origin, &pending.token.as_str().into()).await {
        Ok(()) => {
            page.notice = Notice::of("code_sent");
            pending.on(&page, &form.redirect)
        }
        Err(error) => pending.refused(page, error.into(), &form.redirect),
    }
}
