//! Keycloak: a realm export, or one of the files of users beside it.

use super::{lost_factor, plain};
use crate::{
    domain::Secret,
    transfer::{Account, Unfit, dates::Dates, fields::Fields},
};

pub fn recognises(row: &Fields) -> bool {
    row.has(&["realmroles", "requiredactions", "serviceaccountclientid"])
        || row.has(&["credentials", "createdtimestamp"]) && row.has(&["username"])
}

pub fn read(row: &Fields, dates: &Dates) -> Result<Account, Unfit> {
    if row.get(&["serviceaccountclientid"])?.is_some() {
        return Err(Unfit::Skipped("it is a client's service account"));
    }
    let mut account = plain::read(row, dates)?;
    account.disabled |= row.flag(&["enabled"])?.is_none();
    let mut lost = (row.flag(&["totp"])? == Some(true)).then_some("an OTP that the file does not hold");
    for credential in row.list("credentials")? {
        let credential = Fields::from_json(credential).map_err(|_| "one of its credentials is not a JSON object")?;
        let (secret, data) = (credential.object("secretdata")?, credential.object("credentialdata")?);
        match credential.text(&["type"])?.unwrap_or_default().to_lowercase().as_str() {
            "password" => account.password_hash = Some(hash(&secret, &data)?),
            "otp" if !is_standard_totp(&data)? => lost = Some("an OTP that is not 6 digits, 30 seconds and SHA-1"),
            "otp" if account.factors.totp_secret.is_none() => account.factors.totp_secret = Some(totp(&secret, &data)?),
            "webauthn" | "webauthn-passwordless" => lost = Some("a WebAuthn credential"),
            "" => return Err("one of its credentials has no type".into()),
            _ => {}
        }
    }
    if let (Some(what), None) = (lost, &account.factors.totp_secret) {
        return Err(lost_factor(what));
    }
    // A temporary password is known to whoever set it, and we could not make its owner change it.
    if row.list("requiredactions")?.iter().any(|action| action == "UPDATE_PASSWORD") {
        account.password_hash = None;
    }
    Ok(account)
}

/// Rewrites the parts as a PHC string.
fn hash(secret: &Fields, data: &Fields) -> Result<Secret, Unfit> {
    let part = |fields: &Fields, key: &str| -> Result<String, Unfit> {
        Ok(fields.text(&[key])?.ok_or_else(|| format!("its password credential has no {key}"))?)
    };
    let (algorithm, value) = (part(data, "algorithm")?.to_lowercase(), part(secret, "value")?);
    if algorithm == "bcrypt" {
        return Ok(value.into());
    }
    let (iterations, salt) = (part(data, "hashiterations")?, part(secret, "salt")?);
    let (salt, value) = (salt.trim_end_matches('='), value.trim_end_matches('='));
    match algorithm.as_str() {
        "pbkdf2" | "pbkdf2-sha256" | "pbkdf2-sha512" => {
            Ok(format!("${algorithm}$i={iterations}${salt}${value}").into())
        }
        "argon2" => {
            let parameters = data.object("additionalparameters")?;
            let parameter = |key: &str| -> Result<String, Unfit> {
                let first = parameters.list(key)?.into_iter().next();
                let first = first.ok_or_else(|| format!("its Argon2 credential has no {key}"))?;
                Ok(first.as_str().map_or_else(|| first.to_string(), String::from))
            };
            let version = match parameter("version")?.as_str() {
                "1.3" => 19,
                "1.0" => 16,
                _ => return Err("its Argon2 version is not 1.0 or 1.3".into()),
            };
            let (kind, memory, lanes) = (parameter("type")?, parameter("memory")?, parameter("parallelism")?);
            Ok(format!("$argon2{kind}$v={version}$m={memory},t={iterations},p={lanes}${salt}${value}").into())
        }
        _ => Err("its password's algorithm is not PBKDF2, Argon2 or bcrypt".into()),
    }
}

fn is_standard_totp(data: &Fields) -> Result<bool, Unfit> {
    for (key, standard) in [("subtype", "totp"), ("digits", "6"), ("period", "30"), ("algorithm", "HmacSHA1")] {
        if data.text(&[key])?.is_some_and(|value| !value.eq_ignore_ascii_case(standard)) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Unless the credential names an encoding, the key is the text's own bytes.
fn totp(secret: &Fields, data: &Fields) -> Result<Secret, Unfit> {
    let value = secret.text(&["value"])?.ok_or("its OTP credential has no value")?;
    match data.text(&["secretencoding"])? {
        Some(_) => plain::totp_secret(&value),
        None => plain::totp_secret(&totp_rs::Secret::from(value.into_bytes()).to_base32()),
    }
}
