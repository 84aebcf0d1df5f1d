//! Whether an account was deleted or shut, under any of the names that systems give the column.

use crate::transfer::{
    Unfit,
    dates::Dates,
    fields::{Field, Fields},
};

const DELETED: &[&str] = &["deleted", "softdeleted", "discarded", "removed", "destroyed", "erased", "anonymized"];
const SHUT: &[&str] = &[
    "disabled",
    "blocked",
    "banned",
    "suspended",
    "locked",
    "lockedout",
    "deactivated",
    "inactive",
    "archived",
    "closed",
    "frozen",
    "terminated",
    "revoked",
    "expired",
    "spam",
];
/// False in one of these shuts the account.
const OPEN: &[&str] = &["enabled", "active", "activated", "approved", "nonlocked", "nonexpired", "canlogin"];
/// The time at which the account stops working.
const EXPIRY: &[&str] = &["expiredat", "accountexpires", "accountexpiresat", "accountexpiry", "validuntil"];
const DELETED_USER: Unfit = Unfit::Skipped("it is a deleted user");

/// Comes before all else, since systems mangle the address of a deleted user to free it.
pub fn skip_deleted(row: &Fields, dates: &Dates) -> Result<(), Unfit> {
    for field in row.named(|label| is_mark(label.stem(), DELETED)) {
        if field.is_set(dates)? == Some(true) {
            return Err(DELETED_USER);
        }
    }
    Ok(())
}

/// Any one column that shuts the account does. A layout keeps a status of its own from this by reading it first.
pub fn is_shut(row: &Fields, dates: &Dates, notes: &mut Vec<String>) -> Result<bool, Unfit> {
    let mut shut = false;
    for status in row.unread_named(|label| label.stem() == "status") {
        shut |= status_shuts(status)?.ok_or_else(|| status.fault("is neither active nor disabled"))?;
    }
    // This may as well be part of a postal address, so an unknown value is no fault.
    for state in row.fields().filter(|field| field.label.stem() == "state" && field.text().is_ok()) {
        if let Some(shuts) = status_shuts(state)? {
            state.mark_read();
            shut |= shuts;
        }
    }
    for field in row.named(|label| EXPIRY.contains(&label.key())) {
        shut |= field.is_ahead(dates)? == Some(false);
    }
    // Better Auth leaves `banned` set until its owner next signs in.
    let ban_ended = match row.get(&["banexpires", "banexpiresat"])? {
        Some(end) => end.is_ahead(dates)? == Some(false),
        None => false,
    };
    for field in row.named(|label| is_mark(label.stem(), SHUT) && !EXPIRY.contains(&label.key())) {
        shut |= field.is_set(dates)? == Some(true) && !(ban_ended && field.label.stem().starts_with("banned"));
    }
    for field in row.named(|label| label.stem().strip_suffix("until").is_some_and(|word| SHUT.contains(&word))) {
        shut |= field.is_ahead(dates)? == Some(true);
    }
    // In ASP.NET Identity `LockoutEnabled` says only that a lock would count.
    let locks_count = row.flag(&["lockoutenabled"])? != Some(false);
    for field in row.named(|label| ["lockoutend", "lockoutenddateutc"].contains(&label.key())) {
        shut |= field.is_ahead(dates)? == Some(true) && locks_count;
    }
    for field in
        row.named(|label| OPEN.contains(&label.stem()) || ["activatedat", "approvedat"].contains(&label.stem()))
    {
        match field.is_set(dates)? {
            Some(open) => shut |= !open,
            None => notes.push(format!("{} has no value, which does not disable the account", field.label.written())),
        }
    }
    Ok(shut)
}

/// `locked`, `locked_at`, `locked_on` and `date_locked` all say the same.
fn is_mark(stem: &str, words: &[&str]) -> bool {
    let endings = ["at", "on", "date", "time", "since", "utc", "atutc"];
    let stem = stem.strip_prefix("date").unwrap_or(stem);
    words.iter().filter_map(|word| stem.strip_prefix(word)).any(|rest| rest.is_empty() || endings.contains(&rest))
}

/// None for a word that is not known.
fn status_shuts(status: &Field) -> Result<Option<bool>, Unfit> {
    let word = status.text()?.to_lowercase();
    // GitLab has `ldap_blocked` and `blocked_pending_approval`.
    let is_among = |words: &[&str]| word.split(['_', '-']).any(|part| words.contains(&part));
    match word.as_str() {
        "active" | "enabled" => Ok(Some(false)),
        word if DELETED.contains(&word) => Err(DELETED_USER),
        _ => Ok(is_among(SHUT).then_some(true)),
    }
}
