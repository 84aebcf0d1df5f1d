//! Integration tests.

mod services;
