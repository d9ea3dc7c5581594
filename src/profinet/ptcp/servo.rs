//! Makes a clock from Sync frames: the control loop that SYN_SPSM (4.4.4.6) leaves open.
//!
//! The rate is the slope between a trusted old sample and a trusted new one. Until it is locked,
//! the clock is set to each new estimate. From then on it only changes its rate, so it never jumps.

use std::time::Duration;

use super::history::{History, trusted};
use crate::role::Timebase;
use crate::time::{Instant, nanos};

/// Between two clocks that are each within 250 ppm, with room for the error of measuring.
pub const MAX_RATE_ERROR: f64 = 510e-6;
/// The least time over which a rate is measured (formula 30).
const RATE_SPAN: Duration = Duration::from_millis(200);
/// Faster Sync frames are thinned out, so that the samples still cover enough time.
const SPACING: Duration = Duration::from_millis(15);
/// Until the clock is locked, no more are kept.
const SAMPLES_FOR_OFFSET: usize = 16;
/// Of the samples for the offset, so many must lie within the window.
const HITS_TO_LOCK: usize = 6;
const MISSES_TO_UNLOCK: u8 = 16;
/// So many samples that agree on another time are no accident.
const WITNESSES: usize = 4;
/// Samples that lie on a line to within so many nanoseconds are free of software's delays.
const STEADY: f64 = 250.0;
const MAX_SLEW: f64 = 1e-3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    pub local: Instant,
    pub master: u64,
}

impl Sample {
    /// The nanoseconds of each clock since `earlier`.
    fn since(self, earlier: Self) -> (f64, f64) {
        let local = difference(self.local.as_nanos(), earlier.local.as_nanos());
        (local, difference(self.master, earlier.master))
    }

    /// How far `clock` is ahead of the master, or how late the sample was noticed.
    fn offset_of(self, clock: &Timebase) -> f64 {
        difference(clock.network_time(self.local), self.master)
    }

    fn clock(self, rate: f64) -> Timebase {
        Timebase { local: self.local, network: self.master, rate }
    }
}

fn difference(a: u64, b: u64) -> f64 {
    a.wrapping_sub(b).cast_signed() as f64
}

pub struct Servo {
    clock: Timebase,
    /// RCF_SyncMaster.
    rate: Option<f64>,
    is_locked: bool,
    /// While locked, only those within the window.
    samples: History<Sample, 64>,
    latest: History<Sample, SAMPLES_FOR_OFFSET>,
    misses: u8,
    offset: f64,
}

impl Servo {
    pub fn new(clock: Timebase) -> Self {
        let (samples, latest) = Default::default();
        Self { clock, rate: None, is_locked: false, samples, latest, misses: 0, offset: 0.0 }
    }

    /// It runs on when the master is gone.
    pub fn clock(&self) -> Timebase {
        self.clock
    }

    pub fn rate(&self) -> Option<f64> {
        self.rate
    }

    pub fn is_locked(&self) -> bool {
        self.is_locked
    }

    /// How many nanoseconds the clock was ahead of the filtered samples, when the last one came.
    pub fn offset(&self) -> f64 {
        self.offset
    }

    /// Returns whether the sample bears out a locked clock.
    pub fn take(
        &mut self,
        sample: Sample,
        now: Instant,
        window: Duration,
        interval: Duration,
    ) -> bool {
        if self.latest.last().is_some_and(|last| sample.local - last.local < SPACING) {
            return false;
        }
        self.latest.push(sample);
        let window = nanos(window) as f64;
        if self.is_locked && sample.offset_of(&self.clock).abs() > window {
            self.misses += 1;
            if !self.is_refuted(window) {
                self.coast(now);
                return false;
            }
            self.is_locked = false;
            self.samples.keep_last(0);
            self.latest.keep_last(WITNESSES);
        }
        self.misses = 0;
        self.samples.push(sample);
        if !self.is_locked {
            self.samples.keep_last(SAMPLES_FOR_OFFSET);
        }
        self.rate = self.measured_rate().or(self.rate);
        let estimate = self.estimate(sample);
        self.offset = difference(self.clock.network_time(now), estimate.network_time(now));
        if self.is_locked {
            // Half of the offset goes until the next sample.
            let horizon = 2.0 * nanos(interval.max(SPACING * 2)) as f64;
            let slew = (self.offset / horizon).clamp(-MAX_SLEW, MAX_SLEW);
            self.run_at(now, estimate.rate - slew);
        } else {
            self.clock = estimate;
            let hits = self.recent().iter().filter(|it| it.offset_of(&estimate).abs() <= window);
            self.is_locked = self.rate.is_some() && hits.count() >= HITS_TO_LOCK;
        }
        self.is_locked
    }

    /// Runs on at the master's last known rate.
    pub fn coast(&mut self, now: Instant) {
        self.run_at(now, self.rate.unwrap_or(self.clock.rate));
    }

    /// Makes this clock the one that others follow, without a change in its time or rate.
    pub fn lead(&mut self, now: Instant) {
        self.coast(now);
        *self = Self { rate: Some(self.clock.rate), is_locked: true, ..Self::new(self.clock) };
    }

    pub fn release(&mut self, now: Instant) {
        self.coast(now);
        *self = Self::new(self.clock);
    }

    fn run_at(&mut self, now: Instant, rate: f64) {
        self.clock = Timebase { local: now, network: self.clock.network_time(now), rate };
    }

    fn recent(&self) -> &[Sample] {
        &self.samples[self.samples.len().saturating_sub(SAMPLES_FOR_OFFSET)..]
    }

    /// No stamp comes early. So early samples show that the clock was locked to delayed ones.
    fn is_refuted(&self, window: f64) -> bool {
        let early = self.latest.iter().filter(|sample| sample.offset_of(&self.clock) < -window);
        let has_jumped = usize::from(self.misses) >= WITNESSES && self.is_steady();
        has_jumped || self.misses >= MISSES_TO_UNLOCK || early.count() >= WITNESSES
    }

    fn is_steady(&self) -> bool {
        let Some(&[first, second, third, last]) = self.latest.last_chunk::<WITNESSES>() else {
            return false;
        };
        let (whole_local, whole_master) = last.since(first);
        [second.since(first), third.since(first)]
            .iter()
            .all(|(local, master)| (master - local * whole_master / whole_local).abs() <= STEADY)
    }

    fn trusted_of(&self, samples: &[Sample]) -> Option<Sample> {
        let line = samples.last()?.clock(self.rate.unwrap_or(1.0));
        trusted(samples, |sample| sample.offset_of(&line))
    }

    fn measured_rate(&self) -> Option<f64> {
        let (count, third) = (self.samples.len(), self.samples.len().div_ceil(3));
        if self.samples.last()?.local - self.samples[0].local < RATE_SPAN {
            return None;
        }
        let old = self.trusted_of(&self.samples[..third])?;
        let (local, master) = self.trusted_of(&self.samples[count - third..])?.since(old);
        Some(master / local).filter(|rate| (rate - 1.0).abs() <= MAX_RATE_ERROR)
    }

    fn estimate(&self, newest: Sample) -> Timebase {
        let best = if self.is_steady() { None } else { self.trusted_of(self.recent()) };
        best.unwrap_or(newest).clock(self.rate.unwrap_or(1.0))
    }
}
