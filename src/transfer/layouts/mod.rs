//! What each system calls things. Every layout starts from the plain one, and adds what is its own.

mod auth0;
mod clerk;
mod django;
mod keycloak;
mod plain;
mod supabase;
pub mod tallygate;

pub(super) use plain::EMAIL;

use super::{Account, Unfit, dates::Dates, fields::Fields};
use crate::{
    crypto::password::check_foreign,
    domain::{Email, UserId},
};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Format {
    #[value(alias = "csv")]
    Plain,
    Auth0,
    Clerk,
    Django,
    Keycloak,
    Supabase,
    Tallygate,
}

impl Format {
    /// The system that a row's fields point to, if any.
    pub(super) fn of(row: &Fields) -> Option<Self> {
        let hints = [(Self::Supabase, supabase::HINTS), (Self::Auth0, auth0::HINTS)];
        Self::surely_of(row).or_else(|| hints.into_iter().find_map(|(format, keys)| row.has(keys).then_some(format)))
    }

    /// Whether the row may be of its owner's making, so that a column which is not read may be one that matters.
    pub(super) fn may_be_home_made(self, row: &Fields) -> bool {
        self == Self::Plain || matches!(self, Self::Supabase | Self::Auth0) && Self::surely_of(row).is_none()
    }

    /// Leaves out the columns that any application might have.
    fn surely_of(row: &Fields) -> Option<Self> {
        let signs = [
            (Self::Tallygate, tallygate::recognises(row)),
            (Self::Django, django::recognises(row)),
            (Self::Supabase, row.has(supabase::SIGNS)),
            (Self::Clerk, row.has(clerk::SIGNS)),
            (Self::Keycloak, keycloak::recognises(row)),
            (Self::Auth0, row.has(auth0::SIGNS)),
        ];
        signs.into_iter().find_map(|(format, found)| found.then_some(format))
    }

    /// The id that the row's account would keep, whether or not the rest of the row can be read.
    pub(super) fn id(self, row: &Fields) -> Option<UserId> {
        if self == Self::Django { plain::id(&django::user_fields(row).ok()??) } else { plain::id(row) }
    }

    /// The row's address and its account, or None for a row that is not about a user at all.
    pub(super) fn read(self, row: &Fields, dates: &Dates) -> Option<(Option<Email>, Result<Account, Unfit>)> {
        let inner;
        let row = match (self == Self::Django).then(|| django::user_fields(row)) {
            None => row,
            Some(Ok(fields)) => {
                inner = fields?;
                &inner
            }
            Some(Err(unfit)) => return Some((None, Err(unfit))),
        };
        let account = match self {
            Self::Plain => plain::read(row, dates),
            Self::Auth0 => auth0::read(row, dates),
            Self::Clerk => clerk::read(row, dates),
            Self::Django => django::read(row, dates),
            Self::Keycloak => keycloak::read(row, dates),
            Self::Supabase => supabase::read(row, dates),
            Self::Tallygate => tallygate::read(row, dates),
        };
        let account = account.and_then(|account| {
            account.password_hash.iter().try_for_each(|hash| check_foreign(hash.expose()))?;
            Ok(account)
        });
        Some((account.as_ref().map_or_else(|_| plain::email(row).ok(), |fit| Some(fit.email.clone())), account))
    }
}

/// Importing such a row would leave its owner with a password alone, and nobody would know.
fn lost_factor(what: &str) -> Unfit {
    format!("its only second factor, {what}, cannot be moved; delete that from the row to import it with none").into()
}
