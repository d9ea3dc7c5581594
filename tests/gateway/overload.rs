//! More frames than the control plane takes.

use cyclegate::Value::Integer;
use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::sim::{Side, World};

use crate::configs::EXAMPLE;
use crate::wire::{MS, sent_by};

const ALL_STATIONS: [u8; 6] = [0x01, 0x0E, 0xCF, 0, 0, 0];
const STRANGER: [u8; 6] = [2, 0, 0, 0, 9, 9];
/// The ring to the control plane, and the part of it that is kept for peers.
const RING: u64 = 256;
const RESERVE: u64 = 64;

/// A DCP request to identify at once.
fn identify(source: [u8; 6], xid: u8) -> Vec<u8> {
    let request = [0x88, 0x92, 0xFE, 0xFE, 5, 0, 0, 0, 0, xid, 0, 1, 0, 4, 0xFF, 0xFF, 0, 0];
    let mut frame = [&ALL_STATIONS, &source[..], &request].concat();
    frame.resize(60, 0);
    frame
}

#[test]
fn strangers_frames_go_first_then_the_peers_and_cyclic_frames_never() {
    let mut world = World::new(EXAMPLE);
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world.run_until_ready();
    // One of the PLC's calls, repeated.
    let of_plc = sent_by(&world, "plc", Side::Peers)
        .find(|frame| frame.bytes[12..14] == [0x08, 0x00])
        .unwrap()
        .bytes
        .clone();
    let of_stranger = identify(STRANGER, 1);
    let flood = |world: &mut World, frame: &[u8], count: u64| {
        let dropped =
            |world: &mut World| world.gateway.stats("plc").drops.of(DropReason::QueueFull);
        let before = dropped(world);
        for _ in 0..count {
            world.inject("plc", Side::Peers, frame);
            world.run_for(MS / 100);
        }
        dropped(world) - before
    };

    world.gateway.is_control_frozen = true;
    world.peers.write("plc.coils", Integer(42));
    assert_eq!(flood(&mut world, &of_stranger, 5000), 5000 - (RING - RESERVE));
    assert_eq!(flood(&mut world, &of_plc, RESERVE), 0);
    assert_eq!(flood(&mut world, &of_plc, 10), 10);
    assert_eq!(
        (world.peers.value("plc.sensors"), world.peers.is_good("plc.sensors")),
        (Integer(42), true)
    );

    world.gateway.is_control_frozen = false;
    world.run_for(2 * MS);
    assert_eq!(flood(&mut world, &of_stranger, 100), 0);
    world.run_for(20 * MS);
    world.inject("plc", Side::Peers, &identify(STRANGER, 2));
    world.run_for(20 * MS);
    let is_answer =
        |bytes: &[u8]| bytes[..6] == STRANGER && bytes[14..22] == [0xFE, 0xFF, 5, 1, 0, 0, 0, 2];
    assert!(sent_by(&world, "plc", Side::Gateway).any(|frame| is_answer(&frame.bytes)));
    assert!(["plc", "io"].iter().all(|it| world.gateway.status(it).peers[0].losses == 0));
}
