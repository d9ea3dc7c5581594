//! Devices that fail, and frames that are damaged.

use cyclegate::Value::{Bool, Integer};
use cyclegate::unstable::role::Disturbance::{ClearError, PowerOff, PowerOn, RaiseError};
use cyclegate::unstable::service::{Cause, Operation};
use cyclegate::unstable::sim::{LINK_DELAY, Side, World};

use super::rig::*;
use crate::configs::route;

/// Its input does not wait for its output, as they differ in type.
fn unlooped(cycle: &str) -> String {
    format!("cycle = '{cycle}'\n{}", VALVES.replacen("u16", "u8", 1))
}

#[test]
fn a_lost_device_spoils_only_its_own_signals_within_its_watchdog_time_and_returns() {
    let route = route("io.valves.1.sensors[0]", "io.scale.Lamps[1]", "on_fault = true");
    let mut world = ready(starting(&format!("watchdog = '24ms'\n{VALVES}{SCALE}{route}")));
    assert_eq!(faults(&world), [""; 0]);
    world.peers.disturb("io", PowerOff { peer: 0 });
    world.run_until(ms(50), |world| !world.gateway.is_good("io.valves.1.sensors")).unwrap();
    let last = world.capture("io").iter().rfind(|it| frame_id(it) == Some(0x8000)).unwrap();
    assert_eq!(world.now() - last.time, ms(24 + 4) + LINK_DELAY);
    let shown =
        ["io.online", "io.valves.online", "io.scale.online"].map(|it| world.gateway.value(it));
    assert_eq!(shown, [Bool(false), Bool(false), Bool(true)]);

    world.run_for(ms(10));
    assert_eq!(world.gateway.value("io.scale.4/3.Lamps"), Integer(2));
    assert!(!world.peers.is_good("io.scale.4/3.Lamps") && world.peers.is_good("io.scale.1.Tare"));
    assert_eq!(faults(&world), ["valves is not connected"]);
    assert!(
        last_error(&world, 0).starts_with("lost the device \"valves\": its input frames stopped")
    );
    assert_eq!(ask(&mut world, "valves.1.1", Operation::Read), Err(Cause::Unreachable.into()));
    until(&mut world, 3000, |world| world.gateway.value("io.valves.state") == Integer(0));
    assert!(last_error(&world, 0).starts_with("no device answers to the name \"valves\""));

    world.peers.disturb("io", PowerOn { peer: 0 });
    let world = ready(world);
    assert_eq!((device(&world, 0).losses, device(&world, 1).losses), (1, 0));
    assert!(world.peers.is_good("io.scale.4/3.Lamps") && faults(&world).is_empty());
}

#[test]
fn a_device_is_online_only_from_its_first_good_data() {
    let mut world = starting(&unlooped("128ms"));
    world.run_until(ms(2000), |it| it.gateway.value("io.valves.online") == Bool(true)).unwrap();
    assert!(world.gateway.is_good("io.valves.1.sensors"));
}

#[test]
fn an_optional_device_is_missed_only_once_it_has_run() {
    let mut world = starting(&format!("{VALVES}optional = true\n{SCALE}"));
    world.peers.disturb("io", PowerOff { peer: 0 });
    let mut world = ready(world);
    assert_eq!((world.gateway.value("io.online"), faults(&world).len()), (Bool(true), 0));
    world.peers.disturb("io", PowerOn { peer: 0 });
    until(&mut world, 2000, |world| device(world, 0).connected);
    world.peers.disturb("io", PowerOff { peer: 0 });
    until(&mut world, 200, |world| faults(world) == ["valves is not connected"]);
    assert!(world.gateway.is_ready());
}

#[test]
fn it_waits_for_a_link_and_recovers_from_a_pulled_cable_and_from_its_own_restart() {
    let mut world = starting(VALVES);
    world.set_plugged("io", false);
    world.run_for(ms(1000));
    assert!(world.capture("io").is_empty());
    world.set_plugged("io", true);
    let mut world = ready(world);
    world.set_plugged("io", false);
    until(&mut world, 200, |world| !device(world, 0).connected);
    world.set_plugged("io", true);
    let mut world = ready(world);
    world.gateway.restart();
    assert!(ready(world).gateway.is_good("io.valves.1.sensors"));
}

#[test]
fn stopping_marks_the_outputs_bad_before_it_releases_the_device() {
    let mut world = ready(starting(
        &(VALVES.to_owned() + SCALE + &route("io.scale.1.Status", "io.valves.coils", "")),
    ));
    world.gateway.seal();
    world.run_for(ms(9));
    assert!(!world.peers.is_good("io.valves.1.coils") && world.peers.status("io").ready);
    world.gateway.shut_down();
    world.run_for(ms(5));
    assert_eq!(calls(&world, 1).len(), 2);
    world.clear_captures();
    world.run_for(ms(2000));
    assert!(world.capture("io").is_empty());
}

#[test]
fn damaged_frames_end_no_connection_and_stop_no_start_up() {
    let mut world = ready(World::new(&network(&unlooped("64ms"))));
    for disturbance in [RaiseError { peer: 0, code: 0x2310 }, ClearError { peer: 0, code: 0x2310 }]
    {
        world.peers.disturb("io", disturbance);
        world.run_for(ms(5));
    }
    let mut frames = world.take_capture("io");
    frames.retain(|frame| frame.from == Side::Peers && !is_cyclic(frame));
    assert!(frames.len() >= 10);
    world.gateway.restart();
    for is_running in [false, true] {
        for mut frame in frames.iter().cloned() {
            rpc(&frame).inspect(|_| frame.bytes[CHECKSUM].fill(0));
            for at in 12..frame.bytes.len() {
                let mut changed = frame.bytes.clone();
                changed[at] ^= 0x81;
                world.inject("io", Side::Peers, &changed);
                world.inject("io", Side::Peers, &frame.bytes[..at]);
                world.run_for(2 * LINK_DELAY);
                assert_eq!(world.gateway.is_good("io.valves.1.sensors"), is_running);
            }
        }
        until(&mut world, 2000, |world| world.gateway.value("io.online") == Bool(true));
    }
    assert_eq!(device(&world, 0).losses, 0);
}
