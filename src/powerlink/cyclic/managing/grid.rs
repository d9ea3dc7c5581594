//! The instants at which cycles start. They follow from the first, so errors never add up.

use std::time::Duration;

use crate::powerlink::wire::Soc;
use crate::role::NetworkStats;
use crate::time::{Instant, nanos};

pub struct Grid {
    cycle: Duration,
    tolerance: Duration,
    wall_clock: Duration,
    origin: Instant,
    next: Instant,
    last_sent: Option<Instant>,
}

impl Grid {
    pub fn new(cycle: Duration, tolerance: Duration, wall_clock: Duration) -> Self {
        let never = Instant::NEVER;
        Self { cycle, tolerance, wall_clock, origin: never, next: never, last_sent: None }
    }

    pub fn start(&mut self, now: Instant) {
        (self.origin, self.next, self.last_sent) = (now, now, None);
    }

    pub fn next(&self) -> Instant {
        self.next
    }

    /// Leaves out the cycles for which it is too late, and returns their number.
    pub fn skip_missed(&mut self, now: Instant) -> u64 {
        let missed = nanos(now - (self.next + self.tolerance)).div_ceil(nanos(self.cycle));
        self.next += Duration::from_nanos(missed * nanos(self.cycle));
        missed
    }

    /// Starts the cycle that is due. The SoC names the instant on the grid, not that of sending.
    pub fn begin_cycle(&mut self, now: Instant, stats: &mut NetworkStats) -> Soc {
        if let Some(last) = self.last_sent.replace(now) {
            stats.cycle_jitter.record((now - last).abs_diff(self.cycle));
        }
        let start = self.next;
        self.next += self.cycle;
        Soc {
            net_time: (self.wall_clock + (start - Instant::default())).into(),
            relative_micros: (nanos(start - self.origin) / 1000).into(),
            ..Soc::default()
        }
    }
}
