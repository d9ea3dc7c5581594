//! Frames at the wrong time or place, damaged subframes, stalls, and the loss of sync.

use std::time::Duration;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::ControllerOptions;
use cyclegate::unstable::profinet::wire::ptcp;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::{Captured, Fate, Side, World};

use crate::rig::*;

/// Of the packed outputs: the first octet of data of the device behind, and of the gateway's.
const BEHIND_DATA: usize = 22;
const GATEWAY_DATA: usize = BEHIND_DATA + 9 + 6;

fn on_red_frames(
    world: &mut World,
    link: &str,
    from: Side,
    mut change: impl FnMut(&mut Captured) -> Fate + 'static,
) {
    world.set_filter(link, move |frame| match red_id(frame).filter(|_| frame.from == from) {
        Some(_) => change(frame),
        None => Fate::Arrive,
    });
}

/// Whether the gateway and the device behind get new outputs.
fn outputs_arrive(world: &mut World, number: u16) -> [bool; 2] {
    values_cross(world, number, 10 * MS);
    [world.gateway.value("line.out"), world.others[0].value("line-behind.command")]
        .map(|value| value == Value::Integer(number.into()))
}

fn losses(world: &World) -> Vec<u64> {
    world.peers.status("line").peers.iter().map(|peer| peer.losses).collect()
}

#[test]
fn a_frame_outside_its_window_is_dropped() {
    for options in [packed(), unpacked()] {
        let mut world = usual(options);
        let late = |micros| move |_: &mut Captured| Fate::ArriveLate(Duration::from_micros(micros));
        on_red_frames(&mut world, "left", PLC, late(40));
        assert_eq!(outputs_arrive(&mut world, 1), [true; 2]);
        assert_eq!(drops(&mut world, DropReason::OutsideWindow), 0);
        for (number, micros) in [(2, 80), (3, 900)] {
            on_red_frames(&mut world, "left", PLC, late(micros));
            assert_eq!(outputs_arrive(&mut world, number), [false; 2]);
        }
        assert!(drops(&mut world, DropReason::OutsideWindow) >= 19);
    }
}

#[test]
fn a_frame_that_comes_too_late_to_leave_in_time_stays_here() {
    let mut world = usual(packed());
    on_red_frames(&mut world, "left", PLC, |_| Fate::ArriveLate(Duration::from_micros(63)));
    assert_eq!(outputs_arrive(&mut world, 1), [true, false]);
    world.clear_filter("left");
    world.run_for(3 * MS);
    assert_eq!(
        (drops(&mut world, DropReason::Late), figure(&world, "late_frames_total")),
        (10, 10.0)
    );
}

#[test]
fn a_frame_on_the_wrong_port_or_with_an_unplanned_id_or_length_goes_nowhere() {
    let mut world = usual(unpacked());
    world.run_for(2 * MS);
    let frame = red_frames(&world, "left", PLC).swap_remove(0).bytes;
    world.inject("right", BEHIND, &frame);
    world.run_for(MS);
    assert_eq!(drops(&mut world, DropReason::WrongPort), 1);

    let changes: [(Change<Vec<u8>>, _); 3] = [
        (|bytes| bytes[14] = 0x05, DropReason::Unexpected),
        (|bytes| bytes.insert(20, 0), DropReason::WrongLayout),
        (|bytes| *bytes.last_mut().unwrap() = 1, DropReason::Malformed),
    ];
    for (change, reason) in changes {
        let before = drops(&mut world, reason);
        on_red_frames(&mut world, "left", PLC, move |frame| {
            change(&mut frame.bytes);
            Fate::Arrive
        });
        assert_eq!(outputs_arrive(&mut world, 1), [false; 2]);
        assert_eq!(drops(&mut world, reason) - before, 20, "{reason:?}");
    }
}

#[test]
fn the_second_of_a_redundant_pair_is_discarded_and_either_alone_is_enough() {
    for options in [packed(), unpacked()] {
        let mut world = usual(ControllerOptions { duplicates: true, ..options });
        world.run_for(2 * MS);
        let before = drops(&mut world, DropReason::Duplicate);
        world.run_for(10 * MS);
        assert_eq!(drops(&mut world, DropReason::Duplicate) - before, 10);
        for lost in [0, 1] {
            for link in ["left", "right"] {
                world.set_filter(link, move |frame| match red_id(frame) {
                    Some(id) if id % 2 == lost => Fate::Vanish,
                    _ => Fate::Arrive,
                });
            }
            assert!(values_cross(&mut world, lost + 1, 4 * MS));
        }
    }
}

#[test]
fn a_bad_crc_costs_its_subframe_and_those_after_it() {
    let mut world = usual(packed());
    let cases = [(GATEWAY_DATA, [false, true]), (BEHIND_DATA, [false; 2]), (16, [false; 2])];
    for (number, (octet, arrive)) in (1..).zip(cases) {
        on_red_frames(&mut world, "left", PLC, move |frame| {
            frame.bytes[octet] ^= 0x10;
            Fate::Arrive
        });
        assert_eq!(outputs_arrive(&mut world, number), arrive);
        assert_eq!(drops(&mut world, DropReason::BadCrc), 10 * u64::from(number));
    }
}

#[test]
fn outputs_lose_the_gateways_subframe_and_inputs_gain_it() {
    let mut world = usual(packed());
    world.run_for(2 * MS);
    let positions = |link, from| {
        let (frame, mut at) = (red_frames(&world, link, from).pop().unwrap().bytes, 18);
        assert_eq!(frame[frame.len() - 2], 0xB5);
        let next = || {
            let [position, len] = [frame[at], frame[at + 1]];
            at += 6 + usize::from(len);
            (position != 0).then_some(position)
        };
        std::iter::from_fn(next).collect::<Vec<_>>()
    };
    assert_eq!((positions("left", PLC), positions("right", Side::Gateway)), (vec![2, 1], vec![2]));
    assert_eq!(
        (positions("right", BEHIND), positions("left", Side::Gateway)),
        (vec![2], vec![1, 2])
    );
}

#[test]
fn a_silent_device_behind_is_lost_alone_although_its_last_subframe_is_repeated() {
    let mut world = usual(ControllerOptions { data_hold_factor: Some(3), ..packed() });
    assert!(values_cross(&mut world, 1, 4 * MS));
    let before = figure(&world, "late_subframes_total");
    on_red_frames(&mut world, "right", BEHIND, |_| Fate::Vanish);
    assert!(world.run_until(5 * MS, |it| !it.peers.is_good("line.behind.echo")).is_some());
    world.run_for(10 * MS);
    assert!(figure(&world, "late_subframes_total") >= before + 10.0);
    assert_eq!((losses(&world), world.peers.is_good("line.back")), (vec![0, 1], true));
    world.clear_filter("right");
    await_line(&mut world);
    assert!(values_cross(&mut world, 2, 4 * MS));
}

#[test]
fn the_device_behind_runs_on_while_the_gateway_has_no_relation() {
    let mut world = usual(ControllerOptions { data_hold_factor: Some(3), ..packed() });
    on_red_frames(&mut world, "left", PLC, |frame| {
        frame.bytes[GATEWAY_DATA] ^= 1;
        Fate::Arrive
    });
    world.run_for(20 * MS);
    assert!(!world.gateway.is_ready());
    world.clear_filter("left");
    await_line(&mut world);
    assert!(values_cross(&mut world, 2, 4 * MS));
    assert_eq!(losses(&world), [1, 0]);
}

#[test]
fn after_a_stall_nothing_leaves_out_of_turn() {
    let mut world = usual(packed());
    world.run_for(Duration::from_nanos(1_500_000 - master_time(&world, world.now()) % 1_000_000));
    world.stall(Side::Gateway, 5 * MS);
    world.run_for(10 * MS);
    for link in ["left", "right"] {
        let frames = red_frames(&world, link, Side::Gateway);
        assert!(frames.iter().all(|it| master_time(&world, it.time) % 1_000_000 < 72_000));
    }
    assert_eq!(figure(&world, "late_frames_total"), 10.0);
    assert!(values_cross(&mut world, 1, 4 * MS));
}

#[test]
fn without_sync_the_data_is_bad_and_the_ports_are_off_until_it_returns() {
    // The first outage ends within the data hold time, and the second ends the relations.
    for (outage, lost) in [(50 * MS, 0), (3000 * MS, 1)] {
        let mut world = usual(packed());
        world.set_filter("left", |frame| {
            let id = u16::from_be_bytes([frame.bytes[14], frame.bytes[15]]);
            if id < 0x100 && ptcp::is_ptcp(id) { Fate::Vanish } else { Fate::Arrive }
        });
        world.run_until(500 * MS, |it| it.gateway.timebase("line").is_none()).unwrap();
        assert!(!world.gateway.is_good("line.out"));
        world.clear_captures();
        world.run_for(outage);
        assert!(red_frames(&world, "left", Side::Gateway).is_empty());
        assert!(!world.others[0].is_good("line-behind.command"));
        assert!(!world.peers.is_good("line.back") && !world.peers.is_good("line.behind.echo"));
        assert_eq!(detail(&world, "port_1_class3"), "off: the clock is not synchronised");
        assert_eq!(world.peers.status("line").details["port_1_class3"], "up");
        world.clear_filter("left");
        await_line(&mut world);
        assert!(values_cross(&mut world, 1, 4 * MS));
        assert_eq!(losses(&world), [lost; 2]);
    }
}

#[test]
fn the_line_returns_after_a_cut_cable_and_after_each_restart() {
    let mut world = usual(packed());
    let faults: [fn(&mut World); 4] = [
        |world| {
            world.set_plugged("right", false);
            world.run_for(MS);
            assert_eq!(detail(world, "port_2_class3"), "off: it has no link");
            world.set_plugged("right", true);
        },
        |world| world.gateway.restart(),
        |world| world.peers.restart(),
        |world| {
            world.peers.disturb("line", Disturbance::PowerOff { peer: 0 });
            world.run_for(600 * MS);
            world.peers.disturb("line", Disturbance::PowerOn { peer: 0 });
        },
    ];
    for (number, fault) in (1..).zip(faults) {
        fault(&mut world);
        world.run_for(2000 * MS);
        await_line(&mut world);
        assert!(values_cross(&mut world, number, 4 * MS), "{number}");
    }
}

#[test]
fn no_damage_to_a_class_3_frame_does_harm() {
    let mut world = usual(packed());
    for (link, from) in [("left", PLC), ("right", BEHIND)] {
        let mut count = 0_usize;
        on_red_frames(&mut world, link, from, move |frame| {
            count += 1;
            match count % 3 {
                0 => frame.bytes.truncate(count / 3 % 61),
                1 => frame.bytes[count / 3 % 60] = (count * 37) as u8,
                _ => frame.bytes.splice(12..12, [0x81, 0, 0xC0, 0]).for_each(drop),
            }
            Fate::Arrive
        });
    }
    world.run_for(600 * MS);
    ["left", "right"].into_iter().for_each(|link| world.clear_filter(link));
    assert!(values_cross(&mut world, 1, 30 * MS));
}
