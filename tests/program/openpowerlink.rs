//! Both POWERLINK roles against openPOWERLINK's demo programs, over veth.

#[path = "../support/project.rs"]
mod project;

use std::fs;

use libtest_mimic::Trial;
use project::{concise, entry};
use rustix::process::Signal;

use crate::interop::start_openpowerlink;
use crate::needs::{Need, folder};
use crate::process::{Process, command, cyclegate, eventually, finish, output_of};
use crate::rig::{self, Rig};

const PEERS: &str = "CYCLEGATE_PEERS";
const NEEDS: &[Need] = &[
    Need::Folder(PEERS),
    Need::Program("unshare"),
    Need::Program("ping"),
    Need::Program("tshark"),
];
const ONE_OCTET: &str = "inputs = [{ object = '6000/1', type = 'u8' }]";

/// The flags of a node that is started, with those for how it takes part in the cycle.
const POLLED: u32 = 0x8000_0007;
const MULTIPLEXED: u32 = POLLED | 1 << 9;
const CHAINED: u32 = POLLED | 1 << 14;
/// A polled node that takes its outputs from the managing node's PRes.
const LISTENING: u32 = POLLED | 1 << 12;

pub fn all() -> Vec<Trial> {
    let trial =
        |name: &str, test: fn(&Rig)| rig::trial(&format!("openpowerlink::{name}"), NEEDS, test);
    vec![
        trial("its_manager_stores_our_configuration_and_serves_sdo_and_ip", stored_and_served),
        trial("its_manager_serves_our_lists_and_segments", lists_and_segments),
        trial("its_manager_chains_our_node", |rig| running_light(rig, CHAINED)),
        trial("its_manager_multiplexes_our_node", |rig| running_light(rig, MULTIPLEXED)),
        trial("its_manager_s_pres_reaches_our_node", |rig| running_light(rig, LISTENING)),
        trial("its_node_boots_from_a_project_and_obeys_commands", from_a_project),
        trial("its_node_runs_beside_our_pres_and_info_services", own_pres),
        trial("two_of_its_nodes_are_multiplexed", two_nodes),
        trial("its_node_runs_async_only", async_only),
    ]
}

fn start_gateway(rig: &Rig, role: &str, keys: &str) -> Process {
    let head = "version = 1\n[networks.io]\nprotocol = 'powerlink'\ninterface = 'eth2'";
    fs::write(rig.path("io.toml"), format!("{head}\nrole = '{role}'\n{keys}")).unwrap();
    // The demo programs pin themselves to core 1.
    rig.start_gateway_of(&rig.path("io.toml"), "packet", &["--cores", "0", "--idle", "sleep"])
}

/// What the command prints, even if it fails.
fn order(rig: &Rig, arguments: &[&str]) -> String {
    let finished = finish(cyclegate(arguments).args(["--state-dir", &rig.path("state")]));
    finished.stdout + &finished.stderr
}

#[track_caller]
fn expect_value(rig: &Rig, arguments: &[&str], value: &str) {
    eventually(&format!("{arguments:?} is {value}"), || {
        let printed = order(rig, &[&["read", "--json"], arguments].concat());
        let json: serde_json::Value = serde_json::from_str(&printed).unwrap_or_default();
        json[0]["value"] == value && json[0]["good"] == true
    });
}

/// Node 1 with one octet each way, at 20 ms and with room for the host's stalls.
fn write_project(rig: &Rig, flags: u32) -> String {
    let word = u32::to_le_bytes;
    let (cycle, threshold, tolerance) = (word(20_000), word(2000), word(200_000_000));
    let (round, slot) = if flags == MULTIPLEXED { ([3], [2]) } else { ([0], [0]) };
    let has_own_pres = matches!(flags, CHAINED | LISTENING);
    let (ours, theirs) = if has_own_pres { ([240], [0]) } else { ([0], [1]) };
    let node = concise(&[
        (0x1600, 0, &[0]),
        (0x1A00, 0, &[0]),
        (0x1006, 0, &cycle),
        (0x1020, 1, &word(7)),
        (0x1020, 2, &word(8)),
        (0x1C0B, 3, &threshold),
        (0x1C0D, 3, &threshold),
        (0x1C14, 0, &tolerance),
        (0x1F98, 7, &round),
        (0x1400, 1, &ours),
        (0x1600, 1, &entry(0x6200, 1, 0, 8)),
        (0x1A00, 1, &entry(0x6000, 1, 0, 8)),
        (0x1600, 0, &[1]),
        (0x1A00, 0, &[1]),
    ]);
    let managing = concise(&[
        (0x1F81, 1, &word(flags & 0xFFFF)),
        (0x1F81, 240, &word(if has_own_pres { 0x8000_1001 } else { 0 })),
        (0x1600, 0, &[0]),
        (0x1A00, 0, &[0]),
        (0x1006, 0, &cycle),
        (0x1C02, 3, &threshold),
        (0x1C09, 1, &threshold),
        (0x1C14, 0, &tolerance),
        (0x1F26, 1, &word(7)),
        (0x1F27, 1, &word(8)),
        (0x1F8A, 2, &word(5_000_000)),
        (0x1F92, 1, &word(5_000_000)),
        (0x1F98, 7, &round),
        (0x1F9B, 1, &slot),
        (0x1400, 1, &[1]),
        (0x1600, 1, &entry(0xA4C0, 1, 0, 8)),
        (0x1800, 1, &theirs),
        (0x1A00, 1, &entry(0xA040, 1, 0, 8)),
        (0x1600, 0, &[1]),
        (0x1A00, 0, &[1]),
        (0x1F22, 1, &node),
        (0x1F81, 1, &word(flags)),
    ]);
    fs::write(rig.path("mnobd.cdc"), managing).unwrap();
    rig.path("mnobd.cdc")
}

/// Each needs a `/dev/shm` of its own.
fn start_demo(program: &str, arguments: &[&str]) -> Process {
    let script =
        r#"mount -t tmpfs none /dev/shm && cd /dev/shm && exec stdbuf -o0 "$0" -d io "$@""#;
    let mut unshare = command("unshare", &["--mount", "sh", "-c", script]);
    Process::start(unshare.arg(folder(PEERS).unwrap().join(program)).args(arguments))
}

fn start_manager(rig: &Rig, flags: u32) -> Process {
    start_demo("demo_mn_console", &["-c", &write_project(rig, flags)])
}

/// Prints the frames that arrive at the gateway and pass the filter.
fn start_watching(rig: &Rig, filter: &str) -> Process {
    let mut tshark =
        command("tshark", &["-l", "-n", "-a", "duration:120", "-i", "eth2", "-Y", filter]);
    let mut tshark = Process::start(tshark.env("TMPDIR", rig.path("")));
    tshark.expect("Capture started");
    tshark
}

fn start_node(rig: &Rig, keys: &str) -> Process {
    let outputs = "outputs = [{ object = '6200/1', type = 'u8' }]";
    start_gateway(rig, "controlled-node", &format!("id = 1\n{ONE_OCTET}\n{outputs}\n{keys}"))
}

/// The light moves with every cycle while our input is 0, and so is seen in several places.
fn expect_running_light(rig: &Rig) {
    let mut seen = std::collections::BTreeSet::new();
    eventually("the light has been in three places", || {
        seen.extend(Some(order(rig, &["read", "io.6200/1"])).filter(|line| line.contains("good")));
        seen.len() >= 3
    });
}

fn running_light(rig: &Rig, flags: u32) {
    let _both = (start_node(rig, ""), start_manager(rig, flags));
    expect_running_light(rig);
    order(rig, &["write", "io.6000/1", "77"]);
    expect_value(rig, &["io.controller.A4C0/1", "--type", "u8"], "77");
}

/// The manager sends what its tap interface is given in the asynchronous slot, but passes nothing
/// back. So the kernel is told our node's address, and takes the answers from `io` itself.
fn reach_the_node_by_ip() {
    let ip = |arguments: &str| output_of(command("ip", &[]).args(arguments.split(' ')));
    let mac = |name| {
        ip(&format!("-brief link show {name}")).split_whitespace().nth(2).unwrap().to_owned()
    };
    ip(&format!("link set plk_veth address {} up", mac("io")));
    ip(&format!("neighbour replace 192.168.100.1 dev plk_veth lladdr {}", mac("eth2")));
    output_of(&mut command("ping", &["-c", "1", "-w", "30", "192.168.100.1"]));
}

fn stored_and_served(rig: &Rig) {
    let command_request =
        "[[requests]]\nfrom = 'io.c'\nto = 'io.controller.command'\ntype = 'u8'\nwritable = true";
    let (mut gateway, mut manager) = (start_node(rig, command_request), start_manager(rig, POLLED));
    expect_running_light(rig);
    expect_value(rig, &["io.controller.1006/0", "--type", "u32"], "20000");
    reach_the_node_by_ip();
    eventually("the configuration is stored", || {
        fs::read_to_string(rig.path("state/io.json")).is_ok_and(|text| text.contains("1020/2"))
    });
    gateway.catch_up();
    order(rig, &["write", "io.c", "0x28"]);
    gateway.expect("no longer operational");
    gateway.expect("has started this node");

    drop(gateway);
    manager.catch_up();
    let _gateway = start_node(rig, "sdo = 'udp'");
    expect_running_light(rig);
    expect_value(rig, &["io.controller.1006/0", "--type", "u32"], "20000");
}

fn expect_output(node: &mut Process, lamps: &str) {
    eventually(&format!("the node's lamps are {lamps}"), || {
        node.send("p");
        node.expect("Digital outputs").contains(lamps)
    });
}

fn from_a_project(rig: &Rig) {
    let keys = format!(
        "project = '{}'\n[[requests]]\nfrom = 'io.c'\nto = 'io.CN1.command'\ntype = 'u8'\nwritable = true",
        write_project(rig, POLLED)
    );
    let (_gateway, mut node) = (start_gateway(rig, "managing-node", &keys), start_openpowerlink());
    expect_value(rig, &["io.CN1.input_0"], "1");
    order(rig, &["write", "io.CN1.output_0", "5"]);
    expect_output(&mut node, "*-*-----");

    order(rig, &["write", "io.c", "0x22"]);
    node.expect("NmtCsStopped");
    expect_value(rig, &["io.CN1.1F8C/0", "--type", "u8"], "77");
    order(rig, &["write", "io.c", "0x21"]);
    expect_value(rig, &["io.CN1.input_0"], "1");
}

const TOLERANT: &str = "cycle = '20ms'\ntolerated_losses = 200";

/// The demo node is built without cross-traffic, so it can only be shown not to mind them.
fn own_pres(rig: &Rig) {
    let keys = format!(
        "{TOLERANT}\npublish = ['active', 'states', 'time']
        broadcast = [{{ name = 'mode', type = 'u16' }}]
        nodes.a = {{ id = 1, {ONE_OCTET} }}"
    );
    let _both = (start_gateway(rig, "managing-node", &keys), start_openpowerlink());
    expect_value(rig, &["io.a.6000/1"], "1");
}

fn async_only(rig: &Rig) {
    let keys = format!("{TOLERANT}\nnodes.a = {{ id = 1, access = 'async-only' }}");
    let _both = (start_gateway(rig, "managing-node", &keys), start_openpowerlink());
    expect_value(rig, &["io.online"], "true");
    expect_value(rig, &["io.a.1000/0", "--type", "u32"], &0x000F_0191.to_string());
    assert_eq!(rig.network("io")["peers"][0]["losses"], 0);
}

/// The cycle is so slow that both are usually found at once, and started by one extended command.
fn two_nodes(rig: &Rig) {
    let node = |id| format!("nodes.n{id} = {{ id = {id}, access = 'multiplexed', {ONE_OCTET} }}");
    let keys = format!(
        "cycle = '100ms'\ntolerated_losses = 40\nmultiplexed_cycles = 2\n{}\n{}",
        node(1),
        node(2)
    );
    let mut nodes = ["1", "2"].map(|id| start_demo("demo_cn_console", &["-n", id]));
    nodes.iter_mut().for_each(|node| drop(node.expect("NmtCsNotActive")));
    let _gateway = start_gateway(rig, "managing-node", &keys);
    expect_value(rig, &["io.n1.6000/1"], "1");
    expect_value(rig, &["io.n2.6000/1"], "1");
}

fn lists_and_segments(rig: &Rig) {
    let mut lists = start_watching(rig, "epl.asnd.sdo.cmd.command.id >= 49 && epl.src == 240");
    let _both = (start_node(rig, ""), start_manager(rig, POLLED));
    expect_running_light(rig);
    // Requests are joined while they wait for an earlier one.
    let at_once = |ask: &(dyn Fn(&str, &str) + Sync)| {
        std::thread::scope(|scope| {
            for value in ["2", "3", "4", "5", "6", "7"] {
                scope.spawn(move || ask(&format!("io.controller.1F26/{value}"), value));
            }
        });
    };
    at_once(&|object, value| drop(order(rig, &["write", object, value, "--type", "u32"])));
    at_once(&|object, value| expect_value(rig, &[object, "--type", "u32"], value));
    lists.expect("ReadMultiple");
    lists.signal(Signal::INT);
    lists.wait();

    let octets: Vec<u8> = (0..2000).map(|n| (n % 251) as u8).collect();
    order(rig, &["write", "io.controller.1F22/2", &format!("{octets:?}")]);
    expect_value(rig, &["io.controller.1F22/2"], &cyclegate::Value::Bytes(octets).to_string());
}
