//! A loopback port that stays a server's own while that server is stopped.
//!
//! It lies below the range that kernels hand out by themselves, and the UDP port of the same number is held as a
//! claim that every other Tallygate process respects. So a client of a stopped server never meets another one there.

use std::net::{Ipv4Addr, UdpSocket};
use std::ops::Range;

use anyhow::{Result, bail};

use super::files;

const RANGE: Range<u16> = 20_000..30_000;

#[derive(Debug)]
pub struct Port {
    pub number: u16,
    _claim: UdpSocket,
}

impl Port {
    pub fn claim() -> Result<Self> {
        for _ in 0..100 {
            let number = RANGE.start + u16::from_le_bytes(files::random()?) % (RANGE.end - RANGE.start);
            if let Ok(claim) = UdpSocket::bind((Ipv4Addr::LOCALHOST, number)) {
                return Ok(Self { number, _claim: claim });
            }
        }
        bail!("found no free port in {RANGE:?} on 127.0.0.1; check that the loopback interface is up")
    }
}
