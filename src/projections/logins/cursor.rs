//! The cursor of a report of counts.
//!
//! Its rows are ordered by their counts, so any new attempt can reorder them, and so can a range such as `24h` as it
//! moves on. Every page is therefore counted as of the first: up to the same position, and back from the same second.
//!
//! The cursor is a JSON number, which JavaScript reads exactly only below 2^53. So it holds just the low bits of the
//! position and the second, and each is read as the latest value that has them.

use crate::domain::Time;

const ROW_BITS: u32 = 18;
/// Four and a half hours.
const SECOND_BITS: u32 = 14;
/// A million events.
const POSITION_BITS: u32 = 20;
/// A number below this is a bare count of rows, as release 0.1.0 gave out.
const MARK: i64 = 1 << (ROW_BITS + SECOND_BITS + POSITION_BITS);
/// The next page may come from a node whose clock is behind.
const MAX_SKEW_SECONDS: i64 = 300;

pub const MAX_ROWS: i64 = 1 << ROW_BITS;

#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    /// The last position that is counted.
    pub position: i64,
    /// What a relative time counts back from, in whole seconds.
    pub now: Time,
    /// How many rows the earlier pages held.
    pub seen: i64,
}

impl Cursor {
    /// Where the page `after` begins, given the present position and time. None if no page ever gave that number.
    pub fn read(after: Option<i64>, position: i64, now: Time) -> Option<Self> {
        let (position, second, seen) = match after.unwrap_or(0) {
            seen @ ..MARK => (position, now.timestamp(), seen.max(0)),
            number if number >= 2 * MARK => return None,
            number => (
                latest(position, number >> (ROW_BITS + SECOND_BITS), POSITION_BITS),
                latest(now.timestamp() + MAX_SKEW_SECONDS, number >> ROW_BITS, SECOND_BITS),
                low(number, ROW_BITS),
            ),
        };
        Some(Self { position, now: Time::from_timestamp(second, 0)?, seen }).filter(|_| position >= 0)
    }

    /// None once `MAX_ROWS` have been seen.
    pub fn number(self) -> Option<i64> {
        let position = low(self.position, POSITION_BITS) << (ROW_BITS + SECOND_BITS);
        let second = low(self.now.timestamp(), SECOND_BITS) << ROW_BITS;
        (self.seen < MAX_ROWS).then_some(MARK | position | second | self.seen)
    }
}

fn low(number: i64, bits: u32) -> i64 {
    number.rem_euclid(1 << bits)
}

/// The greatest number up to `ceiling` whose low bits are those of `pattern`.
fn latest(ceiling: i64, pattern: i64, bits: u32) -> i64 {
    ceiling - low(ceiling - pattern, bits)
}
