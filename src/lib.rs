//! Tallygate.

pub mod client;
pub mod crypto;
pub mod dev;
pub mod domain;
pub mod mail;
