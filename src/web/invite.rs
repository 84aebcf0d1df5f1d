//! The page that an invitation's link opens.

use askama::Template;
use axum::{response::Response, routing::get};

use super::{
    Form, Message, Page, Routes,
    links::{Fields, usable},
    page::encode,
    visitor::Anyone,
};
use crate::{
    api::{State, cookies, error::Result, extract::Query},
    commands::{Invited, Switched},
    domain::Secret,
};

pub(super) const EXPIRED: Message = Message::failure(
    "This invitation has expired",
    "It has run out, been withdrawn or been used. Ask the person who sent it for a new one.",
);

pub(super) fn routes() -> Routes {
    Routes::new().route("/invite", get(show).post(accept))
}

#[derive(Template)]
#[template(path = "pages/invite.html")]
struct InvitePage<'a> {
    page: &'a Page,
    token: &'a str,
    here: String,
    invited: Invited,
    signed_in_as: Option<String>,
}

fn link_to(token: &Secret) -> String {
    format!("/invite?token={}", encode(token.expose()))
}

async fn show(
    app: State,
    Anyone { page, caller }: Anyone,
    Query(Fields { token, .. }): Query<Fields>,
) -> Result<Response> {
    let Some(invited) = usable(app.invitation(&token).await)? else { return Ok(EXPIRED.on(&page)) };
    let signed_in_as = caller.map(|caller| caller.claims.email.clone());
    Ok(page.render(InvitePage { page: &page, token: token.expose(), here: link_to(&token), invited, signed_in_as }))
}

async fn accept(
    app: State,
    Anyone { mut page, caller }: Anyone,
    Form(Fields { token, .. }): Form<Fields>,
) -> Result<Response> {
    let Some(caller) = caller else { return Ok(page.redirect(&link_to(&token))) };
    let Some(organization) = usable(app.accept_invitation(&caller, &token).await)? else {
        return Ok(EXPIRED.on(&page));
    };
    if let Switched::AccessOnly(access) = app.switch_organization(&caller, organization.id, None).await? {
        cookies::set_access(&app, &mut page.cookies, &access.token);
    }
    Ok(page.redirect(&page.destination("")))
}
