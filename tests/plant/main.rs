//! Whole plants in virtual time: random gateways under random faults, checked after every step.
//!
//! `CYCLEGATE_SEEDS` names one seed, or a range such as `0..1000`.

mod checks;
mod dice;
mod faults;
mod layout;

use std::ops::Range;
use std::panic::catch_unwind;
use std::time::Duration;

use cyclegate::unstable::sim::{Oscillator, World};

use checks::Watch;
use dice::Dice;
use faults::Faults;
use layout::Layout;

const QUICK_SEEDS: Range<u64> = 0..12;
const STEP: Duration = Duration::from_millis(5);
const FAULTY_STEPS: u32 = 1600;
/// From the end of the last fault until every route carries live values again.
const RECOVERY: Duration = Duration::from_secs(15);

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("CYCLEGATE_SEEDS") else { return QUICK_SEEDS };
    let number = |text: &str| text.parse().expect("CYCLEGATE_SEEDS is a number or a range");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

struct Plant {
    world: World,
    watch: Watch,
    faults: Faults,
}

impl Plant {
    fn running(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let layout = Layout::random(&mut dice);
        println!("seed {seed}\n{}", layout.toml());
        let mut world = World::new(&layout.toml());
        let error_ppb = dice.below(200_001) as i32 - 100_000;
        world.peers.oscillator = Oscillator { error_ppb, ..Oscillator::default() };
        let mut plant =
            Self { world, watch: Watch::new(&layout), faults: Faults::new(layout, dice) };
        plant.expect_recovery();
        plant
    }

    fn step(&mut self) {
        self.watch.feed(&mut self.world);
        self.world.run_for(STEP);
        self.watch.check(&self.world, self.faults.is_stalling());
        self.faults.follow_step(&mut self.world);
    }

    fn expect_recovery(&mut self) {
        let deadline = self.world.now() + RECOVERY;
        while let Some(route) = self.watch.first_dead_route(&self.world) {
            assert!(self.world.now() < deadline, "{route} does not recover");
            self.step();
        }
    }
}

/// Gives the simulated time.
fn live_through(seed: u64) -> Duration {
    let mut plant = Plant::running(seed);
    for _ in 0..FAULTY_STEPS {
        plant.faults.maybe_begin(&mut plant.world);
        plant.step();
    }
    while plant.faults.are_any() {
        plant.step();
    }
    plant.expect_recovery();
    checks::assert_no_buffer_was_lacking(&mut plant.world);
    Duration::from_nanos(plant.world.now().as_nanos())
}

#[test]
fn no_fault_passes_old_or_torn_values_as_good_and_everything_recovers() {
    let (mut simulated, mut failed) = (Duration::ZERO, Vec::new());
    for seed in seeds() {
        match catch_unwind(|| live_through(seed)) {
            Ok(time) => simulated += time,
            Err(_) => failed.push(seed),
        }
    }
    println!("{} s simulated", simulated.as_secs());
    assert!(failed.is_empty(), "repeat with CYCLEGATE_SEEDS set to one of {failed:?}");
}

/// To the checks, sources that stop changing look like a watchdog that never trips.
#[test]
#[should_panic(expected = "old and marked good")]
fn the_checks_notice_values_that_stand_still() {
    let Plant { mut world, mut watch, .. } = Plant::running(0);
    for _ in 0..FAULTY_STEPS {
        world.run_for(STEP);
        watch.check(&world, false);
    }
}
