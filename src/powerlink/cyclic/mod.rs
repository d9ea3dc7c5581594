//! The halves of both roles that run in the poll loop.

pub mod controlled;
pub mod managing;
mod ready_flag;
mod threshold;

pub use threshold::threshold_tolerating;

use crate::net::DropReason;
use crate::role::Verdict;

/// Lets a frame's handler drop it with `?`.
type Outcome = Result<Verdict, DropReason>;
