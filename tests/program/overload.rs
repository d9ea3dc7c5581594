//! A storm at a gateway that is in service.

use libtest_mimic::Trial;
use serde_json::Value;

use crate::process::{cyclegate, eventually, finish};
use crate::rig::{self, Rig};

pub fn all() -> Vec<Trial> {
    vec![rig::trial(
        "overload::a_storm_is_dropped_and_counted_and_a_plc_connects_after_it",
        &[],
        storm,
    )]
}

fn storm(rig: &Rig) {
    let _gateway = rig.start_gateway("xdp", &["--idle", "sleep"]);
    let _node = rig.start_simulated("io");
    let mac = rig.network("plc")["ports"][0]["mac"].as_str().unwrap().to_owned();
    let storm = ["--rate", "0", "--storm", "40k", "--seconds", "0.5", "--json", "--to", &mac];
    // It fails on a host that cannot keep the rate, and still tells what it sent.
    let ended =
        finish(cyclegate(&["pktgen", "--interface", "plc", "--driver", "packet"]).args(storm));
    let report: Value = serde_json::from_str(&ended.stdout).expect(&ended.stderr);
    let sent = report["trials"][0]["streams"][0]["sent"].as_u64().unwrap();

    let count = |pointer: &str| rig.network("plc").pointer(pointer).unwrap().as_u64().unwrap();
    eventually("each frame is received or counted", || {
        let below = count("/frames_dropped/rate_limited") + count("/frames_dropped/kernel");
        below + count("/frames_received") == sent
    });
    assert!(count("/frames_dropped/rate_limited") > 0);
    let _plc = rig.start_simulated("plc");
    rig.expect_readiness(200);
}
