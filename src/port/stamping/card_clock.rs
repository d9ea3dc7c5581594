//! Maps a card's clock to the system clock, by a line through the latest readings of both.

use std::collections::VecDeque;

use super::reading::Reading;

const READINGS: usize = 16;
/// A reading is off the line by no more than its width, this, and what a rate not yet known adds.
/// Beyond that, the card's clock has been set.
const MAX_NOISE: f64 = 10_000.0;
const MAX_DRIFT: f64 = 1e-3;
/// Readings closer together, in nanoseconds, tell more of their noise than of the rate.
const LEAST_SPAN: f64 = 10e6;

#[derive(Clone, Copy, Default)]
pub struct Line {
    card: i64,
    system: i64,
    /// What the system clock gains in each nanosecond of the card's.
    drift: f64,
}

impl Line {
    pub fn convert(&self, stamp: i64) -> i64 {
        let since = stamp.saturating_sub(self.card);
        self.system.saturating_add(since).saturating_add((since as f64 * self.drift) as i64)
    }
}

#[derive(Default)]
pub struct CardClock {
    readings: VecDeque<Reading>,
    line: Line,
}

impl CardClock {
    pub fn follow(&mut self, reading: Reading) -> Line {
        let error = self.line.convert(reading.other).abs_diff(reading.middle()) as f64;
        let since = (reading.middle() - self.line.system) as f64;
        let unknown_drift = if self.readings.len() < READINGS { MAX_DRIFT * since } else { 0.0 };
        if error > reading.width() as f64 + MAX_NOISE + unknown_drift {
            self.readings.clear();
        } else if self.readings.len() == READINGS {
            self.readings.pop_front();
        }
        self.readings.push_back(reading);
        self.line = self.fit(reading);
        self.line
    }

    /// Least squares, in which a slow reading counts for little. All is reckoned from the newest
    /// reading, so that the numbers stay small enough for a float.
    fn fit(&self, newest: Reading) -> Line {
        let points = self.readings.iter().map(|reading| {
            let card = reading.other.saturating_sub(newest.other) as f64;
            let gain = (reading.middle() - newest.middle()) as f64 - card;
            ((reading.width().max(1) as f64).powi(-2), card, gain)
        });
        let total: f64 = points.clone().map(|(weight, ..)| weight).sum();
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            points.clone().map(|(weight, card, gain)| weight * of(card, gain)).sum::<f64>() / total
        };
        let (mean_card, mean_gain) = (mean(&|card, _| card), mean(&|_, gain| gain));
        let variance = mean(&|card, _| (card - mean_card).powi(2));
        let drift = if variance < LEAST_SPAN.powi(2) {
            self.line.drift
        } else {
            mean(&|card, gain| (card - mean_card) * (gain - mean_gain)) / variance
        };
        let gain = (mean_gain - drift * mean_card) as i64;
        Line { card: newest.other, system: newest.middle().saturating_add(gain), drift }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: i64 = 100_000_000;
    const EPOCH: i64 = 1_800_000_000_000_000_000;

    /// How far off a stamp is just before each next reading. Readings take 2 µs, and look at the
    /// card up to 100 ns from their middle.
    fn errors(card: impl Fn(i64) -> i64, stall: impl Fn(i64) -> i64) -> Vec<i64> {
        let mut clock = CardClock::default();
        let error = |round: i64| {
            let (time, noise) = ((round + 1) * INTERVAL, round * 7919 % 201 - 100);
            let (before, after) = (time - 1000, time + 1000 + stall(round));
            let line = clock.follow(Reading { before, other: card(time + noise), after });
            let late = time + INTERVAL - 5000;
            (line.convert(card(late)) - late).abs()
        };
        (0..100).map(error).collect()
    }

    fn drifting(ppm: i64) -> impl Fn(i64) -> i64 {
        move |time| EPOCH + time + time * ppm / 1_000_000
    }

    #[track_caller]
    fn assert_close(errors: &[i64]) {
        assert!(errors.iter().all(|&error| error < 150), "{errors:?}");
    }

    #[test]
    fn offset_and_rate_are_found() {
        for ppm in [-500, -100, 0, 100, 500] {
            assert_close(&errors(drifting(ppm), |_| 0)[8..]);
        }
    }

    #[test]
    fn a_stalled_reading_counts_for_nothing() {
        let stall = |round| if round % 10 == 9 { 10_000_000 } else { 0 };
        assert_close(&errors(drifting(100), stall)[8..]);
    }

    #[test]
    fn a_clock_that_is_set_is_followed_from_the_next_reading_on() {
        for step in [-EPOCH, -50_000, 50_000, 37_000_000_000] {
            let is_set = |time| time > 50 * INTERVAL + INTERVAL / 2;
            let errors = errors(|time| drifting(100)(time) + step * i64::from(is_set(time)), |_| 0);
            assert!(errors[50..].iter().all(|&error| error < 500), "{errors:?}");
            assert_close(&errors[58..]);
        }
    }
}
