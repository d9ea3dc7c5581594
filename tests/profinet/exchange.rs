//! Cyclic data, its quality and its watchdogs.

use std::time::Duration;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::ControllerOptions;
use cyclegate::unstable::profinet::wire::cyclic::RtClass;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::{Captured, Fate, LINK_DELAY, Side, World};

use crate::rig::*;

fn assert_values_cross(world: &mut World, output: Value, input: Value) {
    world.peers.write("plc.coils", output.clone());
    world.peers.write("far.sensors", input.clone());
    world.run_for(ms(10));
    assert_eq!((world.peers.value("far.coils"), world.peers.value("plc.sensors")), (output, input));
    assert!(world.peers.is_good("far.coils") && world.peers.is_good("plc.sensors"));
}

fn status_signals(world: &World) -> (Value, Value) {
    (world.gateway.value("plc.online"), world.gateway.value("plc.state"))
}

fn counter(frame: &Captured) -> u16 {
    u16::from_be_bytes(*frame.bytes[..frame.bytes.len() - 2].last_chunk().unwrap())
}

fn change_outputs(world: &mut World, change: impl Fn(&mut Vec<u8>) + 'static) {
    world.set_filter("plc", move |frame| {
        if is_cyclic(frame, Side::Peers) {
            change(&mut frame.bytes);
        }
        Fate::Arrive
    });
}

#[test]
fn values_cross_in_both_classes_and_both_start_up_modes() {
    for (class, frame_id) in [(RtClass::One, 0xC000), (RtClass::Two, 0x8000)] {
        for advanced_start_up in [false, true] {
            let options = ControllerOptions { class, advanced_start_up, ..Default::default() };
            let mut world = world_with_plc(&usual(), &usual(), options);
            world.run_until_ready();
            assert_values_cross(&mut world, Value::Integer(0x1234), Value::Integer(0xBEEF));
            assert_eq!(status_signals(&world), (Value::Bool(true), Value::Integer(5)));
            let frame = cyclic_frames(&world, Side::Gateway).pop().unwrap();
            assert_eq!(frame.bytes[12..16], [0x81, 0x00, 0xC0, 0x00], "VLAN 0, priority 6");
            let (id, data) = pdu(&frame).unwrap();
            assert_eq!(
                (id, &data[..7]),
                (frame_id, &[0x80, 0x80, 0x80, 0xBE, 0xEF, 0x80, 0x80][..])
            );
            assert_eq!(plc_status(&world).last_error, None);
        }
    }
}

#[test]
fn full_frames_cross_both_ways() {
    let mut world = running(&config("", "bytes[1435]"));
    let pattern = |step: usize| Value::Bytes((0..1435).map(|index| (index * step) as u8).collect());
    assert_values_cross(&mut world, pattern(3), pattern(7));
    for side in [Side::Gateway, Side::Peers] {
        assert_eq!(cyclic_frames(&world, side).pop().unwrap().bytes.len(), 18 + 2 + 1440 + 4);
    }
}

#[test]
fn frames_keep_the_cycle_and_count_it_in_ticks() {
    for (min_cycle, cycle, ticks) in
        [("250us", 250, 8), ("10ms", 16_000, 512), ("512ms", 512_000, 16_384)]
    {
        let mut world = running(&config(&format!("min_cycle = '{min_cycle}'"), "u16"));
        world.run_for(Duration::from_micros(cycle * 10));
        for pair in cyclic_frames(&world, Side::Gateway).windows(2) {
            assert_eq!(pair[1].time - pair[0].time, Duration::from_micros(cycle));
            assert_eq!(counter(&pair[1]).wrapping_sub(counter(&pair[0])), ticks);
        }
        let stats = world.gateway.stats("plc");
        assert!(stats.cycle_jitter.count() >= 10);
        assert_eq!((stats.cycle_jitter.sum(), stats.missed_cycles), (Duration::ZERO, 0));
    }
}

#[test]
fn a_stall_is_counted_and_not_made_up_for() {
    let mut world = running(&usual());
    let before = cyclic_frames(&world, Side::Gateway).pop().unwrap();
    world.take_capture("plc");
    let resumes = before.time + Duration::from_micros(10_400);
    world.stall(Side::Gateway, resumes - world.now());
    world.run_for(ms(15));
    let frames = cyclic_frames(&world, Side::Gateway);
    assert_eq!([frames[0].time, frames[1].time], [resumes, before.time + ms(11)]);
    assert_eq!(counter(&frames[0]).wrapping_sub(counter(&before)), 10 * 32);
    let stats = world.gateway.stats("plc");
    assert_eq!((stats.missed_cycles, stats.cycle_jitter.sum()), (9, Duration::from_micros(9_800)));
    assert_eq!(plc_status(&world).losses, 0);
}

#[test]
fn two_lost_frames_are_borne_and_the_third_ends_the_connection() {
    for (lost, losses) in [(2, 0), (3, 1)] {
        let (mut world, mut left) = (running_strictly(), lost);
        world.set_filter("plc", move |frame| {
            let vanishes = is_cyclic(frame, Side::Peers) && left > 0;
            left -= i32::from(vanishes);
            if vanishes { Fate::Vanish } else { Fate::Arrive }
        });
        world.run_for(ms(20));
        assert_eq!(plc_status(&world).losses, losses);
    }
}

#[test]
fn a_vanished_plc_is_noticed_after_the_data_hold_time_and_comes_back_by_itself() {
    let mut world = running_strictly();
    assert_values_cross(&mut world, Value::Integer(7), Value::Integer(8));
    world.peers.disturb("plc", Disturbance::PowerOff { peer: 0 });
    world.run_until(ms(10), |world| !world.gateway.is_good("plc.coils")).unwrap();
    let heard = cyclic_frames(&world, Side::Peers).pop().unwrap().time + LINK_DELAY;
    assert_eq!(world.now() - heard, Duration::from_micros(3_500));
    assert_eq!(world.gateway.value("far.coils"), Value::Integer(0));
    assert_eq!(status_signals(&world), (Value::Bool(false), Value::Integer(2)));

    world.run_for(ms(10));
    assert!(!world.peers.is_good("far.coils"));
    assert_eq!(plc_status(&world).losses, 1);
    assert!(last_error(&world).contains("watchdog time of 3ms (code 0xCF81FD05)"));
    world.take_capture("plc");
    world.run_for(ms(100));
    assert!(world.capture("plc").is_empty());

    world.peers.disturb("plc", Disturbance::PowerOn { peer: 0 });
    world.run_until_ready();
    assert_values_cross(&mut world, Value::Integer(9), Value::Integer(10));
}

#[test]
fn outputs_are_bad_while_the_plc_is_in_stop() {
    let mut world = running(&usual());
    assert_values_cross(&mut world, Value::Integer(7), Value::Integer(8));
    world.peers.disturb("plc", Disturbance::StopProgram);
    world.run_until(ms(1) + LINK_DELAY, |world| !world.gateway.is_good("plc.coils")).unwrap();
    assert_eq!(world.gateway.value("far.coils"), Value::Integer(0));
    assert_eq!(status_signals(&world), (Value::Bool(false), Value::Integer(4)));
    world.run_for(ms(1000));
    assert!(plc_status(&world).connected && !world.gateway.is_ready());
    assert!(world.peers.is_good("plc.sensors"));
    world.peers.disturb("plc", Disturbance::RunProgram);
    assert_values_cross(&mut world, Value::Integer(7), Value::Integer(9));
    assert_eq!(plc_status(&world).losses, 0);
}

#[test]
fn a_bad_iops_or_a_backup_provider_spoils_outputs_but_keeps_the_connection() {
    const IOPS: usize = 20 + 6;
    const DATA_STATUS: usize = 20 + 42;
    for (octet, value) in [(IOPS, 0x60), (DATA_STATUS, 0x34), (DATA_STATUS, 0x30)] {
        let mut world = running_strictly();
        change_outputs(&mut world, move |frame| frame[octet] = value);
        world.run_for(ms(50));
        assert!(!world.gateway.is_good("plc.coils") && plc_status(&world).connected);
        world.clear_filter("plc");
        assert_values_cross(&mut world, Value::Integer(1), Value::Integer(2));
    }
}

#[test]
fn a_failed_source_gives_the_plc_a_bad_iops_and_the_fault_value() {
    let mut world = running(&(usual() + &route("far.online", "plc.far_online")));
    assert_values_cross(&mut world, Value::Integer(7), Value::Integer(8));
    world.peers.disturb("far", Disturbance::StopProgram);
    world.run_for(ms(6));
    let frame = cyclic_frames(&world, Side::Gateway).pop().unwrap();
    assert_eq!(pdu(&frame).unwrap().1[3..6], [0, 0, 0x00]);
    assert!(!world.peers.is_good("plc.sensors") && world.peers.is_good("plc.far_online"));
    assert_eq!(world.peers.value("plc.far_online"), Value::Bool(false));
}

#[test]
fn untagged_frames_are_as_good_as_tagged_ones() {
    let mut world = running_strictly();
    change_outputs(&mut world, |frame| drop(frame.drain(12..16)));
    assert_values_cross(&mut world, Value::Integer(7), Value::Integer(8));
}

#[test]
fn frames_that_fail_a_check_are_counted_and_do_not_feed_the_watchdog() {
    type Damage = fn(&mut Vec<u8>);
    let cases: [(Damage, DropReason); 7] = [
        (|frame| frame[11] ^= 1, DropReason::WrongSource),
        (|frame| frame[5] ^= 1, DropReason::NotForUs),
        (|frame| frame[19] ^= 4, DropReason::Unexpected),
        (|frame| frame.push(0), DropReason::WrongLayout),
        (|frame| frame[60] = frame[60].wrapping_sub(2), DropReason::Stale),
        (|frame| frame[62] &= !0x04, DropReason::Malformed),
        (|frame| frame[63] = 1, DropReason::Malformed),
    ];
    for (damage, reason) in cases {
        let mut world = running_strictly();
        world.run_for(ms(1) / 2);
        let before = drops(&mut world, reason);
        change_outputs(&mut world, damage);
        world.peers.write("plc.coils", Value::Integer(5));
        world.run_until(ms(4), |world| !world.gateway.is_good("plc.coils")).unwrap();
        assert_eq!(world.gateway.value("plc.coils"), Value::Integer(0), "{reason:?}");
        assert_eq!(drops(&mut world, reason) - before, 3, "{reason:?}");
    }
}

#[test]
fn a_release_spoils_outputs_at_once_and_is_no_loss() {
    let mut world = running(&usual());
    world.peers.shut_down();
    assert_eq!(
        world.run_until(ms(1), |world| !world.gateway.is_good("plc.coils")),
        Some(LINK_DELAY)
    );
    let status = plc_status(&world);
    assert_eq!((status.state, status.losses, status.last_error), ("waiting", 0, None));
}

#[test]
fn a_device_that_shuts_down_says_so_and_stays_away() {
    let mut world = running(&usual());
    world.gateway.shut_down();
    assert_eq!(
        world.run_until(ms(1), |world| !world.peers.is_good("plc.sensors")),
        Some(LINK_DELAY)
    );
    assert!(world.peers.status("plc").peers[0].last_error.as_ref().unwrap().contains("0xCF81FD10"));
    world.run_for(ms(2000));
    assert_eq!(plc_status(&world).state, "waiting");
}

#[test]
fn either_end_may_restart_at_any_moment_of_a_start_up() {
    for micros in (0..80).step_by(5).chain([1_000, 1_030, 1_035, 1_040, 50_000]) {
        for side in [Side::Gateway, Side::Peers] {
            let mut world = World::new(&usual());
            world.run_for(Duration::from_micros(micros));
            if side == Side::Gateway {
                world.gateway.restart()
            } else {
                world.peers.restart()
            }
            world.run_for(ms(300));
            world.run_until_ready();
            assert!(world.now().as_nanos() < 9_000_000_000, "{side:?} after {micros} us");
            assert_values_cross(&mut world, Value::Integer(1), Value::Integer(2));
        }
    }
}
