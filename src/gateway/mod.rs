//! Wires the planes together, starts them and stops them.

mod planes;

pub use planes::{Attachment, Planes, buffers_for_planes};
