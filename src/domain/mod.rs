//! The rules.

pub mod common_passwords;
