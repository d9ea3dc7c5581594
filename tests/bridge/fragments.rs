use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::sim::{Side, World};

use crate::rig::*;

const STATIC: &str = "fragmentation = \"static-128\"";

fn fragments_of(bytes: &[u8]) -> Vec<Vec<u8>> {
    let (mut world, _) = two_relays(STATIC, STATIC);
    world.inject("left", Side::Peers, bytes);
    world.run_for(MS);
    take_sent(&mut world, "right")
}

/// What a relay makes of these frames.
fn joined(world: &mut World, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
    frames.iter().for_each(|bytes| world.inject("left", Side::Peers, bytes));
    world.run_for(MS);
    take_sent(world, "right")
}

#[test]
fn every_length_is_cut_within_the_limits_and_joined_again() {
    for (setting, longest) in [(STATIC, 124), ("fragmentation = \"static-256\"", 252)] {
        let (mut world, _) = two_relays(setting, "fragmentation = \"dynamic\"");
        for (len, priority) in
            (60..=1514).map(|len| (len, None)).chain((60..=1518).map(|len| (len, Some(3))))
        {
            let whole = frame(BOB, ALICE, priority, len);
            world.inject("left", Side::Peers, &whole);
            world.run_for(MS / 10);
            let sent = take_sent(&mut world, "right");
            assert!(sent.iter().all(|bytes| bytes.len() <= longest), "{len}");
            assert_eq!(sent.len() == 1, len <= longest);
            assert_eq!(take_sent(&mut world, "far"), [whole]);
        }
    }
}

#[test]
fn nothing_is_cut_for_a_neighbour_that_has_not_announced_it_and_no_cyclic_frame_ever() {
    let whole = frame(BOB, ALICE, None, 1000);
    assert!(crosses(&mut two_relays(STATIC, "").0, "left", &whole));
    assert!(crosses(&mut relay(STATIC), "left", &whole));
    let mut cyclic = frame(BOB, ALICE, Some(6), 1000);
    cyclic[16..20].copy_from_slice(&[0x88, 0x92, 0x80, 0x00]);
    assert_eq!(fragments_of(&cyclic), [cyclic]);
}

#[test]
fn an_urgent_frame_overtakes_between_two_fragments() {
    let (mut world, _) = two_relays(STATIC, STATIC);
    world.set_wire("right", FAST_ETHERNET);
    let (long, urgent) = (frame(BOB, ALICE, None, 1514), frame(BOB, ALICE, Some(6), 64));
    let second_long = frame(BOB, ALICE, Some(5), 1000);
    for bytes in [&long, &second_long, &urgent] {
        world.inject("left", Side::Peers, bytes);
        world.run_for(MS / 50);
    }
    world.run_for(MS);
    assert_eq!(take_sent(&mut world, "far"), [urgent, long, second_long]);
}

#[test]
fn streams_of_different_priorities_may_interleave() {
    let wholes = [frame(BOB, ALICE, Some(1), 500), frame(BOB, ALICE, Some(7), 500)];
    let [low, high] = wholes.each_ref().map(|whole| fragments_of(whole));
    let mixed: Vec<_> = low.into_iter().zip(high).flat_map(<[_; 2]>::from).collect();
    let mut seen = joined(&mut relay(""), &mixed);
    seen.reverse();
    assert_eq!(seen, wholes);
}

#[test]
fn a_lost_repeated_reordered_or_oversized_fragment_costs_that_one_frame() {
    let whole = frame(BOB, ALICE, None, 1514);
    let train = fragments_of(&whole);
    let damages: [fn(&mut Vec<Vec<u8>>); 9] = [
        |train| drop(train.remove(3)),
        |train| drop(train.pop()),
        |train| train.insert(3, train[3].clone()),
        |train| train.swap(3, 4),
        |train| train[3][15] ^= 1,
        |train| train[3][11] ^= 1,
        |train| train[3][16] += 1,
        |train| train[3].truncate(17),
        |train| {
            let last = train.last_mut().unwrap();
            last.extend([0; 8]);
            last[16] += 1;
        },
    ];
    for (number, damage) in damages.into_iter().enumerate() {
        let (mut world, mut damaged) = (relay(""), train.clone());
        damage(&mut damaged);
        assert_eq!(
            joined(&mut world, &[damaged, train.clone()].concat()),
            [&whole[..]],
            "damage {number}"
        );
        world.run_for(2 * MS);
        assert_eq!(figure(&world, "reassemblies_failed_total"), 1.0, "damage {number}");
    }
    let mut world = relay("");
    assert_eq!(joined(&mut world, &train[1..]), [[0; 0]; 0]);
    assert_eq!(drops(&mut world, DropReason::Unexpected), train.len() as u64 - 1);
}

#[test]
fn endless_first_fragments_use_no_more_buffers() {
    let whole = frame(BOB, ALICE, Some(0), 300);
    let (mut world, train) = (relay(""), fragments_of(&whole));
    for n in 0..10_000_u32 {
        let mut first = train[0].clone();
        first[14] = (n as u8) << 5;
        world.inject("left", Side::Peers, &first);
        world.run_for(MS / 100);
    }
    assert_eq!(joined(&mut world, &train), [whole]);
    assert_eq!(drops(&mut world, DropReason::NoBuffer), 0);
}
