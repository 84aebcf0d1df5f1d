//! Finds the addresses and ids that a file holds twice, without holding them all.
//!
//! A first reading puts each through a Bloom filter of fixed size, and keeps those that it may have met before. The
//! second compares only these, exactly.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
};

/// 4 MiB. With a million users, it keeps about one value in a thousand for nothing.
const FILTER_BITS: usize = 1 << 25;
const PROBES: u8 = 3;

pub struct Sieve {
    bits: Vec<u8>,
    hasher: RandomState,
    suspects: Repeats,
}

/// Each value that may repeat, with the line that had it first.
#[derive(Default)]
pub struct Repeats(HashMap<String, Option<u64>>);

impl Sieve {
    pub fn new() -> Self {
        Self { bits: vec![0; FILTER_BITS / 8], hasher: RandomState::new(), suspects: Repeats::default() }
    }

    pub fn add(&mut self, value: &str) {
        let mut met = true;
        for probe in 0..PROBES {
            let bit = self.hasher.hash_one((probe, value)) as usize % FILTER_BITS;
            let (byte, mask) = (&mut self.bits[bit / 8], 1 << (bit % 8));
            met &= *byte & mask != 0;
            *byte |= mask;
        }
        if met {
            self.suspects.0.insert(value.into(), None);
        }
    }

    pub fn finish(self) -> Repeats {
        self.suspects
    }
}

impl Repeats {
    /// The earlier line with this value, if there is one.
    pub fn earlier(&mut self, value: &str, line: u64) -> Option<u64> {
        let first = self.0.get_mut(value)?;
        let earlier = *first;
        first.get_or_insert(line);
        earlier
    }
}
