//! The instants at which cycles start. They follow from the first, or from another network's
//! clock, so errors never add up.

use std::time::Duration;

use super::lock::{LockState, steer};
use crate::powerlink::wire::Soc;
use crate::role::{NetworkStats, Timebase};
use crate::time::{Instant, nanos};

pub struct Grid {
    cycle: Duration,
    tolerance: Duration,
    wall_clock: Duration,
    /// Those since the first, sent or not.
    cycles: u64,
    next: Instant,
    last_sent: Option<Instant>,
}

impl Grid {
    pub fn new(cycle: Duration, tolerance: Duration, wall_clock: Duration) -> Self {
        Self { cycle, tolerance, wall_clock, cycles: 0, next: Instant::NEVER, last_sent: None }
    }

    pub fn start(&mut self, now: Instant) {
        (self.cycles, self.next, self.last_sent) = (0, now, None);
    }

    /// Counted from 1970.
    pub fn wall_clock_at(&self, time: Instant) -> Duration {
        self.wall_clock + (time - Instant::default())
    }

    pub fn next(&self) -> Instant {
        self.next
    }

    /// Leaves out the cycles for which it is too late, and returns their number.
    pub fn skip_missed(&mut self, now: Instant) -> u64 {
        let missed = nanos(now - (self.next + self.tolerance)).div_ceil(nanos(self.cycle));
        self.next += Duration::from_nanos(missed * nanos(self.cycle));
        self.cycles += missed;
        missed
    }

    /// Moves the next cycle a little towards its place in another network's time.
    pub fn follow(&mut self, timebase: Option<Timebase>, phase: Duration) -> LockState {
        let (next, state) = steer(self.next, self.cycle, phase, timebase);
        self.next = next;
        state
    }

    /// Starts the cycle that is due. The SoC names the instant on the grid, not that of sending.
    pub fn begin_cycle(&mut self, now: Instant, stats: &mut NetworkStats) -> Soc {
        if let Some(last) = self.last_sent.replace(now) {
            stats.cycle_jitter.record((now - last).abs_diff(self.cycle));
        }
        let (start, elapsed) = (self.next, self.cycles * nanos(self.cycle));
        (self.next, self.cycles) = (start + self.cycle, self.cycles + 1);
        Soc {
            net_time: self.wall_clock_at(start).into(),
            relative_micros: (elapsed / 1000).into(),
            ..Soc::default()
        }
    }
}
