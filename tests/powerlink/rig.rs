//! Configurations, and a view of frames that goes by offsets alone and not by our own parser.

use std::io;
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::config::Config;
use cyclegate::unstable::role::{Disturbance, PeerStatus};
use cyclegate::unstable::service::{Operation, Outcome, Request};
use cyclegate::unstable::sim::{Captured, Fate, Side, VirtualStation, World, peers_of};

pub const CYCLE: Duration = ms(1);
pub const OPERATIONAL: u8 = 0xFD;

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

/// Network `io`, with the given keys and nodes.
pub fn network(body: &str) -> String {
    format!(
        "version = 1\n[networks.io]\nprotocol = \"powerlink\"\nrole = \"managing-node\"\n\
         interface = \"eth2\"\n{body}\n"
    )
}

/// Nodes `a` (ID 1) and `b` (ID 2), each with one octet each way, and more keys for `a`.
pub fn two_nodes(keys_of_a: &str) -> String {
    let objects = r#"inputs = [{ object = "6000/1", type = "u8" }]
                     outputs = [{ object = "6200/1", type = "u8" }]"#;
    network(&format!(
        "cycle = \"1ms\"\nresponse_timeout = \"100us\"\n\
         [networks.io.nodes.a]\nid = 1\n{objects}\n{keys_of_a}\n\
         [networks.io.nodes.b]\nid = 2\n{objects}"
    ))
}

/// A running world with an empty capture that will begin with an SoC.
pub fn running(toml: &str) -> World {
    let mut world = World::new(toml);
    world.run_until_ready();
    run_to_idle_time(&mut world);
    world.take_capture("io");
    world
}

/// The peers are built from another configuration than the gateway's.
pub fn mismatched(gateway: &str, peers: &str) -> World {
    World::with_peers(World::config(gateway), peers_of(&World::config(peers), |_| true))
}

/// Stops soon after an SoA.
pub fn run_to_idle_time(world: &mut World) {
    let seen = world.capture("io").len();
    let has_soa = |world: &World| world.capture("io")[seen..].iter().any(|it| it.kind() == SOA);
    world.run_until(ms(100), has_soa).expect("the cycle runs");
    world.run_for(us(20));
}

pub fn peer(world: &World, position: usize) -> PeerStatus {
    world.gateway.status("io").peers.swap_remove(position)
}

pub fn last_error(world: &World, position: usize) -> String {
    peer(world, position).last_error.unwrap_or_default()
}

pub fn power(world: &mut World, network: &str, peer: usize, on: bool) {
    let change = if on { Disturbance::PowerOn { peer } } else { Disturbance::PowerOff { peer } };
    world.peers.disturb(network, change);
}

pub fn number(station: &VirtualStation, signal: &str) -> i128 {
    match station.value(signal) {
        Value::Integer(integer) => integer,
        Value::Bool(bit) => bit.into(),
        other => panic!("{signal} is {other}"),
    }
}

/// Loses the next `count` frames that `chosen` picks.
pub fn lose(world: &mut World, mut count: usize, chosen: impl Fn(&Captured) -> bool + 'static) {
    world.set_filter("io", move |frame| {
        if count == 0 || !chosen(frame) {
            return Fate::Arrive;
        }
        count -= 1;
        Fate::Vanish
    });
}

pub fn frames(world: &World, chosen: impl Fn(&Captured) -> bool) -> Vec<Captured> {
    world.capture("io").iter().filter(|frame| chosen(frame)).cloned().collect()
}

/// The state commands that were sent to one node ID, plain or with it in their list.
pub fn commands_to(world: &World, node: u8) -> Vec<u8> {
    let plain = |frame: &Captured| match frame.bytes[18] {
        code @ 0x20..0x40 => (frame.destination() == node).then_some(code),
        code @ 0x40..0x60 => {
            (frame.bytes[20 + usize::from(node / 8)] >> (node % 8) & 1 == 1).then_some(code - 0x20)
        }
        _ => None,
    };
    frames(world, |frame| frame.is_asnd(COMMAND)).iter().filter_map(plain).collect()
}

/// Network `plc`, on which the gateway is a controlled node. It shares the link of `io`.
pub fn controlled_node(id: u8, body: &str) -> String {
    format!(
        "version = 1\n[networks.plc]\nprotocol = 'powerlink'\nrole = 'controlled-node'\n\
         interface = 'eth2'\nid = {id}\n{body}\n"
    )
}

/// One octet each way, as keys of a node.
pub const OCTETS: &str = "inputs = [{ object = '6000/1', type = 'u8' }]
                          outputs = [{ object = '6200/1', type = 'u8' }]";

/// One gateway as the managing node, and another in the place of its peers. Neither may allocate.
pub fn pair(managing: &str, controlled: &str) -> World {
    watching(World::with_peers(World::config(managing), World::config(controlled)))
}

/// From its first turn on, a data plane aborts the test if it allocates.
pub fn watching(mut world: World) -> World {
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world.peers.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world
}

pub fn problems(toml: &str) -> String {
    Config::parse("test.toml", toml).err().expect("the configuration is refused").to_string()
}

pub fn request(from: &str, to: &str, data_type: &str) -> String {
    format!("[[requests]]\nfrom = '{from}'\nto = '{to}'\ntype = '{data_type}'\nwritable = true\n")
}

/// Asks for the `to` of one of a station's requests, as an operator does.
pub fn begin(station: &mut VirtualStation, to: &str, operation: Operation) -> Receiver<Outcome> {
    let listed =
        station.config.parameters.iter().find(|it| it.names[1] == to).expect("it is listed");
    let request = Request { address: listed.to.address, operation };
    station.request(to.split_once('.').unwrap().0, request)
}

pub fn outcome(world: &mut World, answer: &Receiver<Outcome>) -> Outcome {
    let mut outcome = None;
    world.run_until(ms(20_000), |_| {
        outcome = answer.try_recv().ok();
        outcome.is_some()
    });
    outcome.expect("the request is answered")
}

pub fn read(world: &mut World, side: Side, to: &str) -> Outcome {
    let answer = begin(world.station(side), to, Operation::Read);
    outcome(world, &answer)
}

pub fn write(world: &mut World, side: Side, to: &str, octets: &[u8]) -> Outcome {
    let answer = begin(world.station(side), to, Operation::Write(octets.into()));
    outcome(world, &answer)
}

/// The capture's whole cycles.
pub fn cycles(world: &World) -> Vec<Vec<Captured>> {
    let all = world.capture("io").chunk_by(|_, next| next.kind() != SOC);
    let mut all: Vec<_> = all.filter(|cycle| cycle[0].kind() == SOC).map(<[_]>::to_vec).collect();
    all.pop();
    all
}

#[track_caller]
pub fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in: {text}");
    }
}

pub const SOC: u8 = 1;
pub const PREQ: u8 = 3;
pub const PRES: u8 = 4;
pub const SOA: u8 = 5;
pub const ASND: u8 = 6;

pub const IDENT: u8 = 1;
pub const STATUS: u8 = 2;
pub const COMMAND: u8 = 4;
pub const SDO: u8 = 5;

pub const START_NODE: u8 = 0x21;
pub const STOP_NODE: u8 = 0x22;
pub const ENABLE_READY: u8 = 0x24;
pub const RESET_NODE: u8 = 0x28;
pub const RESET_CONFIGURATION: u8 = 0x2A;

pub trait Fields {
    fn kind(&self) -> u8;
    fn destination(&self) -> u8;
    fn source(&self) -> u8;
    fn is_asnd(&self, service: u8) -> bool;
    /// The object and data of an SDO request to write.
    fn sdo_write(&self) -> Option<(u16, u8, u64)>;

    fn is_preq_to(&self, node: u8) -> bool {
        (self.kind(), self.destination()) == (PREQ, node)
    }

    fn is_pres_from(&self, node: u8) -> bool {
        (self.kind(), self.source()) == (PRES, node)
    }
}

impl Fields for Captured {
    fn kind(&self) -> u8 {
        self.bytes[14]
    }

    fn destination(&self) -> u8 {
        self.bytes[15]
    }

    fn source(&self) -> u8 {
        self.bytes[16]
    }

    fn is_asnd(&self, service: u8) -> bool {
        (self.kind(), self.bytes[17]) == (ASND, service)
    }

    fn sdo_write(&self) -> Option<(u16, u8, u64)> {
        let bytes = &self.bytes;
        (self.is_asnd(SDO) && bytes[24..26] == [0, 1]).then(|| {
            let data = &bytes[34..30 + usize::from(bytes[26])];
            let value = data.iter().rev().fold(0, |value, &octet| value << 8 | u64::from(octet));
            (u16::from_le_bytes([bytes[30], bytes[31]]), bytes[32], value)
        })
    }
}

/// What this thread logs while the value lives.
pub struct Log {
    text: Text,
    _guard: tracing::subscriber::DefaultGuard,
}

impl Log {
    pub fn start() -> Self {
        // With a single subscriber, tracing would cache the disinterest of other tests' threads.
        static BYSTANDER: std::sync::OnceLock<tracing::Dispatch> = std::sync::OnceLock::new();
        BYSTANDER.get_or_init(|| tracing::Dispatch::new(tracing_subscriber::registry()));
        let text = Text::default();
        let writer = text.clone();
        let subscriber = tracing_subscriber::fmt().with_writer(move || writer.clone()).finish();
        Self { text, _guard: tracing::subscriber::set_default(subscriber) }
    }

    pub fn lines_with(&self, part: &str) -> usize {
        let text = self.text.0.lock().unwrap();
        String::from_utf8_lossy(&text).lines().filter(|line| line.contains(part)).count()
    }
}

#[derive(Clone, Default)]
struct Text(Arc<Mutex<Vec<u8>>>);

impl io::Write for Text {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
