//! What every protocol shares below its own frames.

mod drop_reason;
pub mod ethernet;
pub mod ip;
pub mod tcp;
pub mod wire;

pub use drop_reason::DropReason;
pub use ethernet::{EthernetFrame, MacAddress};
