//! A station's cycle, the measurement of delays, and a device's copy of the master clock.

use std::time::Duration;

use super::{Process, Ticks};
use crate::role::{CyclicContext, NetworkStats};
use crate::time::{Instant, nanos};

/// Cycles start at whole multiples of their length on the master clock, so errors never add up.
#[derive(Default)]
pub struct Grid {
    /// On the master clock.
    next: Option<i128>,
    /// The master clock less the local one.
    offset: i128,
    last_start: Instant,
}

impl Grid {
    pub fn next(&self) -> Instant {
        local_time(self.next.unwrap_or(0) - self.offset)
    }

    /// After a jump of the clock, the cycles start afresh.
    #[inline]
    pub fn follow(&mut self, offset: i128, cycle: Duration) {
        if std::mem::replace(&mut self.offset, offset).abs_diff(offset) > cycle.as_nanos() {
            self.next = None;
        }
    }

    /// Gives the number of a cycle that starts now. Those for which it is too late are left out.
    #[inline]
    pub fn begin(
        &mut self,
        now: Instant,
        cycle: Duration,
        stats: &mut NetworkStats,
    ) -> Option<u32> {
        let master = i128::from(now.as_nanos()) + self.offset;
        if self.next.is_some_and(|next| master < next) {
            return None;
        }
        let (length, last) =
            (i128::from(nanos(cycle)), std::mem::replace(&mut self.last_start, now));
        let number = master.div_euclid(length);
        if let Some(due) = self.next.replace((number + 1) * length) {
            stats.missed_cycles += ((master - due) / length) as u64;
            stats.cycle_jitter.record((now - last).abs_diff(cycle));
        }
        Some(number as u32)
    }
}

fn local_time(nanos: i128) -> Instant {
    Instant::from_nanos(nanos.clamp(0, u64::MAX.into()) as u64)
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
pub const MAX_DRIFT: u64 = 2000;
/// A greater difference is not slewed away.
const JUMP_NANOS: u128 = 1_000_000_000;

#[derive(Default)]
pub struct MasterClock {
    /// From the manager to this device.
    pub delay: Option<Duration>,
    /// The master clock less the local one.
    offset: Option<i128>,
    /// What the last frame made of it, if that was a jump away.
    doubted: Option<i128>,
    last_frame: Instant,
    /// On the master clock.
    next_tick: Option<i128>,
}

impl MasterClock {
    pub fn with_delay(delay: Duration) -> Self {
        Self { delay: Some(delay), ..Self::default() }
    }

    pub fn offset(&self) -> Option<i128> {
        self.offset
    }

    /// A frame that was held up makes the master seem behind, so that is believed only slowly.
    pub fn observe(&mut self, sent: u64, arrived: Instant) {
        let Some(delay) = self.delay else { return };
        let seen = i128::from(sent) + i128::from(nanos(delay)) - i128::from(arrived.as_nanos());
        let elapsed = nanos(arrived - std::mem::replace(&mut self.last_frame, arrived));
        let (drift, step) = (i128::from(elapsed / MAX_DRIFT), i128::from(elapsed));
        let is_near = |other: i128| other.abs_diff(seen) < JUMP_NANOS;
        (self.offset, self.doubted) = match self.offset {
            Some(offset) if is_near(offset) => {
                (Some(seen.clamp(offset - drift, offset + step)), None)
            }
            // One frame may be wrong, but two that agree are believed.
            Some(offset) if !self.doubted.is_some_and(is_near) => (Some(offset), Some(seen)),
            _ => (Some(seen), None),
        };
    }

    /// Gives a process its sync tick if one is due, and returns when the next is.
    #[inline]
    pub fn drive(&mut self, process: &mut Process, cx: &mut CyclicContext<'_>) -> Instant {
        let Some(ticks) = process.ticks else { return Instant::NEVER };
        let (is_due, next) = self.tick(ticks, cx.now);
        if is_due {
            process.tick(&mut cx.signals);
        }
        next
    }

    /// Returns whether a tick is due, and the local time of the next.
    fn tick(&mut self, ticks: Ticks, now: Instant) -> (bool, Instant) {
        let Some(offset) = self.offset else { return (false, Instant::NEVER) };
        let (master, period) =
            (i128::from(now.as_nanos()) + offset, i128::from(ticks.period.get()));
        let is_due = self.next_tick.is_some_and(|tick| tick <= master);
        let following = master + period - (master - i128::from(ticks.start)).rem_euclid(period);
        // A small step back of the clock must not repeat a tick.
        let next = self.next_tick.filter(|tick| (following..=following + period).contains(tick));
        let next = *self.next_tick.insert(next.unwrap_or(following));
        (is_due, local_time(next - offset))
    }
}
