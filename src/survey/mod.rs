//! What the protocols share to say what a capture shows, in memory that does not grow with it.

mod capture;
mod findings;
mod rhythm;
pub mod scan;
mod udp;

pub use capture::{Moment, is_capture, read};
pub use findings::{EventKind, Findings, Journal, Station};
pub use rhythm::{Cycle, Rhythm};
pub use udp::{Datagram, Datagrams};
