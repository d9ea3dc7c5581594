//! SDO (9.5). Two nodes share one connection, on which each is both client and server.

mod dialogue;
mod segments;
mod sequence;
mod session;

pub use dialogue::Dialogue;
pub use session::{Event, Session};

#[cfg(test)]
mod tests;
