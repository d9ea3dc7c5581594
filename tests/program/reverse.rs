//! The gateway as a PROFINET controller, beside stacks and a decoder that others wrote.

use std::fs;
use std::net::SocketAddr;

use libtest_mimic::Trial;
use pnio::api::IoDevice;
use pnio::config::{DeviceConfig, Slot};
use pnio::data::FieldType;
use pnio::device::RtOptions;
use pnio::diag::{ChannelError, Severity};
use pnio::eth::{AfPacketTransport, MacAddr};
use pnio::rpc::{PNIO_UDP_PORT, UdpRpcTransport};
use rustix::process::Signal;

use crate::demo::expect;
use crate::interop::SLEEP;
use crate::needs::{self, Need, folder};
use crate::process::{Process, command, cyclegate, eventually, finish, output_of};
use crate::rig::{self, Rig};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/powerlink-to-profinet.toml");
const PEERS: &str = "CYCLEGATE_PEERS";

pub fn all() -> Vec<Trial> {
    let both = &[Need::Folder(PEERS), Need::Program("unshare")];
    vec![
        needs::trial("reverse::the_demo_decodes_in_tshark", &[Need::Program("tshark")], demo),
        rig::trial("reverse::the_pnio_crates_device", &[], pnio_device),
        rig::trial("reverse::the_example_between_openpowerlink_and_p_net", both, example),
    ]
}

fn demo() {
    let scratch = tempfile::tempdir().unwrap();
    let arguments = ["demo", "reverse", "--driver", "memory", "--seconds", "0.2", "--capture"];
    let report = output_of(cyclegate(&arguments).arg(scratch.path()));
    assert_eq!(report.lines().filter(|line| line.starts_with("    ok")).count(), 6);
    let io = &scratch.path().join("io.pcapng");
    expect(io, "_ws.malformed || _ws.expert.severity >= error", &["frame.number"], &[]);
    let set =
        ["pn_dcp.suboption_ip_ip", "pn_dcp.suboption_ip_subnetmask", "pn_dcp.block_qualifier"];
    let addresses = ["192.168.0.10 255.255.255.0 0", "192.168.0.11 255.255.255.0 0"];
    expect(io, "pn_dcp.service_id == 4 && pn_dcp.service_type == 0", &set, &addresses);
    let terms = ["ip.dst", "pn_io.reduction_ratio", "pn_io.data_hold_factor"];
    let connects = ["192.168.0.10 4,4 125,125", "192.168.0.11 4,4 125,125"];
    expect(io, "pn_io.opnum == 0 && dcerpc.pkt_type == 0", &terms, &connects);
    let records = ["2 0x0000 0xe00c", "2 0x0001 0x0064", "3 0x0001 0x0064"];
    let fields = ["pn_io.opnum", "pn_io.slot_nr", "pn_io.index"];
    expect(io, "pn_io.opnum in {2, 3} && dcerpc.pkt_type == 0", &fields, &records);
    expect(io, "pn_io.block_type == 0x8002", &["pn_io.alarm_type"], &["0x0001", "0x000c"]);
}

/// The host plays the device on `io`, and leaves the controller's address to the gateway.
fn give_the_host_the_device_address() {
    output_of(&mut command("ip", &["address", "flush", "dev", "plc"]));
    output_of(&mut command("ip", &["link", "set", "io", "address", "02:00:00:00:00:50"]));
    output_of(&mut command("ip", &["address", "add", "192.168.0.50/24", "dev", "io"]));
    output_of(&mut command("ethtool", &["-K", "io", "tx", "off"]));
}

/// As `IoDevice::start`, which looks for its MAC address in another namespace's `/sys`.
fn start_pnio() -> IoDevice {
    let config = DeviceConfig::builder("scale").identity(0x1234, 0x0042);
    let config = config.input(Slot(1), &[FieldType::Dint]).output(Slot(2), &[FieldType::Dint]);
    let config = config.submodule(Slot(3), "both", &[FieldType::Real], &[FieldType::Int]);
    let ethernet = AfPacketTransport::open("io").unwrap();
    ethernet.attach_filter(&pnio::eth::bpf::acyclic_filter()).unwrap();
    let rpc = UdpRpcTransport::bind(SocketAddr::from(([192, 168, 0, 50], PNIO_UDP_PORT))).unwrap();
    let mac = MacAddr([2, 0, 0, 0, 0, 0x50]);
    let cyclic =
        RtOptions { iface: "io".into(), cpu_pin: None, rt_priority: None, lock_memory: false };
    let (config, spawn) = (config.build().unwrap(), pnio::rt::RtRunner::spawn);
    IoDevice::start_with(config, mac, [192, 168, 0, 50], Some(cyclic), ethernet, rpc, spawn)
        .unwrap()
}

const SCALE: &str = "version = 1
[networks.io]
protocol = 'profinet'
role = 'controller'
interface = 'eth2'
address = '192.168.0.1/24'
watchdog = '1.9s'
[networks.io.devices.scale]
address = '192.168.0.50'
vendor_id = 0x1234
device_id = 0x0042
slots.0 = { module = 1, submodule = 1, subslots = { 0x8000.submodule = 0x8000, 0x8001.submodule = 0x8001 } }
slots.1 = { module = 0x101, inputs = [{ type = 'i32', name = 'count' }] }
slots.2 = { module = 0x102, outputs = [{ type = 'i32', name = 'preset' }] }
slots.3 = { module = 0x103, inputs = [{ type = 'f32', name = 'weight' }], outputs = [{ type = 'i16', name = 'tare' }] }
[[routes]]
from = 'io.scale.count'
to = 'io.scale.preset'
[[routes]]
from = 'io.scale.weight'
to = 'io.scale.tare'
narrow = true
";

fn operate(rig: &Rig, arguments: &[&str]) -> String {
    output_of(cyclegate(arguments).args(["--state-dir", &rig.path("state")]))
}

#[track_caller]
fn expect_detail(rig: &Rig, key: &str, words: &str) {
    eventually(&format!("{key} has `{words}`"), || {
        match rig.network("io")["details"][key].as_str() {
            Some(detail) => !words.is_empty() && detail.contains(words),
            None => words.is_empty(),
        }
    });
}

fn pnio_device(rig: &Rig) {
    give_the_host_the_device_address();
    let (config, device) = (rig.path("gateway.toml"), start_pnio());
    fs::write(&config, SCALE).unwrap();
    let mut gateway = rig.start_gateway_of(&config, "xdp", SLEEP);
    let round_trip = |count: i32, weight: f32, tare: i16| {
        eventually("the device's inputs come back as its outputs", || {
            let written =
                device.write_dint(Slot(1), 0, count).and(device.write_real(Slot(3), 0, weight));
            let read = (device.read_dint(Slot(2), 0), device.read_int(Slot(3), 0));
            written.is_ok() && read == (Ok(count), Ok(tare))
        });
    };
    round_trip(-0x0102_0304, 258.4, 258);
    rig.expect_readiness(200);
    // I&M0 has the vendor's ID after its header.
    assert!(operate(rig, &["read", "io.scale.0.0xAFF0"]).contains("[0, 32, 0, 56, 1, 0, 18, 52,"));

    device.raise_diagnosis(Slot(1), 3, ChannelError::LineBreak, Severity::Fault).unwrap();
    gateway.expect("scale reports a diagnosis in slot 1");
    expect_detail(rig, "device_diagnoses", "scale, slot 1, channel 3: line break");
    assert!(operate(rig, &["status"]).contains("scale reports a current error (0x2330)"));
    device.clear_diagnosis(Slot(1), 3, ChannelError::LineBreak).unwrap();
    expect_detail(rig, "device_diagnoses", "");

    fs::write(&config, SCALE.replace("0x102", "0x109")).unwrap();
    operate(rig, &["reload"]);
    gateway.expect("Connect was refused: it does not accept the expected modules");
    fs::write(&config, SCALE.replace("narrow", "scale = 2\nnarrow")).unwrap();
    operate(rig, &["reload"]);
    round_trip(7, 10.0, 20);

    gateway.signal(Signal::TERM);
    assert!(gateway.wait().success());
    eventually("the device is released", || !device.ready());
    assert_eq!(device.last_abort(), Some(pnio::cm::AbortReason::ControllerRelease));
    device.stop().unwrap();
}

/// It changes the addresses of `io`, and writes the state of its LED into its folder.
fn start_p_net(rig: &Rig) -> Process {
    fs::write(rig.path("button"), "0").unwrap();
    let mut program = command(folder(PEERS).unwrap().join("pn_dev").to_str().unwrap(), &["-vvv"]);
    program.args(["-i", "io", "-d", "button", "-p", &rig.path("")]).current_dir(rig.path(""));
    Process::start(&mut program)
}

fn start_managing_node() -> Process {
    let script =
        r#"mount -t tmpfs none /dev/shm && cd /dev/shm && exec stdbuf -o0 "$0" -d plc -c "$1""#;
    let files = ["demo_mn_console", "mnobd.cdc"].map(|name| folder(PEERS).unwrap().join(name));
    Process::start(command("unshare", &["--mount", "sh", "-c", script]).args(files))
}

/// The managing node's light moves on in every cycle while the node's input is zero, and seldom
/// otherwise. p-net counts on its input, and shows the highest bit of its output on an LED.
fn example(rig: &Rig) {
    output_of(&mut command("ip", &["address", "flush", "dev", "plc"]));
    output_of(&mut command("ethtool", &["-K", "io", "tx", "off"]));
    // The managing node pins itself to core 1.
    let mut gateway = rig.start_gateway_of(EXAMPLE, "xdp", &["--cores", "0", "--idle", "sleep"]);
    let (mut p_net, _managing_node) = (start_p_net(rig), start_managing_node());
    rig.expect_readiness(200);
    let first = operate(rig, &["read", "plc.6000/1"]);
    eventually("p-net's counter moves", || operate(rig, &["read", "plc.6000/1"]) != first);

    operate(rig, &["write", "plc.6000/1", "0"]);
    for state in ["1", "0", "1"] {
        let led = || fs::read_to_string(rig.path("pnet_led_1.txt")).unwrap_or_default();
        eventually(&format!("p-net's LED is {state}"), || led().trim() == state);
    }

    operate(rig, &["write", "io.rt-labs-dev.1.123", "16909060", "--type", "u32"]);
    assert!(operate(rig, &["read", "io.rt-labs-dev.1.123"]).contains("[1, 2, 3, 4]"));
    let refused = finish(
        cyclegate(&["read", "io.rt-labs-dev.1.99"]).args(["--state-dir", &rig.path("state")]),
    );
    assert!(refused.stderr.contains("PNIO status 0xDE80"), "{}", refused.stderr);

    // Each press of its second button plays the next event.
    let mut press = |says: &str| {
        fs::write(rig.path("button"), "1").unwrap();
        p_net.expect(says);
        fs::write(rig.path("button"), "0").unwrap();
        std::thread::sleep(std::time::Duration::from_millis(300));
    };
    press("Sending process alarm");
    expect_detail(rig, "last_alarm", "a process alarm in slot 1");
    press("Setting cyclic data to backup");
    gateway.expect("is connected, but stopped");
    press("Setting cyclic data back");
    press("Adding standard diagnosis");
    expect_detail(rig, "device_diagnoses", "slot 1, channel 4: short circuit");
    press("Updating standard diagnosis");
    press("Adding USI diagnosis");
    expect_detail(rig, "device_diagnoses", "the vendor's format 0x1234");
    expect_detail(rig, "device_diagnoses", "value 0x4d2");
    press("Updating USI diagnosis");
    press("Removing USI diagnosis");
    press("Removing standard diagnosis");
    expect_detail(rig, "device_diagnoses", "");
    press("Writing to logbook");
    press("disconnect and reconnect");
    gateway.expect("it aborted the connection");
    gateway.expect("the device \"rt-labs-dev\" is connected");

    drop(p_net);
    gateway.expect("lost the device \"rt-labs-dev\"");
    let _p_net = start_p_net(rig);
    gateway.expect("the device \"rt-labs-dev\" is connected");
}
