//! The cycle time and jitter of a recurring frame.

use super::Moment;

/// The intervals whose median says which cycle is in force.
const BATCH: usize = 32;
const MAX_CYCLES: usize = 8;
/// Medians that differ by a smaller factor belong to the same cycle.
const SAME_CYCLE: f64 = 1.2;

/// The field names are promised.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Cycle {
    pub station: String,
    pub frame: String,
    pub intervals: u64,
    /// The mean and the standard deviation of the regular intervals.
    pub cycle_us: f64,
    pub jitter_us: f64,
    /// Of all intervals.
    pub min_us: f64,
    pub max_us: f64,
    /// Intervals that are off by more than half a cycle.
    pub irregular: u64,
}

#[derive(Debug, Default)]
pub struct Rhythm {
    last: Option<Moment>,
    batch: Vec<f64>,
    /// One for each cycle time that was in force.
    tallies: Vec<Tally>,
}

/// In seconds. The sums are of deviations from `nominal`, which keeps them precise.
#[derive(Debug, Default)]
struct Tally {
    nominal: f64,
    regular: u64,
    irregular: u64,
    sum: f64,
    sum_of_squares: f64,
    min: f64,
    max: f64,
}

impl Rhythm {
    pub fn beat(&mut self, now: Moment) {
        let interval = self.last.replace(now).map(|last| now.seconds - last.seconds);
        self.batch.extend(interval.filter(|&interval| interval >= 0.0));
        if self.batch.len() == BATCH {
            self.settle();
        }
    }

    /// The time to the next beat is no interval, as the sender starts afresh.
    pub fn pause(&mut self) {
        self.settle();
        self.last = None;
    }

    /// The last beat, if ten cycles have passed since.
    pub fn silent_since(&self, now: Moment) -> Option<Moment> {
        let recent = self.batch.iter().copied().reduce(f64::min);
        let cycle =
            self.tallies.iter().map(|tally| tally.nominal).chain(recent).reduce(f64::max)?;
        self.last.filter(|last| cycle > 0.0 && now.seconds - last.seconds > 10.0 * cycle)
    }

    fn settle(&mut self) {
        self.batch.sort_by(f64::total_cmp);
        let Some(&median) = self.batch.get(self.batch.len().saturating_sub(1) / 2) else { return };
        let ratio = |tally: &Tally| (median / tally.nominal).max(tally.nominal / median);
        let nearest = self.tallies.iter().map(ratio).zip(0..).min_by(|a, b| a.0.total_cmp(&b.0));
        // A few intervals are too little to call the cycle changed.
        let may_add = self.batch.len() >= BATCH / 4 && self.tallies.len() < MAX_CYCLES;
        let position = match nearest {
            Some((ratio, position)) if !(may_add && ratio >= SAME_CYCLE) => position,
            _ => {
                self.tallies.push(Tally { nominal: median, min: median, ..Tally::default() });
                self.tallies.len() - 1
            }
        };
        self.batch.drain(..).for_each(|interval| self.tallies[position].add(interval));
    }

    pub fn into_cycles(mut self, station: &str, frame: &str) -> Vec<Cycle> {
        self.settle();
        let micros = |seconds: f64| (seconds * 1e9).round() / 1e3;
        let cycle = |tally: &Tally| {
            let [mean, mean_square] =
                [tally.sum, tally.sum_of_squares].map(|sum| sum / tally.regular as f64);
            Cycle {
                station: station.into(),
                frame: frame.into(),
                intervals: tally.regular + tally.irregular,
                cycle_us: micros(tally.nominal + mean),
                jitter_us: micros((mean_square - mean * mean).max(0.0).sqrt()),
                min_us: micros(tally.min),
                max_us: micros(tally.max),
                irregular: tally.irregular,
            }
        };
        self.tallies.iter().map(cycle).collect()
    }
}

impl Tally {
    fn add(&mut self, interval: f64) {
        (self.min, self.max) = (self.min.min(interval), self.max.max(interval));
        let deviation = interval - self.nominal;
        if deviation.abs() > self.nominal / 2.0 {
            self.irregular += 1;
        } else {
            self.regular += 1;
            self.sum += deviation;
            self.sum_of_squares += deviation * deviation;
        }
    }
}
