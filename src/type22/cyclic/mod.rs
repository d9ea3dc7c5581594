//! The halves that run in the poll loop, and the rings to their control halves.

mod clock;
mod ordinary;
mod outbox;
mod pdo;
mod process;
mod root;
mod rtfn;
mod station;

pub use ordinary::Ordinary;
pub use pdo::{Mapping, Pdo};
pub use process::{Partner, Process, Ticks};
pub use root::Root;
pub use rtfn::Rtfn;
pub use station::{Command, Event, LineReport, Link, Peek, Station};
