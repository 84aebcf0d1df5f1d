//! Auth0: the password hashes that its support exports, the dashboard's export, and its own bulk import.

use super::{plain, second_factor};
use crate::transfer::{Account, Unfit, dates::Dates, fields::Fields};

pub const SIGNS: &[&str] = &["passwordsetdate", "custompasswordhash", "mfafactors", "multifactor", "multifactor0"];
pub const HINTS: &[&str] = &["connection", "loginscount"];

pub fn read(row: &Fields, dates: &Dates) -> Result<Account, Unfit> {
    let mut account = plain::read(row, dates)?;
    let custom = row.object("custompasswordhash")?;
    if let Some(algorithm) = custom.text(&["algorithm"])? {
        if !["bcrypt", "argon2", "pbkdf2"].contains(&algorithm.as_str()) || custom.has(&["salt"]) {
            return Err("its custom_password_hash is not bcrypt, argon2 or pbkdf2 with the salt inside".into());
        }
        let hash = custom.object("hash")?.text(&["value"])?.ok_or("its custom_password_hash has no value")?;
        account.password_hash = Some(hash.into());
    }
    let listed = row.list("mfafactors")?;
    let factors = &mut account.factors;
    if let Some(secret) = listed.iter().find_map(|factor| factor["totp"]["secret"].as_str()) {
        factors.totp_secret = Some(second_factor::totp_secret(secret)?);
    }
    // We send codes only to the account's own address, once that is confirmed.
    let mut mailboxes = listed.iter().filter_map(|factor| factor["email"]["value"].as_str());
    factors.email_codes = account.email_verified && mailboxes.any(|to| to.eq_ignore_ascii_case(account.email.as_str()));
    let moved = usize::from(factors.totp_secret.is_some()) + usize::from(factors.email_codes);
    // This names only the provider, so it may stand for the factor that was moved.
    let enrolled = row.get(&["multifactor"])?.is_some_and(|field| field.holds_something());
    if listed.len() > moved || enrolled && moved == 0 {
        second_factor::lose(&mut account, "in mfa_factors or multifactor")?;
    }
    Ok(account)
}
