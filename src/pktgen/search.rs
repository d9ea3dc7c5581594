//! The highest rate without loss, found by halving as in RFC 2544, 26.1.

/// Enough to come from the highest ceiling down to one frame a second.
const MAX_TRIALS: usize = 30;
/// The search ends once the answer is known to a hundredth.
const RESOLUTION: u64 = 100;

/// `is_lossless` runs a trial, and gives `None` to end the search. The answer is a rate that passed.
pub fn highest_rate(ceiling: u64, mut is_lossless: impl FnMut(u64) -> Option<bool>) -> Option<u64> {
    let (mut passed, mut failed, mut rate) = (0, ceiling + 1, ceiling);
    for _ in 0..MAX_TRIALS {
        if failed - passed <= (passed / RESOLUTION).max(1) {
            break;
        }
        match is_lossless(rate) {
            Some(true) => passed = rate,
            Some(false) => failed = rate,
            None => break,
        }
        rate = passed.midpoint(failed);
    }
    (passed > 0).then_some(passed)
}

#[cfg(test)]
mod tests {
    use super::super::MAX_RATE;
    use super::*;

    #[test]
    fn the_answer_is_at_most_a_hundredth_below_the_limit_and_never_above() {
        for limit in [1, 2, 99, 148_810, MAX_RATE - 1] {
            let found = highest_rate(MAX_RATE, |rate| Some(rate <= limit)).unwrap();
            assert!(found <= limit && limit - found <= limit / 100, "{found} for {limit}");
        }
    }

    #[test]
    fn a_ceiling_that_passes_takes_one_trial_and_a_dead_link_gives_no_rate() {
        let mut tried = Vec::new();
        let found = highest_rate(5000, |rate| Some(*tried.push_mut(rate) > 0));
        assert_eq!((found, tried), (Some(5000), vec![5000]));
        assert_eq!(highest_rate(5000, |_| Some(false)), None);
        assert_eq!(highest_rate(0, |_| Some(true)), None);
    }
}
