//! The registration form. Its script sends it to the API.

use askama::Template;
use axum::{response::Response, routing::get};
use serde::Deserialize;

use super::{Message, Page, Routes, invite, links::usable, visitor::Anyone};
use crate::{
    api::{error::Result, extract::Query},
    domain::Secret,
};

pub(super) fn routes() -> Routes {
    Routes::new().route("/register", get(show))
}

#[derive(Template)]
#[template(path = "pages/register.html")]
struct RegisterPage<'a> {
    page: &'a Page,
    email: &'a str,
    plan: &'a str,
    invitation_token: &'a str,
    redirect: String,
    /// For a registration that signs in.
    destination: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Arrival {
    email: String,
    plan: String,
    redirect: String,
    invitation_token: Option<Secret>,
}

async fn show(Anyone { mut page, caller }: Anyone, Query(mut query): Query<Arrival>) -> Result<Response> {
    let redirect = page.safe(&query.redirect);
    let mut destination = page.destination(&redirect);
    if caller.is_some() {
        return Ok(page.redirect(&destination));
    }
    match &query.invitation_token {
        Some(token) => match usable(page.app.invitation(token).await)? {
            Some(invited) => query.email = invited.invitation.email,
            None => return Ok(invite::EXPIRED.on(&page)),
        },
        None if page.registration_open() => destination = page.link("/onboarding", &redirect),
        None => {
            let message =
                Message::failure("Registration Is by Invitation", "Ask someone in your organization to invite you.");
            return Ok(Message { icon: "users", tone: "accent", ..message }.on(&page));
        }
    }
    page.saml = page.app.has_connections().await.unwrap_or(false);
    Ok(page.render(RegisterPage {
        page: &page,
        email: &query.email,
        plan: &query.plan,
        invitation_token: query.invitation_token.as_ref().map_or("", Secret::expose),
        redirect,
        destination,
    }))
}

impl Page {
    /// The title and URL of each document that a new user agrees to.
    pub fn agreements(&self) -> Vec<(&str, &str)> {
        let ui = &self.app.settings.ui;
        let all = [("Terms of Service", &ui.terms_url), ("Privacy Policy", &ui.privacy_url)];
        all.into_iter().filter_map(|(title, url)| Some((title, url.as_deref()?))).collect()
    }
}
