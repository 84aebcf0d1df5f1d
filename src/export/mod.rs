//! The formats in which history leaves Tallygate. Each is written a piece at a time, so its size costs no memory.

mod sheet;

pub use sheet::Sheet;
