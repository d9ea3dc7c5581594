//! Another clock, read between two readings of the system clock.

use rustix::time::{ClockId, clock_gettime};

use crate::time::{Clock, SystemClock};

/// In nanoseconds.
#[derive(Clone, Copy)]
pub struct Reading {
    pub before: i64,
    pub other: i64,
    pub after: i64,
}

impl Reading {
    pub fn system_time() -> i64 {
        SystemClock.now().as_nanos() as i64
    }

    pub fn since(before: i64, other: i64) -> Self {
        Self { before, other, after: Self::system_time() }
    }

    /// Linux serves both clocks without a system call.
    pub fn of_wall_clock() -> Self {
        let (before, time) = (Self::system_time(), clock_gettime(ClockId::Realtime));
        Self::since(before, in_nanos(time.tv_sec, time.tv_nsec as _))
    }

    pub fn width(&self) -> i64 {
        self.after - self.before
    }

    pub fn middle(&self) -> i64 {
        self.before.midpoint(self.after)
    }
}

pub fn in_nanos(seconds: i64, nanos: i64) -> i64 {
    seconds.saturating_mul(1_000_000_000).saturating_add(nanos)
}
