//! Wires the planes together, starts them and stops them.

mod cores;
mod error;
mod links;
mod planes;
mod running;
mod start;
mod threads;

pub use cores::{choose_core, keep_off, parse_list as parse_core_list};
pub use error::{SignalError, StartError};
pub use links::Links;
#[cfg(feature = "unstable")]
pub use planes::{Attachment, Planes, buffers_for_planes};
pub use running::Gateway;
pub use start::Options;
