//! A station's cycle, the measurement of delays, and a device's copy of the master clock.

use std::time::Duration;

use super::Ticks;
use crate::role::NetworkStats;
use crate::time::{Instant, nanos};

/// Cycles start at whole multiples of their length, so errors never add up.
#[derive(Default)]
pub struct Grid {
    next: Instant,
    last_start: Option<Instant>,
}

impl Grid {
    pub fn next(&self) -> Instant {
        self.next
    }

    /// Returns whether a cycle starts now. Those for which it is too late are left out.
    #[inline]
    pub fn begin(&mut self, now: Instant, cycle: Duration, stats: &mut NetworkStats) -> bool {
        if now < self.next {
            return false;
        }
        if let Some(last) = self.last_start.replace(now) {
            stats.missed_cycles += nanos(now - self.next) / nanos(cycle);
            stats.cycle_jitter.record((now - last).abs_diff(cycle));
        }
        self.next = Instant::from_nanos(now.as_nanos() - now.as_nanos() % nanos(cycle)) + cycle;
        true
    }
}

/// The shortest of several round trips, as a busy host only ever lengthens one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Measurement {
    /// After how many devices the frames turned round.
    pub depth: u8,
    pub samples: u8,
    pub shortest: Duration,
}

impl Measurement {
    pub fn add(&mut self, round_trip: Duration) {
        self.shortest = if self.samples == 0 { round_trip } else { self.shortest.min(round_trip) };
        self.samples += 1;
    }
}

/// A clock may fall behind the master's by one part in this many.
const MAX_DRIFT: u64 = 2000;

#[derive(Default)]
pub struct MasterClock {
    /// From the root device to this one.
    delay: Option<Duration>,
    /// The master clock less the local one.
    offset: Option<i128>,
    last_frame: Instant,
    /// On the master clock.
    next_tick: Option<i128>,
}

impl MasterClock {
    pub fn with_delay(delay: Duration) -> Self {
        Self { delay: Some(delay), ..Self::default() }
    }

    pub fn is_set(&self) -> bool {
        self.offset.is_some()
    }

    /// A frame that was held up makes the master seem behind, so that is believed only slowly.
    pub fn observe(&mut self, sent: u64, arrived: Instant) {
        let Some(delay) = self.delay else { return };
        let seen = i128::from(sent) + i128::from(nanos(delay)) - i128::from(arrived.as_nanos());
        let elapsed = nanos(arrived - std::mem::replace(&mut self.last_frame, arrived));
        let (drift, step) = (i128::from(elapsed / MAX_DRIFT), i128::from(elapsed));
        self.offset = Some(match self.offset {
            // A frame from the far future is wrong, and must not be believed for long.
            Some(offset) if offset - seen < 1_000_000_000 => {
                seen.clamp(offset - drift, offset + step)
            }
            _ => seen,
        });
    }

    /// Returns whether a tick is due, and the local time of the next.
    pub fn tick(&mut self, ticks: Ticks, now: Instant) -> (bool, Instant) {
        let Some(offset) = self.offset else { return (false, Instant::NEVER) };
        let (master, period) =
            (i128::from(now.as_nanos()) + offset, i128::from(ticks.period.get()));
        let is_due = self.next_tick.is_some_and(|tick| tick <= master);
        let following = master + period - (master - i128::from(ticks.start)).rem_euclid(period);
        // A small step back of the clock must not repeat a tick.
        let next = self.next_tick.filter(|tick| (following..=following + period).contains(tick));
        let next = *self.next_tick.insert(next.unwrap_or(following));
        (is_due, Instant::from_nanos(u64::try_from(next - offset).unwrap_or(u64::MAX)))
    }
}
