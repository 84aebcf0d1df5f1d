//! What a request tells about its sender: address, software and place.

mod address;
mod agent;
mod places;

pub use address::client_ip;
pub use agent::{Agent, clean_user_agent};
pub use places::{Place, Places};
