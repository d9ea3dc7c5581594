//! Values that keep changing for as long as a demo is asked to run.

use std::time::Instant;

use super::{DemoRun, Failure};

/// Sends an octet and a wider value round at least once, and returns how often.
pub fn play(
    run: &DemoRun<'_>,
    round_trip: fn(&DemoRun<'_>, u8, i32) -> Result<(), Failure>,
) -> Result<u32, Failure> {
    let (start, mut rounds) = (Instant::now(), 0_u32);
    while rounds == 0 || start.elapsed() < run.duration {
        rounds += 1;
        // Every octet differs, so that a wrong byte order would show at the nodes.
        round_trip(run, rounds as u8, (rounds as i32).wrapping_mul(-0x0102_0305))?;
    }
    Ok(rounds)
}
