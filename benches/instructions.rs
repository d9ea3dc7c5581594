//! The instructions that it takes to receive, check and translate one cyclic frame, as callgrind
//! counts them. The program runs itself under valgrind.

#[path = "../tests/support/configs.rs"]
mod configs;

use std::hint::black_box;
use std::process::Command;
use std::time::Duration;

use cyclegate::unstable::sim::World;

const COUNTED: &str = "--counted";

fn main() {
    let has = |flag| std::env::args().any(|argument| argument == flag);
    // `cargo test` runs a benchmark without `--bench`, only to see that it works.
    if has(COUNTED) || !has("--bench") {
        return exchange_frames();
    }
    let scratch = tempfile::tempdir().unwrap();
    let dumps = scratch.path().join("dumps");
    let run = Command::new("valgrind")
        .args(["--tool=callgrind", "--quiet", "--combine-dumps=yes", "--compress-strings=no"])
        .args([
            "--zero-before=instructions::counted_turn",
            "--dump-after=instructions::counted_turn",
        ])
        .arg("--toggle-collect=cyclegate::dataplane::lane::receive")
        .arg(format!("--callgrind-out-file={}", dumps.display()))
        .args([std::env::current_exe().unwrap().as_os_str(), COUNTED.as_ref()])
        .status();
    match run {
        Ok(status) => assert!(status.success()),
        Err(error) => return println!("Instructions were not counted: valgrind: {error}"),
    }
    report(&std::fs::read_to_string(dumps).unwrap());
}

#[inline(never)]
fn counted_turn(turn: &mut dyn FnMut()) {
    turn();
    // A tail call would leave this function before the turn.
    black_box(());
}

/// Frames of 64 octets, with one octet routed each way.
fn exchange_frames() {
    let mut world = World::new(&(configs::networks("") + &configs::node(1, &["u8"])));
    world.run_until_ready();
    world.gateway.around_data_plane = counted_turn;
    world.run_for(Duration::from_millis(50));
    assert!(world.gateway.is_ready());
}

/// Each dump is one turn of the gateway. A frame costs what its turn has more than an idle one.
fn report(dumps: &str) {
    let total = |dump: &str| dump.rsplit_once("totals: ")?.1.lines().next()?.parse::<u64>().ok();
    let turns: Vec<_> =
        dumps.split("\npart: ").filter_map(|dump| Some((total(dump)?, dump))).collect();
    let idle = turns.iter().map(|turn| turn.0).filter(|total| *total > 0).min().unwrap();
    for (frame, module) in [("PROFINET", "cyclegate::profinet"), ("PRes", "cyclegate::powerlink")] {
        let own = turns.iter().filter(|turn| turn.1.contains(module));
        let mut costs: Vec<_> = own.map(|turn| turn.0 - idle).collect();
        costs.sort_unstable();
        println!(
            "{frame:<10}{} instructions, the median of {}",
            costs[costs.len() / 2],
            costs.len()
        );
    }
}
