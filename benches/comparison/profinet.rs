//! The gateway beside p-net, as a device of the same controller.

use std::time::Duration;

use cyclegate::unstable::profinet::wire::{ETHERTYPE, cyclic, split_frame_id};

use crate::lab::{Lab, SUBJECT_END, Session, TESTER_END};
use crate::process::{Process, output_of};
use crate::row::{Line, Reference, Row, Sample, Side};
use crate::tap;

const THEIR_DEVICE: &str = "pn_dev";
const DEVICE_ADDRESS: &str = "192.168.0.50";
/// The identity of p-net's sample, and its module with one octet each way.
const THEIR_MODULES: &str = r#"vendor_id = 0x0493
device_id = 0x0002
slots.0 = { module = 1, submodule = 1, subslots.0x8000.submodule = 0x8000, subslots.0x8001.submodule = 0x8001 }
slots.1 = { module = 0x32, submodule = 0x132, inputs = [{ type = "u8" }], outputs = [{ type = "u8" }] }
"#;

pub const SEND_INTERVAL: Row = Row {
    name: "send-interval",
    labels: ["cyclegate", "p-net"],
    lines: &[
        Line::time("PROFINET send interval error, p50", 0.1),
        Line::time("PROFINET send interval error, p99", 0.1),
    ],
    title: Some("PROFINET send interval error"),
    rounds: 5,
    reference: Reference::BuiltFromSource(THEIR_DEVICE),
    uses_dpdk: false,
    run: |lab, side| {
        lab.add_link();
        send_interval(lab, &lab.connect(|| start_device(lab, side, lab.cycle(), true))?)
    },
};

pub fn send_interval(lab: &Lab, session: &Session) -> Result<Sample, String> {
    let errors = tap::interval_errors(&send_times(lab, lab.duration()), lab.cycle());
    Sample::of_times(errors, session.losses())
}

/// Of the device's cyclic frames.
pub fn send_times(lab: &Lab, duration: Duration) -> Vec<f64> {
    let frames = tap::record(lab, duration, "inbound", |frame| {
        let (id, _) = split_frame_id(frame.payload).ok()?;
        (frame.header.ethertype == ETHERTYPE && cyclic::FRAME_IDS.contains(&id)).then_some(())
    });
    frames.into_iter().map(|(time, ())| time).collect()
}

pub fn start_device(
    lab: &Lab,
    side: Side,
    cycle: Duration,
    tester_spins: bool,
) -> Result<Session, String> {
    let (subject, _peer, modules) = match side {
        Side::Subject => {
            let subject = lab.start_subject(&device(cycle), "xdp")?;
            let files = output_of(&mut lab.cyclegate(&["export", "subject.toml", "--out", "."]));
            let gsdml = files.lines().find(|file| file.ends_with(".xml")).unwrap();
            (Some(subject), Vec::new(), format!("description = {gsdml:?}\n"))
        }
        Side::Reference => (None, start_p_net(lab), THEIR_MODULES.into()),
    };
    let tester = lab.start_tester(&(controller(lab, cycle) + &modules), tester_spins)?;
    Ok(Session { tester, subject, _peer })
}

fn start_p_net(lab: &Lab) -> Vec<Process> {
    // It uses the host's IP stack, and a veth leaves UDP checksums unfinished.
    output_of(&mut lab.command("ethtool", &["-K", SUBJECT_END, "tx", "off"]));
    let arguments = ["-vvv", "-i", SUBJECT_END, "-s", "device", "-p", &lab.path("")];
    let mut processes = lab.start_sleeping_peer(THEIR_DEVICE, &arguments);
    // After a DCP request that comes sooner, it never answers any.
    processes[0].expect("Waiting for PLC");
    processes
}

fn device(cycle: Duration) -> String {
    let micros = cycle.as_micros();
    format!(
        r#"version = 1
[networks.plc]
protocol = "profinet"
role = "device"
interface = "{SUBJECT_END}"
station_name = "device"
min_cycle = "{micros}us"
[[routes]]
from = "plc.output"
to = "plc.input"
type = "u8"
"#
    )
}

fn controller(lab: &Lab, cycle: Duration) -> String {
    let (micros, watchdog) = (cycle.as_micros(), lab.watchdog().as_millis());
    format!(
        r#"version = 1
[networks.io]
protocol = "profinet"
role = "controller"
interface = "{TESTER_END}"
address = "192.168.0.1/24"
cycle = "{micros}us"
watchdog = "{watchdog}ms"
[networks.io.devices.device]
address = "{DEVICE_ADDRESS}"
"#
    )
}
