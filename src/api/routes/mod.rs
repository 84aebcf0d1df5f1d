//! The routes under the API's prefix, one file a subject.

mod admin;
mod analytics;
mod audit;
mod check;
mod connections;
mod denials;
mod export;
mod factors;
mod identities;
mod links;
mod login;
mod me;
mod organizations;
mod passkeys;
mod register;
mod sessions;
mod sso;

use super::{Routes, query::parameters::refuse_unknown};

/// For anyone, or for a user's own account.
pub(super) fn open() -> Routes {
    [register::routes(), login::routes(), links::routes(), factors::routes(), me::routes(), check::routes()]
        .into_iter()
        .chain([sso::routes(), identities::routes(), passkeys::routes()])
        .map(refuse_unknown)
        .fold(Routes::new(), Routes::merge)
}

/// Those that can name what belongs to someone else. Their denials are recorded.
pub(super) fn guarded() -> Routes {
    [
        sessions::routes(),
        organizations::routes(),
        denials::routes(),
        admin::routes(),
        connections::routes(),
        audit::routes(),
        analytics::routes(),
    ]
    .into_iter()
    .map(refuse_unknown)
    .fold(Routes::new(), Routes::merge)
}
