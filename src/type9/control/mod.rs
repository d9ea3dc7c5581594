//! The control half: the client and the server, on either link.

mod client;
mod connections;
mod quality;
mod round;
mod server;
mod values;

pub use client::{Client, STATUS_INTERVAL};
pub use connections::Connections;
pub use server::Server;
pub use values::Values;

/// What the gateway answers to Identify.
const VENDOR: &str = "cyclegate";
