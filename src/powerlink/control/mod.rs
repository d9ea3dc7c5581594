//! The halves of both roles that run on the control plane.

pub mod controlled;
mod foreign_faults;
pub mod managing;
pub mod sdo;
