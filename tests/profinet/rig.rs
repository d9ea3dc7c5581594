//! Worlds to test in, and ways to look at their frames.

use std::any::Any;
use std::time::Duration;

use cyclegate::unstable::config::Config;
use cyclegate::unstable::net::ip::UdpPath;
use cyclegate::unstable::net::{DropReason, EthernetFrame};
use cyclegate::unstable::profinet::wire::{ETHERTYPE, cyclic, split_frame_id};
use cyclegate::unstable::profinet::{ControllerOptions, DeviceModel};
use cyclegate::unstable::role::PeerStatus;
use cyclegate::unstable::sim::{Captured, Side, World, peers_of};

/// `far` only gives the signals of `plc` somewhere to come from and go to.
pub fn two_networks(plc_keys: &str, rest: &str) -> String {
    let network = |name, keys| {
        format!(
            "[networks.{name}]\nprotocol = 'profinet'\nrole = 'device'\ninterface = '{name}0'\n\
             station_name = 'gw-{name}'\n{keys}\n"
        )
    };
    format!(
        "version = 1\n{}{}{rest}",
        network("plc", plc_keys),
        network("far", "min_cycle = '4ms'")
    )
}

pub fn route(from: &str, to: &str) -> String {
    format!("[[routes]]\nfrom = '{from}'\nto = '{to}'\n")
}

/// Slot 1 of `plc` has the input `sensors`, and slot 2 the output `coils`.
pub fn config(plc_keys: &str, data_type: &str) -> String {
    let types = format!("signals.sensors.type = '{data_type}'\nsignals.coils.type = '{data_type}'");
    let routes = route("far.sensors", "plc.sensors") + &route("plc.coils", "far.coils");
    two_networks(&format!("{plc_keys}\n{types}"), &routes)
}

pub fn usual() -> String {
    config("", "u16")
}

/// The PLC on `plc` has these options, and was set up from the configuration `project`.
pub fn world_with_plc(gateway: &str, project: &str, options: ControllerOptions) -> World {
    let project = World::config(project);
    let device: &dyn Any = &*project.networks[project.network_index("plc").unwrap()].model;
    let mut networks = peers_of(&World::config(gateway), |_| true).networks;
    let plc = networks.iter_mut().find(|network| network.name == "plc").unwrap();
    plc.model = device.downcast_ref::<DeviceModel>().unwrap().plc(options);
    let peers = Config::new(project.runtime.clone(), networks, Vec::new());
    World::with_peers(World::config(gateway), peers)
}

pub fn running(config: &str) -> World {
    let mut world = World::new(config);
    world.run_until_ready();
    world
}

/// With a cycle of 1 ms and a data hold time of 3 ms.
pub fn running_strictly() -> World {
    let options = ControllerOptions { data_hold_factor: Some(3), ..Default::default() };
    let mut world = world_with_plc(&usual(), &usual(), options);
    world.run_until_ready();
    world
}

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn plc_status(world: &World) -> PeerStatus {
    world.gateway.status("plc").peers.swap_remove(0)
}

pub fn last_error(world: &World) -> String {
    plc_status(world).last_error.unwrap_or_default()
}

pub fn drops(world: &mut World, reason: DropReason) -> u64 {
    world.gateway.stats("plc").drops.of(reason)
}

/// The frame ID of a PROFINET frame, and what follows it.
pub fn pdu(frame: &Captured) -> Option<(u16, &[u8])> {
    let frame = EthernetFrame::parse(&frame.bytes).ok()?;
    split_frame_id(frame.payload).ok().filter(|_| frame.header.ethertype == ETHERTYPE)
}

pub fn is_cyclic(frame: &Captured, from: Side) -> bool {
    frame.from == from && pdu(frame).is_some_and(|(id, _)| cyclic::FRAME_IDS.contains(&id))
}

pub fn cyclic_frames(world: &World, from: Side) -> Vec<Captured> {
    world.capture("plc").iter().filter(|frame| is_cyclic(frame, from)).cloned().collect()
}

/// The payload of a datagram to this port.
pub fn datagram(frame: &Captured, port: u16) -> Option<&[u8]> {
    let (path, payload) = UdpPath::of(&EthernetFrame::parse(&frame.bytes).ok()?)?;
    (path.to.socket.port() == port).then_some(payload)
}

/// Every cut, and every octet changed in three ways.
pub fn damaged(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let cuts = (0..bytes.len()).map(|len| bytes[..len].to_vec());
    cuts.chain((0..bytes.len()).flat_map(move |index| {
        [0x01, 0x80, 0xFF].map(|bits| {
            let mut changed = bytes.to_vec();
            changed[index] ^= bits;
            changed
        })
    }))
}
