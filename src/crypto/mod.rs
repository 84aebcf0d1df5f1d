//! Cryptography.

pub mod captcha;
pub mod password;
