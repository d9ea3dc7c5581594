//! Worlds to test in, and ways to look at their frames.

use std::time::Duration;

use cyclegate::unstable::net::EthernetFrame;
use cyclegate::unstable::profinet::wire::rpc::{Arguments, Header, PacketType};
use cyclegate::unstable::profinet::wire::{ETHERTYPE, split_frame_id};
use cyclegate::unstable::role::PeerStatus;
use cyclegate::unstable::service::{Operation, Outcome, Request};
use cyclegate::unstable::sim::{Captured, Side, World};

/// Of an untagged frame: where its UDP checksum, its RPC header and the call's blocks are.
pub const CHECKSUM: std::ops::Range<usize> = 40..42;
pub const RPC: usize = 42;
pub const BLOCKS: usize = RPC + 80 + 20;

pub const VALVES: &str = "[networks.io.devices.valves]
address = '192.168.0.10'
vendor_id = 0x0493
device_id = 2
slots.1 = { module = 0x32, inputs = [{ type = 'u16', name = 'sensors' }], outputs = [{ type = 'u16', name = 'coils' }] }
";

/// Slots 1 and 2 have load cells, and slot 4 has lamps of a profile.
pub const SCALE: &str = concat!(
    "[networks.io.devices.scale]\naddress = '192.168.0.11'\ncycle = '4ms'\ndescription = '",
    env!("CARGO_MANIFEST_DIR"),
    "/tests/descriptions/files/scale.gsdml.xml'\n"
);

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// `rest` may start with further keys of `io`.
pub fn network(rest: &str) -> String {
    format!(
        "version = 1\n[networks.io]\nprotocol = 'profinet'\nrole = 'controller'\n\
         interface = 'eth2'\naddress = '192.168.0.1/24'\n{rest}"
    )
}

pub fn watched(mut world: World) -> World {
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world
}

pub fn starting(rest: &str) -> World {
    watched(World::new(&network(rest)))
}

#[track_caller]
pub fn until(world: &mut World, limit: u64, done: impl Fn(&World) -> bool) -> Duration {
    let start = world.now();
    while !done(world) {
        assert!(world.now() - start < ms(limit), "{:#?}", world.gateway.status("io"));
        world.run_for(ms(1 + limit / 200));
    }
    world.now() - start
}

#[track_caller]
pub fn ready(mut world: World) -> World {
    until(&mut world, 10_000, |world| world.gateway.status("io").ready);
    world.run_for(ms(50));
    world
}

pub fn device(world: &World, position: usize) -> PeerStatus {
    world.gateway.status("io").peers.swap_remove(position)
}

pub fn last_error(world: &World, position: usize) -> String {
    device(world, position).last_error.unwrap_or_default()
}

pub fn detail(world: &World, key: &str) -> String {
    world.gateway.status("io").details.remove(key).unwrap_or_default()
}

pub fn faults(world: &World) -> Vec<String> {
    world.gateway.diagnoses("io").iter().map(ToString::to_string).collect()
}

pub fn frame_id(frame: &Captured) -> Option<u16> {
    let frame = EthernetFrame::parse(&frame.bytes).ok()?;
    Some(split_frame_id(frame.payload).ok().filter(|_| frame.header.ethertype == ETHERTYPE)?.0)
}

pub fn is_cyclic(frame: &Captured) -> bool {
    frame_id(frame).is_some_and(|id| (0x8000..0xF800).contains(&id))
}

/// The header and the blocks of a call or a reply that fits one packet.
pub fn rpc(frame: &Captured) -> Option<(Header, Vec<u8>)> {
    let is_udp = frame.bytes[12..14] == [8, 0] && frame.bytes[23] == 17;
    let (header, body) = Header::parse(frame.bytes.get(RPC..).filter(|_| is_udp)?).ok()?;
    Some((header, Arguments::parse(body, header.endian).ok()?.blocks.to_vec()))
}

pub fn is_reply(frame: &Captured, operation: u16) -> bool {
    let kind = |(header, _): (Header, _)| (header.kind, header.operation);
    frame.from == Side::Peers && rpc(frame).map(kind) == Some((PacketType::Response, operation))
}

/// Turns a reply into a refusal.
pub fn refuse(reply: &mut Captured, status: u32) {
    reply.bytes[RPC + 80..][..4].copy_from_slice(&status.to_le_bytes());
    reply.bytes[CHECKSUM].fill(0);
}

/// The blocks of the gateway's calls of one operation.
pub fn calls(world: &World, operation: u16) -> Vec<Vec<u8>> {
    let sent = world.capture("io").iter().filter(|frame| frame.from == Side::Gateway);
    let is_call =
        |(it, _): &(Header, _)| (it.kind, it.operation) == (PacketType::Request, operation);
    sent.filter_map(rpc).filter(is_call).map(|(_, blocks)| blocks).collect()
}

/// As `cyclegate read` and `write` ask.
pub fn ask(world: &mut World, record: &str, operation: Operation) -> Outcome {
    let config = &world.gateway.config;
    let model = &config.networks[config.network_index("io").unwrap()].model;
    let address = model.locate(record).unwrap().unwrap();
    let answer = world.gateway.request("io", Request { address, operation });
    world.run_for(ms(20));
    answer.try_recv().unwrap()
}
