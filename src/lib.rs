//! Tallygate.
