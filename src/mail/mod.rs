//! Mail: what it says, the queue that holds it, and how it leaves.

pub mod letter;
pub mod queue;
pub mod smtp;
mod transport;

pub use transport::{Delivered, Mailbox, Transport};
