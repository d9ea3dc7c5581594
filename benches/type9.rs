//! What polling 1,000 Type 9 variables does to two networks that run at 1 ms, and to the memory.
//!
//! Runs with and without them alternate, each in a process of its own. The spread of the runs
//! without them is the noise.

#[path = "../tests/support/configs.rs"]
mod configs;

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cyclegate::unstable::config::{Config, Runtime};
use cyclegate::unstable::gateway::{Options, choose_core, keep_off};
use cyclegate::unstable::ops::Status;
use cyclegate::unstable::sim::{Plant, PlantOptions, Wiring};

const INSTRUMENTS: usize = 20;
const VARIABLES_EACH: usize = 50;
const MAX_MORE_MIB: f64 = 16.0;
const FIGURES: [&str; 6] = [
    "PROFINET transit p99, µs",
    "POWERLINK transit p99, µs",
    "PROFINET jitter p99, µs",
    "POWERLINK jitter p99, µs",
    "Answers a second",
    "Memory with the peers, MiB",
];

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    if let [_, flag, polls, seconds] = &arguments[..]
        && flag == "--one-run"
    {
        return one_run(polls == "true", Duration::from_secs_f64(seconds.parse().unwrap()));
    }
    // `cargo test` runs a benchmark without this flag, only to see that it works.
    let measuring = arguments.iter().any(|argument| argument == "--bench");
    let (rounds, seconds) = if measuring { (5, "10") } else { (1, "0.2") };
    let run = |polls: bool| -> Vec<f64> {
        let mut child = Command::new(std::env::current_exe().unwrap());
        let output = child.args(["--one-run", &polls.to_string(), seconds]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    };
    let runs: Vec<[Vec<f64>; 2]> = (0..rounds).map(|_| [false, true].map(run)).collect();
    println!("Least / median / greatest of {rounds} runs of {seconds} s");
    println!("{:<28}{:>28}{:>28}", "", "without Type 9", "1,000 variables at 1 s");
    for (figure, name) in FIGURES.into_iter().enumerate() {
        let [without, with] = [0, 1].map(|polls| {
            let mut values: Vec<f64> = runs.iter().map(|pair| pair[polls][figure]).collect();
            values.sort_by(f64::total_cmp);
            [values[0], values[rounds / 2], values[rounds - 1]]
        });
        let show = |values: [f64; 3]| values.map(|value| format!("{value:.1}")).join(" / ");
        let remark =
            if figure < 4 && measuring && with[1] > without[2] { "  beyond the noise" } else { "" };
        println!("{name:<28}{:>28}{:>28}{remark}", show(without), show(with));
        if name.ends_with("MiB") {
            assert!(
                with[1] - without[1] < MAX_MORE_MIB,
                "it needs {MAX_MORE_MIB} MiB more, or above"
            );
        }
    }
}

fn instruments() -> String {
    let variable = |n| format!("{{ index = {}, type = \"f32\", status = true }}", 500 + n);
    let inputs = (0..VARIABLES_EACH).map(variable).collect::<Vec<_>>().join(", ");
    let mut text = "[networks.field]\nprotocol = \"type9\"\nrole = \"client\"\nlink = \"hse\"\n\
        interface = \"eth3\"\nip = \"192.168.9.1/24\"\ncycle = \"1s\"\n"
        .to_owned();
    for n in 0..INSTRUMENTS {
        text += &format!(
            "[networks.field.instruments.i{n}]\nip = \"192.168.9.{}\"\ninputs = [{inputs}]\n",
            11 + n
        );
        text += &configs::route(&format!("field.i{n}.500"), &format!("plc.value{n}"), "");
    }
    text
}

/// Prints the figures, and ends without the seconds of an orderly stop.
fn one_run(polls: bool, duration: Duration) {
    let cyclic = configs::networks("response_timeout = \"600us\"\ntolerated_losses = 500")
        + &configs::node(1, &["u64"; 128]);
    let config =
        Config::parse("bench", &if polls { cyclic + &instruments() } else { cyclic }).unwrap();
    let core = choose_core(&Runtime::default()).unwrap();
    let gateway = Options { spin: true, core, ..Options::default() };
    let plant =
        Plant::start(Arc::new(config), PlantOptions { wiring: Wiring::Best, gateway }).unwrap();
    keep_off(core);
    let start = Instant::now();
    while !plant.gateway.snapshot().is_ready() {
        assert!(start.elapsed().as_secs() < 120, "{}", plant.gateway.snapshot().why_not_ready());
        std::thread::sleep(Duration::from_millis(100));
    }
    let answers =
        || plant.gateway.snapshot().networks.get(2).map_or(0, |it| it.stats.response_time.count());
    let before = answers();
    std::thread::sleep(duration);
    let (snapshot, rate) =
        (plant.gateway.snapshot(), (answers() - before) as f64 / duration.as_secs_f64());
    let [plc, io] = [0, 1].map(|network| &snapshot.networks[network].stats);
    let timings = [&plc.transit_time, &io.transit_time, &plc.cycle_jitter, &io.cycle_jitter];
    let mut figures = timings.map(|timing| timing.quantile(0.99).as_secs_f64() * 1e6).to_vec();
    figures
        .extend([rate, Status::of(&snapshot).resident_bytes.unwrap() as f64 / f64::from(1 << 20)]);
    println!("{figures:?}");
    std::process::exit(0);
}
