//! A station between the links `left` and `right`, whose data plane may never allocate.

use std::time::Duration;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::sim::{Captured, Oscillator, Side, Wire, World};

pub const MS: Duration = Duration::from_millis(1);
pub const FAST_ETHERNET: Wire = Wire { delay: Duration::from_nanos(500), megabits: Some(100) };
pub const ALICE: [u8; 6] = [2, 0xA, 0, 0, 0, 1];
pub const BOB: [u8; 6] = [2, 0xB, 0, 0, 0, 1];
const TEST_ETHERTYPE: [u8; 2] = [0x88, 0xB6];

pub fn station(role: &str, name: &str, [left, right]: [&str; 2], more: &str) -> String {
    format!(
        "version = 1\n[networks.line]\nprotocol = \"profinet\"\nrole = \"{role}\"\n\
         interface = [\"{left}\", \"{right}\"]\nstation_name = \"{name}\"\n{more}\n"
    )
}

pub fn watched(mut world: World) -> World {
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world.run_for(50 * MS);
    world
}

/// A relay with nobody beside it.
pub fn relay(more: &str) -> World {
    watched(World::without_peers(&station("relay", "middle", ["left", "right"], more)))
}

/// The same, with a second relay between `right` and `far`.
pub fn two_relays(more: &str, second_has: &str) -> (World, Side) {
    let mut world = relay(more);
    let second = World::config(&station("relay", "second", ["right", "far"], second_has));
    let second = world.add_station(second, Oscillator::default());
    world.station(second).around_data_plane = world.gateway.around_data_plane;
    world.run_for(50 * MS);
    (world, second)
}

pub fn frame(to: [u8; 6], from: [u8; 6], priority: Option<u8>, len: usize) -> Vec<u8> {
    let tag = priority.map_or(vec![], |priority| vec![0x81, 0, priority << 5, 0]);
    let head = [&to[..], &from, &tag, &TEST_ETHERTYPE].concat();
    head.into_iter().chain((0..).map(|n: usize| (n * 7 + len) as u8)).take(len).collect()
}

pub fn is_lldp(frame: &Captured) -> bool {
    frame.bytes[12..14] == [0x88, 0xCC]
}

/// What stations have sent on a link since the last call, but for LLDP.
pub fn take_sent(world: &mut World, link: &str) -> Vec<Vec<u8>> {
    let frames = world.take_capture(link).into_iter();
    frames
        .filter(|frame| frame.from != Side::Peers && !is_lldp(frame))
        .map(|frame| frame.bytes)
        .collect()
}

/// Whether a frame put on one of the gateway's links comes out on the other, unchanged.
pub fn crosses(world: &mut World, link: &str, bytes: &[u8]) -> bool {
    world.clear_captures();
    world.inject(link, Side::Peers, bytes);
    world.run_for(MS);
    assert_eq!(take_sent(world, link), [[0; 0]; 0], "it went back");
    let onward = take_sent(world, if link == "left" { "right" } else { "left" });
    assert!(onward.is_empty() || onward == [bytes]);
    !onward.is_empty()
}

pub fn drops(world: &mut World, reason: DropReason) -> u64 {
    world.gateway.stats("line").drops.of(reason)
}

pub fn figure(world: &World, name: &str) -> f64 {
    let figures = world.gateway.status("line").figures;
    figures.iter().filter(|figure| figure.name == name).map(|figure| figure.value).sum()
}
