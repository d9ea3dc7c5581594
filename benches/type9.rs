//! What polling 1,000 Type 9 variables does to two networks that run at 1 ms, and to the memory.
//!
//! Runs with and without them alternate, each in a process of its own. The spread of the runs
//! without them is the noise. The memory is that of `cyclegate run` alone, which needs root.

#[path = "../tests/support/configs.rs"]
mod configs;

use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cyclegate::unstable::config::{Config, Runtime};
use cyclegate::unstable::gateway::{Options, choose_core, keep_off};
use cyclegate::unstable::port::lab;
use cyclegate::unstable::sim::{Plant, PlantOptions, Wiring};

const INSTRUMENTS: usize = 20;
const VARIABLES_EACH: usize = 50;
const MAX_MORE_MIB: f64 = 16.0;
const FIGURES: [&str; 5] = [
    "PROFINET transit p99, µs",
    "POWERLINK transit p99, µs",
    "PROFINET jitter p99, µs",
    "POWERLINK jitter p99, µs",
    "Answers a second",
];

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let has = |word| arguments.iter().any(|argument| argument == word);
    // `cargo test` runs a benchmark without this flag, only to see that it works.
    let measuring = has("--bench");
    if has("--one-run") {
        return one_run(has("--polling"), measuring);
    }
    if !has("memory") {
        timing(measuring);
    }
    if measuring || has("memory") {
        memory();
    }
}

fn plant(is_polling: bool, words: usize) -> String {
    let mut text = configs::networks("response_timeout = \"600us\"\ntolerated_losses = 500")
        + &configs::node(1, &vec!["u64"; words]);
    if !is_polling {
        return text;
    }
    text += "[networks.field]\nprotocol = \"type9\"\nrole = \"client\"\nlink = \"hse\"\n\
        interface = \"eth3\"\nip = \"192.168.9.1/24\"\ncycle = \"1s\"\n";
    let variable = |n| format!("{{ index = {}, type = \"f32\", status = true }}", 500 + n);
    let inputs = (0..VARIABLES_EACH).map(variable).collect::<Vec<_>>().join(", ");
    for n in 0..INSTRUMENTS {
        let ip = format!("192.168.9.{}", 11 + n);
        text += &format!("[networks.field.instruments.i{n}]\nip = \"{ip}\"\ninputs = [{inputs}]\n");
        text += &configs::route(&format!("field.i{n}.500"), &format!("plc.value{n}"), "");
    }
    text
}

fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed().as_secs() < 120, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

fn timing(measuring: bool) {
    let rounds = if measuring { 5 } else { 1 };
    let run = |is_polling: bool| -> Vec<f64> {
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.arg("--one-run").args(is_polling.then_some("--polling"));
        let output = child.args(measuring.then_some("--bench")).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    };
    let runs: Vec<[Vec<f64>; 2]> = (0..rounds).map(|_| [false, true].map(run)).collect();
    println!("Least / median / greatest of {rounds} runs");
    println!("{:<28}{:>30}{:>30}", "", "without Type 9", "1,000 variables at 1 s");
    for (figure, name) in FIGURES.into_iter().enumerate() {
        let [without, with] = [0, 1].map(|side| {
            let mut values: Vec<f64> = runs.iter().map(|pair| pair[side][figure]).collect();
            values.sort_by(f64::total_cmp);
            [values[0], values[rounds / 2], values[rounds - 1]]
        });
        let show = |values: [f64; 3]| values.map(|value| format!("{value:.1}")).join(" / ");
        let stands_out = measuring && name.contains("p99") && with[1] > without[2];
        let remark = if stands_out { "  beyond the noise" } else { "" };
        println!("{name:<28}{:>30}{:>30}{remark}", show(without), show(with));
    }
}

/// Prints the figures, and ends without the seconds of an orderly stop.
fn one_run(is_polling: bool, measuring: bool) {
    let (words, duration) = if measuring { (128, 10_000) } else { (1, 100) };
    let config = Arc::new(Config::parse("bench", &plant(is_polling, words)).unwrap());
    let core = choose_core(&Runtime::default()).unwrap().filter(|_| measuring);
    let gateway = Options { spin: measuring, core, ..Options::default() };
    let wiring = if measuring { Wiring::Best } else { Wiring::Memory };
    let plant = Plant::start(config, PlantOptions { wiring, gateway }).unwrap();
    keep_off(core);
    wait_until("it is ready", || plant.gateway.snapshot().is_ready());
    let answers = || {
        let snapshot = plant.gateway.snapshot();
        snapshot.networks.get(2).map_or(0, |field| field.stats.response_time.count())
    };
    let before = answers();
    std::thread::sleep(Duration::from_millis(duration));
    let (snapshot, rate) = (plant.gateway.snapshot(), (answers() - before) * 1000 / duration);
    assert_eq!(answers() > 0, is_polling);
    let [plc, io] = [0, 1].map(|network| &snapshot.networks[network].stats);
    let timings = [&plc.transit_time, &io.transit_time, &plc.cycle_jitter, &io.cycle_jitter];
    let figures = timings.map(|timing| timing.quantile(0.99).as_secs_f64() * 1e6);
    println!("{:?}", [&figures[..], &[rate as f64]].concat());
    std::process::exit(0);
}

fn memory() {
    let measure = |is_polling| lab::in_private_namespace(move || resident_mib(is_polling));
    match measure(false).and_then(|without| Ok((without, measure(true)?))) {
        Ok((without, with)) => {
            println!("\nResident memory: {without:.1} MiB without, {with:.1} MiB with them");
            assert!(with - without < MAX_MORE_MIB, "they need {MAX_MORE_MIB} MiB or more");
        }
        Err(error) => println!("\nThe memory was not measured: {error}"),
    }
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn resident_mib(is_polling: bool) -> f64 {
    let (folder, toml) = (tempfile::tempdir().unwrap(), plant(is_polling, 128));
    std::fs::write(folder.path().join("bench.toml"), &toml).unwrap();
    let cyclegate = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cyclegate"));
        command.args(arguments.split(' ')).current_dir(folder.path()).stderr(Stdio::null());
        command
    };
    let mut simulate = cyclegate("simulate bench.toml --driver packet");
    for network in Config::parse("bench", &toml).unwrap().networks {
        lab::add_veth_pair(&network.interfaces[0], &network.name).unwrap();
        simulate.arg(format!("--interface={0}={0}", network.name));
    }
    let start = |mut command: Command| Running(command.stdout(Stdio::null()).spawn().unwrap());
    let _gateway = start(cyclegate("run bench.toml --driver xdp --idle sleep --state-dir ."));
    let _peers = start(simulate);
    let status = || -> serde_json::Value {
        let output = cyclegate("status --json --state-dir .").output().unwrap();
        serde_json::from_slice(&output.stdout).unwrap_or_default()
    };
    wait_until("it is ready", || status()["ready"] == true);
    std::thread::sleep(Duration::from_secs(5));
    status()["resident_bytes"].as_f64().unwrap() / f64::from(1 << 20)
}
