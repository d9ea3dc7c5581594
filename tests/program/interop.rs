//! The example between separate processes, over veth.

use std::net::UdpSocket;

use libtest_mimic::Trial;
use rustix::process::Signal;

use crate::http::get;
use crate::needs::{Need, folder};
use crate::process::{Process, command, eventually, output_of};
use crate::rig::{self, DEVICE_ADDRESS, HTTP, Rig};

pub const PROFINET_PY: Need = Need::Program("profinet");
const PEERS: &str = "CYCLEGATE_PEERS";
pub const WITH_OPENPOWERLINK: &[Need] =
    &[PROFINET_PY, Need::Folder(PEERS), Need::Program("unshare")];
pub const SLEEP: &[&str] = &["--idle", "sleep"];

pub fn all() -> Vec<Trial> {
    vec![
        rig::trial("interop::profinet_py_and_openpowerlink", WITH_OPENPOWERLINK, openpowerlink),
        rig::trial("interop::profinet_py_over_xdp_through_faults", &[PROFINET_PY], through_faults),
        rig::trial("interop::profinet_py_over_packet_and_sigterm", &[PROFINET_PY], sigterm),
        rig::trial(
            "interop::address_survives_sigkill",
            &[PROFINET_PY, Need::Program("ping")],
            sigkill,
        ),
        rig::trial("interop::a_broadcast_storm_ends_no_connection", &[], storm),
    ]
}

fn through_faults(rig: &Rig) {
    let _gateway = rig.start_gateway("xdp", &[]);
    assert_eq!((get(HTTP, "/healthz").0, get(HTTP, "/readyz").0), (200, 503));
    let mut node = rig.start_simulated("io");
    let mut plc = rig.start_profinet_py();
    plc.expect("order cyclegate");
    for value in ["165", "90"] {
        plc.send(value);
        node.expect(&format!("io.valves.6200/1 = {value} (good)"));
        plc.expect(&format!("input {value} good"));
    }
    rig.expect_readiness(200);

    // The node falls silent, and returns.
    drop(node);
    plc.expect("input 0 bad");
    rig.expect_readiness(503);
    assert_eq!(rig.network("plc")["ready"], true);
    let mut node = rig.start_simulated("io");
    plc.expect("input 90 good");
    node.expect("io.valves.6200/1 = 90 (good)");

    // The PLC vanishes, and returns.
    drop(plc);
    node.expect("io.valves.6200/1 = 0 (good)");
    let mut plc = rig.start_profinet_py();
    plc.send("33");
    plc.expect("input 33 good");
    node.expect("io.valves.6200/1 = 33 (good)");

    // The PLC stops in good order, which is no loss.
    plc.send("stop");
    node.expect("io.valves.6200/1 = 0 (good)");
    assert!(plc.wait().success());
    rig.expect_readiness(503);
    assert_eq!(rig.network("plc")["peers"][0]["losses"], 1);
    assert!(rig.network("io")["peers"][0]["losses"].as_u64() >= Some(1));
}

pub fn start_openpowerlink() -> Process {
    let script =
        r#"mount -t tmpfs none /dev/shm && cd /dev/shm && exec stdbuf -o0 "$0" -d io -n 1"#;
    let program = folder(PEERS).unwrap().join("demo_cn_console");
    let mut node =
        Process::start(command("unshare", &["--mount", "sh", "-c", script]).arg(program));
    node.expect("NmtCsOperational");
    node
}

/// openPOWERLINK's demo node does not loop back. It takes keys: `p` prints its output octet, and
/// `i` rotates its input octet.
fn openpowerlink(rig: &Rig) {
    let expect_output = |node: &mut Process, octet: u8| {
        let lamps: String =
            (0..8).map(|bit| if octet >> bit & 1 == 1 { '*' } else { '-' }).collect();
        eventually(&format!("the node's output is {octet}"), || {
            node.send("p");
            node.expect("Digital outputs").contains(&lamps)
        });
    };
    // The node pins itself to core 1.
    let _gateway = rig.start_gateway("xdp", &["--cores", "0", "--idle", "sleep"]);
    let (mut node, mut plc) = (start_openpowerlink(), rig.start_profinet_py());
    plc.expect("input 1 good");
    plc.send("163");
    expect_output(&mut node, 163);
    node.send("i");
    plc.expect("input 2 good");

    drop(node);
    plc.expect("input 0 bad");
    let mut node = start_openpowerlink();
    plc.expect("input 1 good");
    expect_output(&mut node, 163);

    drop(plc);
    expect_output(&mut node, 0);
    let mut plc = rig.start_profinet_py();
    plc.send("7");
    expect_output(&mut node, 7);
}

fn sigterm(rig: &Rig) {
    let mut gateway = rig.start_gateway("packet", SLEEP);
    let (mut node, mut plc) = (rig.start_simulated("io"), rig.start_profinet_py());
    plc.send("7");
    plc.expect("input 7 good");
    node.expect("io.valves.6200/1 = 7 (good)");
    gateway.signal(Signal::TERM);
    node.expect("io.valves.6200/1 = 0");
    plc.expect("input 0 bad");
    assert!(gateway.wait().success());
}

fn sigkill(rig: &Rig) {
    let has_program = || output_of(&mut command("ip", &["link"])).contains("xdp");
    let gateway = rig.start_gateway("xdp", SLEEP);
    drop(rig.start_profinet_py());
    eventually("the address is stored", || std::fs::exists(rig.path("state/plc.json")).unwrap());
    assert!(has_program());
    drop(gateway);
    eventually("the XDP programs are gone", || !has_program());

    let _gateway = rig.start_gateway("xdp", SLEEP);
    output_of(&mut command("ping", &["-c", "1", "-w", "20", DEVICE_ADDRESS]));
}

fn storm(rig: &Rig) {
    const FRAMES: u64 = 200_000;
    let _gateway = rig.start_gateway("xdp", SLEEP);
    let (_node, mut plc) = (rig.start_simulated("io"), rig.start_simulated("plc"));
    rig.expect_readiness(200);
    let socket = UdpSocket::bind("192.168.0.1:0").unwrap();
    socket.set_broadcast(true).unwrap();
    for _ in 0..FRAMES {
        // A full veth refuses some, which does no harm here.
        let _ = socket.send_to(&[0; 18], "192.168.0.255:9");
    }
    plc.catch_up();
    plc.expect("(good)");
    let network = rig.network("plc");
    assert_eq!(network["peers"][0]["losses"], 0);
    assert!(network["frames_dropped"]["rate_limited"].as_u64() > Some(0), "{network}");
}
