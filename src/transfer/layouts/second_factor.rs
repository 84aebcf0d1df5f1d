//! Second factors, under any of the names that systems give the columns.
//!
//! Nobody who had a second factor arrives with a password alone, and nobody is asked for one that was off.

use crate::{
    domain::Secret,
    transfer::{
        Account, Unfit,
        dates::Dates,
        fields::{Field, Fields, Label},
    },
};

/// Only these are known to hold the key as an authenticator app takes it. Other systems encrypt theirs, or use its
/// characters as the bytes.
const TOTP_SECRET: &[&str] = &["totpsecret", "otpsecret", "authenticatorkey"];
/// How the names of such columns begin, the longer before the shorter.
const SUBJECTS: &[&str] = &[
    "twofactorauthentication",
    "twofactorauth",
    "twofactor",
    "secondfactor",
    "multifactor",
    "twofa",
    "google2fa",
    "2fa",
    "tfa",
    "mfa",
    "totp",
    "otp",
    "authenticator",
    "authy",
];
const LISTS: &[&str] = &["factors", "enrolledfactors", "guardianauthenticators", "preferredmfasetting", "multifactor0"];
const STANDARD_TOTP: [(&[&str], &[&str]); 3] = [
    (&["totpdigits", "otpdigits"], &["6"]),
    (&["totpperiod", "otpperiod", "totpinterval", "otpinterval"], &["30"]),
    (&["totpalgorithm", "otpalgorithm"], &["sha1", "sha-1", "hmacsha1"]),
];

/// What a column says about the second factor.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// Whether it is turned on.
    Switch,
    /// Whether its set-up was finished.
    Confirmation,
    /// Whether its owner must have one. Those who need not may have one all the same.
    Requirement,
    /// Which kind it is.
    Kind,
    /// The factor itself, in a form that cannot be moved.
    Foreign,
}

fn role(label: &Label) -> Option<Role> {
    let stem = label.stem();
    if LISTS.contains(&stem) {
        return Some(Role::Foreign);
    }
    let stem = ["encrypted", "enable", "uses", "use"].iter().find_map(|word| stem.strip_prefix(word)).unwrap_or(stem);
    let (subject, rest) = SUBJECTS.iter().find_map(|subject| Some((*subject, stem.strip_prefix(subject)?)))?;
    match (subject, rest) {
        _ if TOTP_SECRET.contains(&label.key()) => None,
        // These are about a code that was sent once, or are a layout's own.
        ("otp", "" | "verified" | "verifiedat") | ("multifactor", "") => None,
        ("totp" | "authenticator", "") => Some(Role::Kind),
        (_, "" | "enabled" | "enable" | "active" | "activated" | "enrolled" | "on" | "requiredforlogin") => {
            Some(Role::Switch)
        }
        (_, "confirmed" | "confirmedat" | "verified" | "verifiedat" | "enabledat" | "enabledon" | "enrolledat") => {
            Some(Role::Confirmation)
        }
        (_, "required" | "enforced") => Some(Role::Requirement),
        (_, "method" | "methods" | "type" | "scheme" | "enabledproviders") => Some(Role::Kind),
        (_, "secret" | "secretkey" | "key" | "seed" | "base32" | "secretencrypted" | "secretciphertext")
        | (_, "totpkey" | "totpsecret")
        | ("mfa", "info" | "options" | "settinglist")
        | ("authy", "id") => Some(Role::Foreign),
        _ => None,
    }
}

fn columns(row: &Fields, wanted: Role) -> impl Iterator<Item = &Field> {
    row.named(move |label| role(label) == Some(wanted))
}

/// The column which says that the factor is off. Many systems make the secret at sign-up, or keep it afterwards.
fn switched_off<'a>(row: &'a Fields, dates: &Dates) -> Result<Option<&'a Field>, Unfit> {
    for field in columns(row, Role::Switch).chain(columns(row, Role::Confirmation)) {
        // Devise leaves its switch null until it is first turned on.
        let default = (field.label.key() == "otprequiredforlogin").then_some(false);
        if field.is_set(dates)?.or(default) == Some(false) {
            return Ok(Some(field));
        }
    }
    Ok(None)
}

/// The TOTP secret, if the row has one that is in force.
pub fn totp(row: &Fields, dates: &Dates, notes: &mut Vec<String>) -> Result<Option<Secret>, Unfit> {
    let Some(secret) = row.text(TOTP_SECRET)? else { return Ok(None) };
    if let Some(switch) = switched_off(row, dates)? {
        notes.push(format!("the TOTP secret is left out, since {} says that it is off", switch.label.written()));
        return Ok(None);
    }
    let switches: Vec<_> = columns(row, Role::Switch).chain(columns(row, Role::Confirmation)).collect();
    if let Some(switch) = switches.first().filter(|_| switches.iter().all(|switch| switch.is_blank())) {
        let name = switch.label.written();
        return Err(
            format!("it has a TOTP secret, and {name} does not say if that is in use; write true or false").into()
        );
    }
    for (keys, standard) in STANDARD_TOTP {
        if row.text(keys)?.is_some_and(|value| !standard.contains(&value.to_lowercase().as_str())) {
            return Err(lost(NOT_STANDARD));
        }
    }
    totp_secret(&secret).map(Some)
}

pub const NOT_STANDARD: &str = "an OTP that is not 6 digits, 30 seconds and SHA-1";

/// Comes last, once the layout has given the account all the factors that can be moved.
pub fn require_moved(row: &Fields, dates: &Dates, account: &mut Account) -> Result<(), Unfit> {
    let is_off = switched_off(row, dates)?.is_some();
    let mut shown = Vec::new();
    for field in columns(row, Role::Switch).chain(columns(row, Role::Requirement)) {
        shown.extend((field.is_set(dates)? == Some(true)).then_some(field));
    }
    for field in columns(row, Role::Confirmation) {
        shown.extend((field.is_set(dates)? == Some(true) && !is_off).then_some(field));
    }
    shown.extend(columns(row, Role::Kind).filter(|field| field.holds_something() && !is_off));
    for field in columns(row, Role::Foreign).filter(|field| holds_a_factor(field)) {
        if is_off {
            account.notes.push(format!("{} is left out, since the second factor is off", field.label.written()));
        } else {
            lose(account, &format!("in {}", field.label.written()))?;
        }
    }
    match shown.first() {
        Some(field) if !has_factor(account) => Err(lost(&format!("shown by {}", field.label.written()))),
        _ => Ok(()),
    }
}

/// Supabase also lists the factors whose set-up was never finished.
fn holds_a_factor(field: &Field) -> bool {
    match field.json().as_array() {
        Some(factors) => factors.iter().any(|factor| factor["status"] != "unverified"),
        None => field.holds_something(),
    }
}

fn has_factor(account: &Account) -> bool {
    account.factors.totp_secret.is_some() || account.factors.email_codes
}

/// A factor that cannot be moved is noted if the account has another, and else gets the row refused.
pub fn lose(account: &mut Account, what: &str) -> Result<(), Unfit> {
    if !has_factor(account) {
        return Err(lost(what));
    }
    account.notes.push(format!("one second factor is kept, and another, {what}, cannot be moved"));
    Ok(())
}

fn lost(what: &str) -> Unfit {
    let remedy = "give its base32 key as totp_secret, or delete the factor from the file to import it with none";
    format!("its only second factor, {what}, cannot be moved; {remedy}").into()
}

/// Base32, however it was grouped or padded.
pub fn totp_secret(text: &str) -> Result<Secret, Unfit> {
    let secret = text.replace([' ', '-', '='], "").to_ascii_uppercase();
    let base32 = secret.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'2'..=b'7'));
    if base32 && (16..=256).contains(&secret.len()) {
        Ok(secret.into())
    } else {
        Err("its TOTP secret is not 16 to 256 characters of base32; if it is encrypted, export it decrypted".into())
    }
}

pub fn totp_key(bytes: Vec<u8>) -> Result<Secret, Unfit> {
    totp_secret(&totp_rs::Secret::from(bytes).to_base32())
}
