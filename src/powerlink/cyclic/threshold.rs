//! The counter that tells occasional losses from a fault.

const LOSS_WEIGHT: u32 = 8;

/// The highest threshold that one more than `losses` in a row reach. One gives the usual 15.
pub fn threshold_tolerating(losses: u16) -> u32 {
    (u32::from(losses) + 1) * LOSS_WEIGHT - 1
}

/// The reverse. Threshold 0 tolerates any number.
pub fn losses_tolerated_by(threshold: u32) -> Option<u32> {
    threshold.div_ceil(LOSS_WEIGHT).checked_sub(1)
}

/// A loss adds eight, and a clean cycle takes one off. Threshold 0 is never reached.
#[derive(Clone, Copy, Debug, Default)]
pub struct LossCounter {
    count: u32,
    threshold: u32,
}

impl LossCounter {
    pub fn new(threshold: u32) -> Self {
        Self { count: 0, threshold }
    }

    /// Returns whether that was one too many.
    #[must_use]
    pub fn count_loss(&mut self) -> bool {
        self.count = self.count.saturating_add(LOSS_WEIGHT);
        self.threshold != 0 && self.count >= self.threshold
    }

    #[inline]
    pub fn count_clean_cycle(&mut self) {
        self.count = self.count.saturating_sub(1);
    }

    pub fn count(&self) -> u32 {
        self.count
    }

    pub fn clear(&mut self) {
        self.count = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_the_tolerated_losses_in_a_row_pass() {
        assert_eq!(threshold_tolerating(1), 15);
        for tolerated in [0, 1, 9, 1000] {
            let mut counter = LossCounter::new(threshold_tolerating(tolerated));
            assert_eq!((0..2000).position(|_| counter.count_loss()), Some(tolerated.into()));
        }
    }

    #[test]
    fn losses_add_up_unless_eight_clean_cycles_follow_each() {
        let losses_until_fault = |clean_cycles| {
            let mut counter = LossCounter::new(15);
            (1..100).find(|_| {
                (0..clean_cycles).for_each(|_| counter.count_clean_cycle());
                counter.count_loss()
            })
        };
        assert_eq!([1, 2, 7, 8].map(losses_until_fault), [Some(2), Some(3), Some(8), None]);
    }
}
