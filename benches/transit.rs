//! The transit time of full frames, as a running gateway measures it: from a frame's arrival until
//! its values are ready to leave. As root it also runs over veth.

#[path = "../tests/support/configs.rs"]
mod configs;
#[path = "support/wirings.rs"]
mod wirings;

use std::time::{Duration, Instant};

use cyclegate::unstable::sim::Plant;

const LENIENT: &str = "response_timeout = \"600us\"\ntolerated_losses = 500";

fn main() {
    // `cargo test` runs a benchmark without this flag, only to see that it works.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let duration = Duration::from_millis(if measuring { 10_000 } else { 200 });
    println!("Transit of 1,440-octet PROFINET frames and 1,435-octet PRes payloads at 1 ms, in µs");
    run(&configs::full_frames(LENIENT), duration);
    println!("\nTransit of 1,400 octets round three networks at 1 ms, in µs");
    run(&three_networks(), duration);
}

/// 175 words of 64 bits go from the PLC through a POWERLINK node and a Type 22 node, and back.
fn three_networks() -> String {
    let words = 1..=175;
    let objects = |index| {
        let object = |n| format!(r#"{{ object = "{index}/{n:X}", type = "u64" }}"#);
        words.clone().map(object).collect::<Vec<_>>().join(", ")
    };
    let node = format!("id = 1\ninputs = [{}]\noutputs = [{}]\n", objects(6000), objects(6200));
    let mut text = configs::networks(LENIENT)
        + &format!(
            "[networks.line]\nprotocol = \"type22\"\nrole = \"root-device\"\ninterface = \"eth3\"\n\
             cycle = \"1ms\"\ntolerated_losses = 500\n\
             [networks.io.nodes.n]\n{node}[networks.line.nodes.n]\n{node}"
        );
    for n in words {
        text += &configs::route(&format!("plc.out{n}"), &format!("io.n.6200/{n:X}"), "");
        text += &configs::route(&format!("io.n.6000/{n:X}"), &format!("line.n.6200/{n:X}"), "");
        text += &configs::route(&format!("line.n.6000/{n:X}"), &format!("plc.in{n}"), "");
    }
    text
}

fn run(toml: &str, duration: Duration) {
    println!(
        "{:<10}{:<9}{:>8}{:>8}{:>8}{:>8}{:>12}",
        "driver", "arrives", "frames", "p50", "p99", "p99.9", "jitter p99"
    );
    wirings::on_each(toml, |plant| measure(plant, duration));
}

fn measure(plant: &Plant, duration: Duration) {
    let start = Instant::now();
    while !plant.gateway.snapshot().is_ready() {
        assert!(start.elapsed().as_secs() < 120, "{}", plant.gateway.snapshot().why_not_ready());
        std::thread::sleep(Duration::from_millis(100));
    }
    std::thread::sleep(duration);
    for network in &plant.gateway.snapshot().networks {
        let (transit, jitter) = (&network.stats.transit_time, &network.stats.cycle_jitter);
        assert!(transit.count() > 0, "nothing crossed from {}", network.name);
        let [p50, p99, p999] =
            [0.5, 0.99, 0.999].map(|at| transit.quantile(at).as_secs_f64() * 1e6);
        let (frames, jitter) = (transit.count(), jitter.quantile(0.99).as_secs_f64() * 1e6);
        println!(
            "{:<10}{:<9}{frames:>8}{p50:>8.2}{p99:>8.2}{p999:>8.2}{jitter:>12.1}",
            network.ports[0].driver, network.name
        );
    }
}
