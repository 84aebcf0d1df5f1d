//! Supabase: the table `auth.users`.

use super::plain;
use crate::{
    domain::Name,
    transfer::{Account, Unfit, dates::Dates, fields::Fields},
};

pub const SIGNS: &[&str] = &["rawusermetadata", "rawappmetadata"];
pub const HINTS: &[&str] = &["banneduntil", "isanonymous", "aud"];

pub fn read(row: &Fields, dates: &Dates) -> Result<Account, Unfit> {
    if row.flag(&["isanonymous"])? == Some(true) {
        return Err(Unfit::Skipped("it is an anonymous user"));
    }
    let email = plain::email(row)?;
    let name = chosen_name(&row.object("rawusermetadata")?)?.or(plain::name(row)?);
    let mut account = plain::with_name(row, dates, name, email)?;
    if let (Some(id), None, true) = (row.get(&["id"])?, account.id, row.has(SIGNS)) {
        return Err(id.fault("is not a UUID"));
    }
    // This one is also set by a confirmed phone number.
    if row.has(&["confirmedat"]) {
        account.email_verified = row.time(&["emailconfirmedat"], dates)?.is_some();
    }
    Ok(account)
}

/// Users write their own metadata, so nothing but a name is taken from it, and one that is unfit costs no account.
fn chosen_name(metadata: &Fields) -> Result<Option<Name>, Unfit> {
    let Ok(written) = plain::written_name(metadata) else { return Ok(None) };
    Ok(plain::tidied(&written)?.and_then(|name| plain::exact_name(&name).ok()))
}
