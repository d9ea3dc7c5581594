//! The red periods of one port and direction, which belong to class 3 frames (4.4.4.8).

use std::ops::Range;

/// The pattern repeats after this many cycles.
pub const PHASES: usize = 16;

/// All times are nanoseconds of the network's clock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RedPeriods {
    pub cycle: u32,
    /// Counted from the start of each cycle, and within it. A phase without one has an empty range.
    pub phases: [Range<u32>; PHASES],
    /// Green frames keep this far from a red period, for the error of the clocks.
    pub margin: u32,
}

impl RedPeriods {
    /// The first red period, widened by the margin, that ends after `time`.
    pub fn next_after(&self, time: u64) -> Option<Range<u64>> {
        let (cycle, margin) = (u64::from(self.cycle), u64::from(self.margin));
        let first = time.saturating_sub(margin) / cycle;
        (first..=first + PHASES as u64 + 1).find_map(|number| {
            let red = &self.phases[number as usize % PHASES];
            let begin = (number * cycle + u64::from(red.start)).saturating_sub(margin);
            let end = number * cycle + u64::from(red.end) + margin;
            (!red.is_empty() && end > time).then_some(begin..end)
        })
    }

    /// A frame that takes longer can never leave.
    pub fn longest_green(&self) -> u64 {
        let reds = std::iter::successors(self.next_after(0), |red| self.next_after(red.end));
        let greens = reds
            .take(PHASES + 1)
            .filter_map(|red| Some(self.next_after(red.end)?.start.saturating_sub(red.end)));
        greens.max().unwrap_or(u64::MAX)
    }
}
