//! Tallygate.

pub mod dev;
