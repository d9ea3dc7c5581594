//! How long `cyclegate check` takes for 10,000 routed signals, from its start to its end.

#[path = "../tests/support/configs.rs"]
mod configs;

use std::process::Command;
use std::time::{Duration, Instant};

fn main() {
    // `cargo test` runs a benchmark without this flag, only to see that it works.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, configs::twenty_nodes(250)).unwrap();
    let check = |_| {
        let (mut command, start) = (Command::new(env!("CARGO_BIN_EXE_cyclegate")), Instant::now());
        let output = command.arg("check").arg(file.path()).output().unwrap();
        let time = start.elapsed();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let report = String::from_utf8(output.stdout).unwrap();
        assert_eq!(report.lines().skip_while(|line| *line != "Routes").skip(2).count(), 10_000);
        time
    };
    let mut times: Vec<Duration> = (0..if measuring { 21 } else { 1 }).map(check).collect();
    times.sort();
    let (runs, median, worst) = (times.len(), times[times.len() / 2], times[times.len() - 1]);
    println!("check of 10,000 routes, {runs} runs: median {median:.2?}, worst {worst:.2?}");
}
