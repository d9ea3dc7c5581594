//! The halves of both roles that run on the control plane.

pub mod controlled;
pub mod managing;
mod sdo;
