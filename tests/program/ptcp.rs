//! The relay example between a simulated sync master and a simulated slave, over veth.

use std::io::Write;

use libtest_mimic::Trial;
use rustix::process::Signal;

use crate::http::get;
use crate::needs::Need;
use crate::process::{Process, command, cyclegate, eventually, output_of};
use crate::rig::{HTTP, Rig, trial};

const RELAY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/profinet-relay.toml");

pub fn all() -> Vec<Trial> {
    vec![trial("ptcp::the_relay_locks_on_af_xdp", &[Need::Program("promtool")], locks)]
}

fn metric(page: &str, series: &str) -> Option<f64> {
    page.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok())
}

fn locks(rig: &Rig) {
    let arguments = ["run", RELAY, "--driver", "xdp", "--state-dir", &rig.path("state")];
    let mut gateway = Process::start(&mut cyclegate(&arguments));
    gateway.expect("the poll loop");
    assert_eq!(get(HTTP, "/readyz").0, 503);

    let arguments = ["simulate", RELAY, "--interface", "line=plc,io", "--driver", "xdp"];
    let mut peers = Process::start(cyclegate(&arguments).args(["--seconds", "600"]));
    gateway.expect("synchronised to");
    // Only the slave can say so, and its time comes through the gateway.
    peers.expect("synchronised to");
    rig.expect_readiness(200);

    let mut page = String::new();
    eventually("the metrics show the lock", || {
        page = get(HTTP, "/metrics").1;
        let positive = [
            r#"cyclegate_sync_locked{network="line"}"#,
            r#"cyclegate_sync_rate_ratio{network="line"}"#,
            r#"cyclegate_sync_line_delay_seconds{network="line",port="1"}"#,
            r#"cyclegate_sync_line_delay_seconds{network="line",port="2"}"#,
            r#"cyclegate_sync_residence_seconds{network="line",port="2"}"#,
        ];
        positive.iter().all(|series| metric(&page, series) > Some(0.0))
    });
    assert!(metric(&page, r#"cyclegate_sync_offset_seconds{network="line"}"#).is_some());
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(page.as_bytes()).unwrap();
    output_of(command("promtool", &["check", "metrics"]).stdin(file.reopen().unwrap()));

    peers.signal(Signal::STOP);
    gateway.expect("the synchronised time was lost");
    eventually("it has no master", || rig.network("line")["details"]["sync"] == "no_master");
    rig.expect_readiness(503);
    peers.signal(Signal::CONT);
    rig.expect_readiness(200);
}
