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
    "deprovisioned",
    "prohibitlogin",
    "nsaccountlock",
    // Mattermost sets this when it deactivates an account, which can be undone.
    "deleteat",
];
/// False in one of these shuts the account.
const OPEN: &[&str] = &["enabled", "active", "activated", "approved", "nonlocked", "nonexpired", "canlogin"];
/// The time at which the account stops working.
const EXPIRY: &[&str] = &["expiredat", "accountexpires", "accountexpiresat", "accountexpiry", "validuntil"];
/// The bit of Active Directory's `userAccountControl` that disables the account.
const ACCOUNT_DISABLE: u32 = 2;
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
    // Joomla's name. It too may be part of a postal address, so only true and false count.
    for block in row.fields().filter(|field| field.label.stem() == "block") {
        if let Ok(blocked) = block.flag() {
            block.mark_read();
            shut |= blocked;
        }
    }
    if let Some(control) = row.get(&["useraccountcontrol"])? {
        let bits = control.text()?.parse::<u32>().map_err(|_| control.fault("is not a decimal number"))?;
        shut |= (bits & ACCOUNT_DISABLE) != 0;
    }
    for field in row.named(|label| is_end_of_lock(label.stem())) {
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

fn is_end_of_lock(stem: &str) -> bool {
    ["until", "till"].iter().filter_map(|ending| stem.strip_suffix(ending)).any(|word| SHUT.contains(&word))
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
