//! Plants on each link. Routes stay within the Type 9 network, unless a test adds a PLC.
#![allow(dead_code, reason = "the live tests include this file and use a part of it")]

use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::{Address, Cause, Operation, Request};
use cyclegate::unstable::sim::{Side, World};

pub const NET: &str = "field";
pub const PLC: &str = "[networks.plc]\nprotocol = \"profinet\"\nrole = \"device\"\n\
    interface = \"eth1\"\nstation_name = \"cyclegate\"\n";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Udp,
    Tcp,
    H1,
}

pub const LINKS: [Link; 3] = [Link::Udp, Link::Tcp, Link::H1];

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn network(link: Link, role: &str) -> String {
    let own = match link {
        Link::H1 => "link = \"h1\"\ninterface = \"unix:/run/h1.sock\"\naddress = 16",
        _ => "link = \"hse\"\ninterface = \"eth2\"\nip = \"192.168.9.1/24\"",
    };
    format!("version = 1\n[networks.{NET}]\nprotocol = \"type9\"\nrole = \"{role}\"\n{own}\n")
}

fn name_of(number: u8) -> String {
    if number < 26 { char::from(b'a' + number).into() } else { format!("i{number}") }
}

/// `keys` are the network's. The instruments are `a`, `b` and so on, each with its own keys.
pub fn client(link: Link, keys: &str, instruments: &[&str]) -> String {
    let transport = if link == Link::Tcp { "transport = \"tcp\"" } else { "" };
    let mut text = format!("{}{transport}\n{keys}\n", network(link, "client"));
    for (number, keys) in (0..).zip(instruments) {
        let address = match link {
            Link::H1 => format!("address = {}", 32 + number),
            _ => format!("ip = \"192.168.9.{}\"", 11 + number),
        };
        text += &format!("[networks.{NET}.instruments.{}]\n{address}\n{keys}\n", name_of(number));
    }
    text
}

pub fn server(link: Link, keys: &str) -> String {
    format!("{}{keys}\n", network(link, "server"))
}

pub fn route(from: &str, to: &str, more: &str) -> String {
    format!("[[routes]]\nfrom = \"{from}\"\nto = \"{to}\"\n{more}\n")
}

pub const QUICK: &str = "cycle = \"100ms\"\ntimeout = \"300ms\"";
pub const TRANSMITTER: &str =
    r#"inputs = [{ index = 500, type = "f32", status = true, name = "pv" }]"#;
pub const VALVE: &str = r#"inputs = [{ index = 500, type = "f32", status = true, name = "pv" }]
outputs = [{ index = 600, type = "f32", status = true, name = "sp" }]"#;

pub fn running(toml: &str) -> World {
    let mut world = World::new(toml);
    world.run_until_ready();
    world
}

/// Gives how long it took until the signal had that quality, and that value if one is given.
#[track_caller]
pub fn until(
    world: &mut World,
    side: Side,
    signal: &str,
    value: Option<Value>,
    good: bool,
) -> Duration {
    let holds = |world: &World| {
        let station = if side == Side::Gateway { &world.gateway } else { &world.peers };
        station.is_good(signal) == good
            && value.as_ref().is_none_or(|it| *it == station.value(signal))
    };
    let time = world.run_until(ms(20_000), holds);
    time.unwrap_or_else(|| {
        panic!("{signal} is not {value:?}, {good}: {:#?}", world.gateway.status(NET))
    })
}

/// A simulated instrument measures a value, and the gateway gets it.
#[track_caller]
pub fn measure(world: &mut World, signal: &str, value: Value) -> Duration {
    world.peers.write(signal, value.clone());
    until(world, Side::Gateway, signal, Some(value), true)
}

pub fn power(world: &mut World, peer: usize, is_on: bool) {
    world.peers.disturb(
        NET,
        if is_on { Disturbance::PowerOn { peer } } else { Disturbance::PowerOff { peer } },
    );
}

pub fn figure(world: &World, name: &str) -> f64 {
    world.gateway.status(NET).figures.iter().find(|it| it.name == name).unwrap().value
}

pub fn bad_variables(world: &World) -> String {
    world.gateway.status(NET).details.get("bad_variables").cloned().unwrap_or_default()
}

/// Lets a network's role, at the gateway or among the peers, make a request of its first peer.
pub fn ask(
    world: &mut World,
    (side, network): (Side, &str),
    (index, sub_index): (u16, u8),
    write: Option<&[u8]>,
) -> Result<Vec<u8>, Cause> {
    let operation = write.map_or(Operation::Read, |octets| Operation::Write(octets.into()));
    let request = Request { address: Address { peer: 0, index, sub_index }, operation };
    let (answer, mut outcome) = (world.station(side).request(network, request), None);
    world.run_until(ms(20_000), |_| {
        outcome = answer.try_recv().ok();
        outcome.is_some()
    });
    outcome.expect("an answer comes").map_err(|failure| failure.cause)
}
