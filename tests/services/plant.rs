//! Two networks of each protocol, and ways to let their simulated peers ask.

use std::sync::mpsc::Receiver;
use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::{Address, NativeCode, Operation, Outcome, Request};
use cyclegate::unstable::sim::World;

/// Slots 1 and 2 of `plc` belong to `io.drive`, and slot 3 to `io.valves`. `io.spare` has none.
pub const PLANT: &str = r#"version = 1
[networks.plc]
protocol = "profinet"
role = "device"
interface = "eth1"
station_name = "cyclegate"
address = "192.168.0.2/24"
min_cycle = "8ms"
[networks.io]
protocol = "powerlink"
role = "managing-node"
interface = "eth2"
cycle = "2ms"
tolerated_losses = 20
nodes.drive = { id = 1, inputs = [{ object = "6000/1", type = "u8" }], outputs = [{ object = "6200/1", type = "u8" }] }
nodes.valves = { id = 2, inputs = [{ object = "6000/1", type = "u8" }] }
nodes.spare = { id = 3 }
[[routes]]
from = "io.drive.6000/1"
to = "plc.speed"
[[routes]]
from = "plc.setpoint"
to = "io.drive.6200/1"
[[routes]]
from = "io.valves.6000/1"
to = "plc.sensors"
"#;

pub const SECOND_NETWORKS: &str = r#"
[networks.plc2]
protocol = "profinet"
role = "device"
interface = "eth3"
station_name = "second"
min_cycle = "8ms"
[networks.io2]
protocol = "powerlink"
role = "managing-node"
interface = "eth4"
cycle = "2ms"
nodes.press = { id = 1 }
"#;

pub fn listed(from: &str, to: &str, data_type: &str, more: &str) -> String {
    format!("[[requests]]\nfrom = '{from}'\nto = '{to}'\ntype = '{data_type}'\n{more}\n")
}

pub fn writable(from: &str, to: &str, data_type: &str) -> String {
    listed(from, to, data_type, "writable = true")
}

pub fn plant(more: &[String]) -> World {
    let mut world = World::new(&(PLANT.to_owned() + &more.concat()));
    world.run_until_ready();
    world
}

/// The first peer of the parameter's network asks for it.
pub fn begin(world: &mut World, name: &str, operation: Operation) -> Receiver<Outcome> {
    let address = world.gateway.config.parameter(name).unwrap().from.address;
    world.peers.request(name.split('.').next().unwrap(), Request { address, operation })
}

pub fn wait(world: &mut World, answer: &Receiver<Outcome>) -> (Outcome, Duration) {
    let mut outcome = None;
    let took = world.run_until(Duration::from_secs(600), |_| {
        outcome = answer.try_recv().ok();
        outcome.is_some()
    });
    (outcome.expect("every request is answered"), took.unwrap())
}

/// What was read, or the code that the asking peer was given.
pub type Answer = Result<Vec<u8>, u32>;

pub fn answer_to(world: &mut World, answer: &Receiver<Outcome>) -> Answer {
    wait(world, answer).0.map_err(|failure| match failure.native {
        Some(NativeCode::Abort(code) | NativeCode::Pnio(code)) => code,
        None => panic!("no code came over the wire: {failure}"),
    })
}

pub fn read(world: &mut World, name: &str) -> Answer {
    let answer = begin(world, name, Operation::Read);
    answer_to(world, &answer)
}

pub fn write(world: &mut World, name: &str, octets: &[u8]) -> Answer {
    let answer = begin(world, name, Operation::Write(octets.to_vec()));
    answer_to(world, &answer)
}

pub fn read_at(world: &mut World, network: &str, index: u16, sub_index: u8) -> Answer {
    let address = Address { peer: 0, index, sub_index };
    let answer = world.peers.request(network, Request { address, operation: Operation::Read });
    answer_to(world, &answer)
}

pub fn write_value(world: &mut World, name: &str, value: &Value) {
    let request = world.gateway.config.parameter(name).unwrap().request(0, Some(value)).unwrap();
    assert_eq!(write(world, name, request.operation.octets()), Ok(Vec::new()), "{name}");
}

pub fn read_value(world: &mut World, name: &str) -> Value {
    let octets = read(world, name).unwrap();
    world.gateway.config.parameter(name).unwrap().value(octets)
}

pub fn disturb(world: &mut World, network: &str, disturbance: Disturbance) {
    world.peers.disturb(network, disturbance);
    world.run_for(Duration::from_millis(100));
}

/// The node, if this is an SDO frame to or from one.
pub fn sdo_node(frame: &[u8]) -> Option<u8> {
    (frame[12..15] == [0x88, 0xAB, 6] && frame[17] == 5).then(|| frame[15].min(frame[16]))
}

pub fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|position| (position % 251) as u8).collect()
}
