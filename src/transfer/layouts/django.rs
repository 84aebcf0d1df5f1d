//! Django: what `manage.py dumpdata` writes for `auth.user`, or for a user model of the project's own.

use super::plain;
use crate::transfer::{Account, Unfit, dates::Dates, fields::Fields};

/// The models in which django-otp and django-allauth keep second factors.
const FACTOR_MODELS: [&str; 2] = ["otp_totp.totpdevice", "mfa.authenticator"];

pub fn recognises(row: &Fields) -> bool {
    row.has(&["model"]) && row.has(&["fields"])
}

/// None for the other models of a dump. Every user model has a password and a time of last login.
pub fn user_fields(row: &Fields) -> Result<Option<Fields>, Unfit> {
    let (model, mut fields) = (row.text(&["model"])?.unwrap_or_default().to_lowercase(), row.object("fields")?);
    if FACTOR_MODELS.contains(&model.as_str()) {
        return Err("it is a second factor, which is not moved; its owner is imported without it".into());
    }
    if let Some(key) = row.get(&["pk"])? {
        fields.add("id", key.value.clone());
    }
    Ok((model == "auth.user" || fields.has(&["password"]) && fields.has(&["lastlogin"])).then_some(fields))
}

pub fn read(fields: &Fields, dates: &Dates) -> Result<Account, Unfit> {
    let mut account = plain::read(fields, dates)?;
    // Django has no confirmation of its own, and itself mails reset links to this address.
    account.email_verified |= fields.flag(plain::VERIFIED)?.is_none() && !fields.has(plain::VERIFIED_AT);
    // This marks a password as unusable.
    account.password_hash.take_if(|hash| hash.expose().starts_with('!'));
    Ok(account)
}
