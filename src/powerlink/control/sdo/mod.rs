//! SDO (9.5). Two nodes share one connection, on which each is both client and server.

mod calls;
mod connections;
mod dialogue;
mod job;
mod segments;
mod sequence;
mod session;

pub use calls::Wish;
pub use connections::{Connections, Partner};
pub use job::{Member, Objects, Served};
pub use session::{Event, Session};

#[cfg(test)]
mod tests;
