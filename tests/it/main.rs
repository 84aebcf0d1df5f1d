//! Integration tests.

mod services;
mod smtp;
mod support;
