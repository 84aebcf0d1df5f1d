//! Mail.

pub mod letter;
pub mod smtp;
