//! What the data plane counts and times. Recording never allocates.

use std::time::Duration;

use hdrhistogram::Histogram;

use crate::net::DropReason;
use crate::time::nanos;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DropCounts([u64; DropReason::ALL.len()]);

impl DropCounts {
    pub fn count(&mut self, reason: DropReason) {
        self.0[reason as usize] += 1;
    }

    pub fn of(&self, reason: DropReason) -> u64 {
        self.0[reason as usize]
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }
}

/// Durations up to ten seconds, each to within one per cent.
#[derive(Clone, Debug)]
pub struct Timing {
    histogram: Histogram<u64>,
    sum_nanos: u64,
}

impl Default for Timing {
    fn default() -> Self {
        let histogram = Histogram::new_with_max(10_000_000_000, 2).expect("the bounds are valid");
        Self { histogram, sum_nanos: 0 }
    }
}

impl Timing {
    #[inline]
    pub fn record(&mut self, duration: Duration) {
        self.histogram.saturating_record(nanos(duration));
        self.sum_nanos = self.sum_nanos.saturating_add(nanos(duration));
    }

    pub fn count(&self) -> u64 {
        self.histogram.len()
    }

    pub fn count_up_to(&self, limit: Duration) -> u64 {
        self.histogram.count_between(0, nanos(limit))
    }

    pub fn sum(&self) -> Duration {
        Duration::from_nanos(self.sum_nanos)
    }

    pub fn quantile(&self, quantile: f64) -> Duration {
        Duration::from_nanos(self.histogram.value_at_quantile(quantile))
    }

    fn drain_into(&mut self, total: &mut Self) {
        if self.count() > 0 {
            total.histogram.add(&self.histogram).expect("all timings have the same bounds");
            total.sum_nanos = total.sum_nanos.saturating_add(std::mem::take(&mut self.sum_nanos));
            self.histogram.reset();
        }
    }
}

/// A role records `cycle_jitter`, `response_time` and `missed_cycles`; the loop does the rest.
#[derive(Clone, Debug, Default)]
pub struct NetworkStats {
    pub frames_received: u64,
    pub frames_sent: u64,
    pub drops: DropCounts,
    /// Cycles that this station should have started and did not.
    pub missed_cycles: u64,
    /// How far the time between the starts of two cycles was from the cycle time.
    pub cycle_jitter: Timing,
    /// From a cyclic request until its answer arrived.
    pub response_time: Timing,
    /// From a frame's arrival until its values were ready to leave.
    pub transit_time: Timing,
}

impl NetworkStats {
    /// Adds these figures to `total` and starts again from zero.
    pub fn drain_into(&mut self, total: &mut Self) {
        total.frames_received += std::mem::take(&mut self.frames_received);
        total.frames_sent += std::mem::take(&mut self.frames_sent);
        total.missed_cycles += std::mem::take(&mut self.missed_cycles);
        total.drops.add(&std::mem::take(&mut self.drops));
        self.cycle_jitter.drain_into(&mut total.cycle_jitter);
        self.response_time.drain_into(&mut total.response_time);
        self.transit_time.drain_into(&mut total.transit_time);
    }
}
