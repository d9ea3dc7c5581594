//! `cyclegate scan` over veth, beside simulated peers and openPOWERLINK's node.

use std::fs;

use libtest_mimic::Trial;

use crate::interop::SLEEP;
use crate::needs::{self, Need, folder};
use crate::process::{Process, command, cyclegate, finish, output_of};
use crate::rig::{self, Rig};

const THREE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/three-networks.toml");
const PEERS: &str = "CYCLEGATE_PEERS";

pub fn all() -> Vec<Trial> {
    let with_peers = [Need::Folder(PEERS), Need::Program("unshare")];
    vec![
        needs::trial("scan::wrong_usage_is_named", &[], wrong_usage),
        rig::trial("scan::a_line_is_drafted", &[], line),
        rig::trial("scan::a_running_gateway_is_found_and_left_alone", &[], gateway),
        rig::trial("scan::openpowerlink", &with_peers, openpowerlink),
    ]
}

/// Gives the draft, which `check` has accepted, and the messages.
fn scan(rig: &Rig, interface: &str, protocol: &str) -> (String, String) {
    let scan =
        finish(&mut cyclegate(&["scan", interface, "--protocol", protocol, "--seconds", "1.5"]));
    assert_eq!(scan.code, Some(0), "{}\n{}", scan.stdout, scan.stderr);
    let draft = rig.path(&format!("{protocol}.toml"));
    fs::write(&draft, &scan.stdout).unwrap();
    output_of(&mut cyclegate(&["check", &draft]));
    (scan.stdout, scan.stderr)
}

fn wrong_usage() {
    let cases: [(&[&str], i32, &str); 5] = [
        (&["powerlink", "--seconds", "0.1"], 2, "may be silent for one"),
        (&["type22", "--udp-port", "40000"], 2, "SafetyNET p"),
        (&["profinet", "--udp-port", "5000"], 2, "is for Type 22"),
        (&["profinet", "--address", "10.0.0.1"], 2, "with its prefix"),
        (&["profinet"], 1, "no-such-card"),
    ];
    for (flags, code, words) in cases {
        let scan = finish(cyclegate(&["scan", "no-such-card", "--protocol"]).args(flags));
        assert_eq!((scan.code, &scan.stdout[..]), (Some(code), ""));
        assert!(scan.stderr.contains(words), "{}", scan.stderr);
    }
}

fn line(rig: &Rig) {
    let arguments =
        ["simulate", THREE, "--interface", "line=io", "--driver", "packet", "--seconds", "600"];
    let mut devices = Process::start(&mut cyclegate(&arguments));
    devices.expect("the poll loop");
    let (draft, _) = scan(rig, "eth2", "type22");
    for part in
        ["position 1, ID 1", "role = \"root-device\"", "{ object = \"606C/0\", type = \"i32\" }"]
    {
        assert!(draft.contains(part), "{draft}");
    }
}

fn gateway(rig: &Rig) {
    let _gateway = rig.start_gateway("xdp", SLEEP);
    let own = finish(&mut cyclegate(&["scan", "eth2", "--protocol", "powerlink"]));
    assert!(own.code == Some(1) && own.stderr.contains("XDP program"), "{}", own.stderr);

    std::thread::scope(|scope| {
        scope.spawn(|| {
            let (draft, _) = scan(rig, "plc", "profinet");
            assert!(draft.contains("[networks.io.devices.cyclegate]"), "{draft}");
            assert!(draft.contains("station_name = \"cyclegate-2\""), "{draft}");
        });
        let (draft, notes) = scan(rig, "io", "powerlink");
        assert!(draft.contains("managing node 240") && notes.contains("only listened"), "{draft}");
    });
}

fn openpowerlink(rig: &Rig) {
    let script =
        r#"mount -t tmpfs none /dev/shm && cd /dev/shm && exec stdbuf -o0 "$0" -d io -n 7"#;
    let program = folder(PEERS).unwrap().join("demo_cn_console");
    let mut node =
        Process::start(command("unshare", &["--mount", "sh", "-c", script]).arg(program));
    node.expect("NmtCsNotActive");
    let (draft, _) = scan(rig, "eth2", "powerlink");
    assert!(draft.contains("id = 7\ndevice_type = 0x000F0191\n"), "{draft}");
    assert!(draft.contains("inputs = [\n    { object = \"6000/1\", type = \"u8\" },"), "{draft}");

    let _gateway = rig.start_gateway_of(&rig.path("powerlink.toml"), "packet", SLEEP);
    node.expect("NmtCsOperational");
}
