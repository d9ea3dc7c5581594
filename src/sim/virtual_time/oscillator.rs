//! A station's own clock, which differs from the world's true time.

use std::time::Duration;

use crate::time::{Instant, nanos};

const BILLION: i128 = 1_000_000_000;

/// The default is a perfect clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Oscillator {
    /// Its reading when the world began.
    pub offset: Duration,
    /// How much too fast it runs, in parts per billion.
    pub error_ppb: i32,
    /// The ports' time stamps are rounded down to a multiple of this.
    pub stamp_resolution: Duration,
}

impl Oscillator {
    pub fn local(&self, true_time: Instant) -> Instant {
        let elapsed = i128::from(true_time.as_nanos()) * self.speed() / BILLION;
        Instant::from_nanos(elapsed as u64) + self.offset
    }

    /// The first true time at which the clock has reached `local`.
    pub fn true_time(&self, local: Instant) -> Instant {
        let elapsed = i128::from(local.as_nanos().saturating_sub(nanos(self.offset)));
        let true_time = (elapsed * BILLION + self.speed() - 1) / self.speed();
        Instant::from_nanos(u64::try_from(true_time).unwrap_or(u64::MAX))
    }

    pub(super) fn stamp(&self, true_time: Instant) -> Instant {
        let local = self.local(true_time).as_nanos();
        Instant::from_nanos(local - local % nanos(self.stamp_resolution).max(1))
    }

    fn speed(&self) -> i128 {
        BILLION + i128::from(self.error_ppb)
    }
}
