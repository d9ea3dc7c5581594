//! Truncated and mutated frames.

use std::collections::BTreeMap;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::sim::{Captured, Fate, Side, World};

use crate::rig::*;

/// A seeded xorshift generator, so that a failure can be repeated.
fn random(mut state: u64) -> impl FnMut(usize) -> usize {
    move |below| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 16) as usize % below
    }
}

/// A running world, and one frame of each kind from its boot-up.
fn specimens() -> (World, Vec<Captured>) {
    let mut world = World::new(&two_nodes(""));
    world.run_until_ready();
    let kind = |it: &Captured| (it.kind(), it.source(), it.bytes[17], it.sdo_write().is_some());
    let kinds: BTreeMap<_, _> =
        world.take_capture("io").into_iter().map(|it| (kind(&it), it)).collect();
    run_to_idle_time(&mut world);
    (world, kinds.into_values().collect())
}

#[track_caller]
fn assert_undisturbed(world: &World) {
    assert!(world.gateway.is_ready() && world.peers.is_ready());
    assert_eq!((peer(world, 0).losses, peer(world, 1).losses), (0, 0));
}

#[test]
fn a_frame_cut_before_its_last_field_is_counted_as_truncated() {
    let (mut world, specimens) = specimens();
    let mut cuts = 0;
    for specimen in specimens {
        let needed = match (specimen.kind(), specimen.bytes[17]) {
            (SOC, _) => 36,
            (PREQ | PRES, _) => 25,
            (SOA, _) => 23,
            (_, IDENT) => 176,
            (_, STATUS) => 32,
            (_, COMMAND) => 19,
            _ => 22,
        };
        for len in 1..needed {
            world.inject("io", Side::Peers, &specimen.bytes[..len]);
            world.inject("io", Side::Gateway, &specimen.bytes[..len]);
            world.run_for(us(137));
            cuts += 1;
        }
    }
    assert!(cuts > 700);
    assert_eq!(world.gateway.stats("io").drops.of(DropReason::Truncated), cuts);
    assert_eq!(world.peers.stats("io").drops.of(DropReason::Truncated), cuts);
    assert_undisturbed(&world);
}

#[test]
fn mutated_frames_among_the_real_ones_end_no_connection() {
    let (mut world, specimens) = specimens();
    let mut random = random(1);
    for _ in 0..20_000 {
        let mut bytes = specimens[random(specimens.len())].bytes.clone();
        for _ in 0..=random(3) {
            bytes[6 + random(34)] = random(256) as u8;
        }
        bytes.truncate(14 + random(400));
        world.inject("io", Side::Peers, &bytes);
        world.run_for(us(random(300) as u64));
    }
    world.run_for(ms(10));
    assert_undisturbed(&world);
    assert!(world.gateway.stats("io").drops.of(DropReason::Malformed) > 100);
}

#[test]
fn both_roles_recover_from_a_link_that_garbled_every_tenth_frame() {
    for seed in 1..=8 {
        let mut world = World::new(&two_nodes("tolerated_losses = 20"));
        let mut random = random(seed);
        world.set_filter("io", move |frame| {
            if random(10) == 0 {
                frame.bytes[14 + random(28)] ^= 1 << random(8);
            }
            Fate::Arrive
        });
        world.run_for(ms(10_000));
        world.clear_filter("io");
        world.run_for(ms(25_000));
        assert!(world.gateway.is_ready(), "seed {seed}: {:?}", world.gateway.status("io"));
    }
}
