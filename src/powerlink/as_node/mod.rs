//! The gateway as one controlled node of a PLC's network.

mod draft;
mod model;
mod names;
mod xdd;

pub use draft::read_controlled_node;
