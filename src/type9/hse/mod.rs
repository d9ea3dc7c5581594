//! The `hse` link. A session carries one connection, over UDP or TCP.

mod client;
mod host;
mod server;
mod session;

pub use client::HseClient;
pub use server::HseServer;
