//! Maps the wall clock, in which the kernel stamps frames, to the system clock.

use super::reading::Reading;

/// The two clocks are slewed alike, so their offset changes only when the wall clock is set.
pub struct WallClock {
    /// The offset lies between these. Each reading narrows them, and a stall cannot widen them.
    least: i64,
    most: i64,
}

impl WallClock {
    pub fn new(reading: Reading) -> Self {
        Self { least: reading.before - reading.other, most: reading.after - reading.other }
    }

    /// `None` if the wall clock has been set, since the stamp may be from before that or after.
    pub fn convert(&mut self, stamp: i64, now: Reading) -> Option<i64> {
        let fresh = Self::new(now);
        let (least, most) = (self.least.max(fresh.least), self.most.min(fresh.most));
        if least > most {
            *self = fresh;
            return None;
        }
        *self = Self { least, most };
        stamp.checked_add(least.midpoint(most))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WALL: i64 = 1_800_000_000_000_000_000;

    fn reading(time: i64, offset: i64, stall: i64) -> Reading {
        Reading { before: time - 20, other: time + offset, after: time + 20 + stall }
    }

    #[test]
    fn a_stall_in_a_reading_moves_no_stamp() {
        let mut clock = WallClock::new(reading(1000, WALL, 5_000_000));
        assert_eq!(clock.convert(WALL + 9_000_000, reading(9_000_500, WALL, 0)), Some(9_000_000));
        let stalled = reading(9_900_500, WALL, 10_000_000);
        assert_eq!(clock.convert(WALL + 9_900_000, stalled), Some(9_900_000));
    }

    #[test]
    fn setting_the_wall_clock_costs_one_stamp() {
        for step in [-1_000_000_000, -500, 500, 3_600_000_000_000] {
            let mut clock = WallClock::new(reading(1000, WALL, 0));
            assert_eq!(clock.convert(WALL + 2000, reading(3000, WALL + step, 0)), None);
            assert_eq!(
                clock.convert(WALL + step + 4000, reading(5000, WALL + step, 0)),
                Some(4000)
            );
        }
    }
}
