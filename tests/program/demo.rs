//! The demo on each driver, and its frames as Wireshark reads them.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use libtest_mimic::Trial;
use serde_json::Value;

use crate::needs::{Need, trial};
use crate::process::{command, cyclegate, output_of};

const DEMO: &str = "profinet-to-powerlink";
const NOBODY: u32 = 65534;

pub fn all() -> Vec<Trial> {
    let on = |driver| move || passes(&mut cyclegate(&["demo", DEMO, "--driver", driver]), driver);
    vec![
        trial("demo::in_memory", &[], on("memory")),
        trial("demo::on_af_packet", &[Need::Root], on("packet")),
        trial("demo::falls_back_to_memory_without_root", &[Need::Root], without_root),
        trial(
            "demo::on_af_xdp_decodes_in_tshark",
            &[Need::Root, Need::Program("tshark")],
            in_tshark,
        ),
    ]
}

fn passes(demo: &mut Command, driver: &str) {
    let report: Value =
        serde_json::from_str(&output_of(demo.args(["--json", "--seconds", "0.5"]))).unwrap();
    assert_eq!((&report["ok"], report["driver"].as_str()), (&true.into(), Some(driver)));
    assert_eq!(report["steps"].as_array().unwrap().len(), 6);
    for network in report["gateway"]["networks"].as_array().unwrap() {
        assert_eq!(network["details"]["cycle"], "1ms", "{network}");
    }
}

fn without_root() {
    // The build folder may be closed to other users.
    let scratch = tempfile::tempdir().unwrap();
    fs::set_permissions(scratch.path(), fs::Permissions::from_mode(0o755)).unwrap();
    let program = scratch.path().join("cyclegate");
    fs::copy(env!("CARGO_BIN_EXE_cyclegate"), &program).unwrap();
    passes(Command::new(program).args(["demo", DEMO]).uid(NOBODY).gid(NOBODY), "memory");
}

/// The distinct values that the frames matching `filter` have in `fields`.
pub fn distinct(capture: &Path, filter: &str, fields: &[&str]) -> BTreeSet<String> {
    let mut tshark =
        command("tshark", &["-n", "-T", "fields", "-E", "separator=/s", "-Y", filter, "-r"]);
    // WireGuard's heuristic takes some RPC packets for its own.
    tshark.arg(capture).args(["--disable-protocol", "wg"]);
    tshark.args(fields.iter().flat_map(|field| ["-e", field]));
    output_of(&mut tshark).lines().map(|line| line.trim().to_owned()).collect()
}

#[track_caller]
pub fn expect(capture: &Path, filter: &str, fields: &[&str], rows: &[&str]) {
    let rows: BTreeSet<String> = rows.iter().map(|row| row.to_string()).collect();
    assert_eq!(distinct(capture, filter, fields), rows, "{filter}");
}

fn in_tshark() {
    let scratch = tempfile::tempdir().unwrap();
    passes(cyclegate(&["demo", DEMO, "--capture"]).arg(scratch.path()), "xdp");
    let [plc, io] = ["plc.pcapng", "io.pcapng"].map(|name| scratch.path().join(name));
    let flawed = "_ws.malformed || _ws.expert.severity >= warning || frame.len < 60";
    expect(
        &plc,
        &format!("{flawed} || !(arp || lldp || pn_dcp || pn_io || dcerpc)"),
        &["frame.number"],
        &[],
    );
    expect(&io, &format!("{flawed} || !epl"), &["frame.number"], &[]);
    profinet(&plc);
    powerlink(&io);
}

fn profinet(capture: &Path) {
    expect(capture, "lldp.time_to_live > 0", &["lldp.time_to_live"], &["20"]);
    let identified = "pn_dcp.service_id == 5 && pn_dcp.service_type == 1";
    expect(capture, identified, &["pn_dcp.suboption_device_nameofstation"], &["cyclegate"]);
    expect(
        capture,
        "pn_dcp.service_id == 4 && pn_dcp.service_type == 1",
        &["pn_dcp.block_error"],
        &["0"],
    );
    let timing = ["pn_io.send_clock_factor", "pn_io.reduction_ratio", "pn_io.data_length"];
    expect(capture, "pn_io.opnum == 0 && dcerpc.pkt_type == 0", &timing, &["32,32 1,1 40,40"]);
    expect(capture, "dcerpc.pkt_type == 2 && pn_io.error_code ~= 0", &["frame.number"], &[]);
    let commands = ["0x0001", "0x0002", "0x0008"];
    expect(capture, "pn_io.control_command", &["pn_io.control_command"], &commands);

    // The PLC stops for a while. The gateway never does, but shows a problem while a node is lost.
    let cyclic =
        ["pn_rt.frame_id", "vlan.priority", "vlan.id", "pn_rt.ds", "pn_rt.transfer_status"];
    let frames = ["32768 6 0 0x35 0", "32768 6 0 0x15 0", "32769 6 0 0x35 0", "32769 6 0 0x25 0"];
    expect(capture, "pn_rt.cycle_counter", &cyclic, &frames);
    let counters = distinct(capture, "pn_rt.cycle_counter", &["pn_rt.cycle_counter"]);
    assert!(counters.iter().all(|counter| counter.parse::<u16>().unwrap() % 32 == 0));
    let inputs = distinct(capture, "pn_rt.frame_id == 0x8000", &["pn_io.ioxs"]);
    assert!(
        inputs.iter().any(|statuses| statuses.split(',').all(|status| status == "0x80")),
        "{inputs:?}"
    );
    // 0xEE with bad IOPS, while the drive's 1500 stays good. The IOCS tells it from a cycle counter.
    let node_lost = "frame contains 80:ee:00 && frame contains 00:00:05:dc:80";
    expect(capture, node_lost, &["pn_rt.frame_id"], &["32768"]);
    // A diagnosis, a submodule that returns, and a diagnosis that disappears.
    expect(capture, "pn_io.alarm_type", &["pn_io.alarm_type"], &["0x0001", "0x000b", "0x000c"]);
}

fn powerlink(capture: &Path) {
    let kinds = [
        "1 240 255 01:11:1e:00:00:01",
        "4 1 255 01:11:1e:00:00:02",
        "4 2 255 01:11:1e:00:00:02",
        "5 240 255 01:11:1e:00:00:03",
    ];
    expect(
        capture,
        "epl.mtyp in {1, 4, 5}",
        &["epl.mtyp", "epl.src", "epl.dest", "eth.dst"],
        &kinds,
    );
    expect(capture, "epl.asnd.svid", &["epl.asnd.svid"], &["0x01", "0x02", "0x04", "0x05"]);
    expect(capture, "epl.asnd.sdo.cmd.abort == 1", &["frame.number"], &[]);
    expect(
        capture,
        "epl.preq.rd == 1",
        &["epl.dest", "epl.preq.size", "epl.pdo.index"],
        &["1 1 0x6200", "2 4 0x60ff"],
    );
    expect(
        capture,
        "epl.pres.rd == 1",
        &["epl.src", "epl.pres.stat", "epl.pdo.index"],
        &["1 0xfd 0x6000", "2 0xfd 0x606c"],
    );
    // Wireshark has learnt the mapping from our SDO writes, and reads the values by it.
    let values = distinct(capture, "epl.preq.rd == 1", &["epl.dest", "epl.od.data.uint"]);
    for value in ["1 90", "1 0", "1 165", "2 3000", "2 0"] {
        assert!(values.contains(value), "{value}: {values:?}");
    }
    let times = distinct(capture, "epl.soc", &["epl.soc.relativetime"]);
    assert!(times.iter().all(|micros| micros.parse::<u64>().unwrap() % 1000 == 0));
}
