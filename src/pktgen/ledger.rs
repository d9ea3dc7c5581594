//! Which frames of a stream are under way, so that a duplicate cannot make up for a loss.

use crate::role::Timing;

/// A frame that this many others have followed counts as lost.
const WINDOW: u64 = 1 << 24;

pub(super) struct Ledger {
    /// One bit for each frame of the window.
    under_way: Vec<u64>,
    newest: u64,
    pub received: u64,
    pub duplicates: u64,
    pub out_of_order: u64,
    /// Both count from the time at which a frame was due.
    pub wait: Timing,
    pub latency: Timing,
}

impl Ledger {
    pub fn new(frames: u64) -> Self {
        Self {
            // Not zeros, which the allocator would leave for the first frames to page in.
            under_way: vec![u64::MAX; frames.min(WINDOW).div_ceil(64) as usize],
            newest: 0,
            received: 0,
            duplicates: 0,
            out_of_order: 0,
            wait: Timing::default(),
            latency: Timing::default(),
        }
    }

    #[inline]
    pub fn note_departure(&mut self, number: u64) {
        let (word, bit) = self.place_of(number);
        *word |= bit;
    }

    /// Returns whether the frame counts. `number` is below `sent`.
    #[inline]
    pub fn note_arrival(&mut self, number: u64, sent: u64) -> bool {
        if sent - number > WINDOW {
            return false;
        }
        let (word, bit) = self.place_of(number);
        if *word & bit == 0 {
            self.duplicates += 1;
            return false;
        }
        *word &= !bit;
        self.received += 1;
        self.out_of_order += u64::from(number < self.newest);
        self.newest = self.newest.max(number);
        true
    }

    #[inline]
    fn place_of(&mut self, number: u64) -> (&mut u64, u64) {
        (&mut self.under_way[(number % WINDOW / 64) as usize], 1 << (number % 64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_from_before_the_window_is_not_taken_for_the_one_in_its_place() {
        let mut ledger = Ledger::new(u64::MAX);
        ledger.note_departure(5);
        assert!(ledger.note_arrival(5, 6));
        ledger.note_departure(WINDOW + 5);
        assert!(!ledger.note_arrival(5, WINDOW + 6));
        assert!(ledger.note_arrival(WINDOW + 5, WINDOW + 6));
        assert_eq!((ledger.received, ledger.duplicates), (2, 0));
    }
}
