//! The true error of PTCP with software time stamps, on the relay example between its simulated
//! peers. All three stations read one system clock, so their times can be compared exactly. As
//! root it also runs over veth.

#[path = "support/wirings.rs"]
mod wirings;

use std::time::{Duration, Instant};

use cyclegate::unstable::role::Timebase;
use cyclegate::unstable::sim::Plant;
use cyclegate::unstable::time::{Clock, SystemClock};

const EXAMPLE: &str = include_str!("../examples/profinet-relay.toml");
/// No divisor of the Sync interval, so that the samples fall on all of it.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(13);

fn main() {
    // `cargo test` runs a benchmark without this flag, only to see that it works.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let duration = Duration::from_millis(if measuring { 20_000 } else { 100 });
    println!("Size of the difference from the master's time, in µs");
    println!(
        "{:<10}{:<11}{:<9}{:>9}{:>10}{:>9}{:>9}{:>9}",
        "driver", "stamps", "station", "samples", "unlocked", "p50", "p99", "max"
    );
    wirings::on_each(EXAMPLE, |plant| measure(plant, duration));
}

/// The errors of the gateway and of the slave behind it, if both are synchronised.
fn errors(plant: &Plant) -> Option<[u64; 2]> {
    let master = plant.peers.timebase(0)?;
    let error = |slave: Timebase| {
        let now = SystemClock.now();
        slave.network_time(now).abs_diff(master.network_time(now))
    };
    Some([error(plant.gateway.timebase(0)?), error(plant.peers.timebase(1)?)])
}

fn measure(plant: &Plant, duration: Duration) {
    let start = Instant::now();
    while errors(plant).is_none() {
        assert!(start.elapsed().as_secs() < 120, "{}", plant.gateway.snapshot().why_not_ready());
        std::thread::sleep(SAMPLE_INTERVAL);
    }
    // The first measurements of the lines and of the rate are the roughest.
    std::thread::sleep(duration / 8);
    let end = Instant::now() + duration;
    let (mut measured, mut unlocked) = (Vec::new(), 0);
    while Instant::now() < end || measured.is_empty() {
        assert!(start.elapsed().as_secs() < 240, "the lock does not hold");
        errors(plant).map_or_else(|| unlocked += 1, |errors| measured.push(errors));
        std::thread::sleep(SAMPLE_INTERVAL);
    }
    let (samples, snapshot) = (measured.len(), plant.gateway.snapshot());
    let port = &snapshot.networks[0].ports[0];
    for (at, station) in ["gateway", "behind"].into_iter().enumerate() {
        measured.sort_by_key(|errors| errors[at]);
        let [p50, p99, max] =
            [50, 99, 100].map(|share| measured[(samples - 1) * share / 100][at] as f64 / 1e3);
        println!(
            "{:<10}{:<11}{station:<9}{samples:>9}{unlocked:>10}{p50:>9.2}{p99:>9.2}{max:>9.2}",
            port.driver,
            port.stamps.label()
        );
    }
}
