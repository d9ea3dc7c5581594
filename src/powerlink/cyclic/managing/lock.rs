//! Ties the starts of the cycles to another network's time, so that the two cycles do not beat.

use std::time::Duration;

use crate::role::Timebase;
use crate::time::{Instant, nanos};

/// A cycle is stretched or shortened by at most one part in so many. That is far within the nodes'
/// SoC tolerance, and more than the other network's clock ever differs from ours.
const SLEW_DIVISOR: u32 = 200;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LockState {
    /// The other network has no synchronised time.
    #[default]
    Free,
    Slewing,
    Locked,
}

/// Moves a cycle's start towards the nearest instant that lies `phase` after a whole multiple of
/// `cycle` in the other network's time.
pub fn steer(
    start: Instant,
    cycle: Duration,
    phase: Duration,
    timebase: Option<Timebase>,
) -> (Instant, LockState) {
    let Some(timebase) = timebase else { return (start, LockState::Free) };
    let (length, phase) = (nanos(cycle), nanos(phase));
    let cycles =
        timebase.network_time(start).saturating_add(length / 2).saturating_sub(phase) / length;
    let wanted = timebase.local_time((cycles * length).saturating_add(phase));
    let step = cycle / SLEW_DIVISOR;
    let earliest = Instant::from_nanos(start.as_nanos().saturating_sub(nanos(step)));
    let allowed = wanted.clamp(earliest, start + step);
    (allowed, if allowed == wanted { LockState::Locked } else { LockState::Slewing })
}
