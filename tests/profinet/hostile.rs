//! Damaged frames never panic, and never end a running connection.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::codec::Endian;
use cyclegate::unstable::profinet::wire::control::Command;
use cyclegate::unstable::profinet::wire::rpc::operation;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Captured, LINK_DELAY, Side, World};

use crate::rig::*;
use crate::tool::*;

/// A whole life: DCP, start-up, an alarm and the release.
fn earlier_life(world: &mut World) -> Vec<Captured> {
    world.run_until_ready();
    for disturbance in [Disturbance::StopProgram, Disturbance::RunProgram] {
        world.peers.disturb("far", disturbance);
        world.run_for(ms(10));
    }
    world.peers.shut_down();
    world.run_for(ms(10));
    let frames = world.take_capture("plc").into_iter();
    frames
        .filter(|frame| !is_cyclic(frame, Side::Peers) && !is_cyclic(frame, Side::Gateway))
        .collect()
}

fn assert_undisturbed(world: &World) {
    assert!(world.gateway.is_good("plc.coils") && world.peers.is_good("plc.sensors"));
    assert_eq!((plc_status(world).losses, world.peers.status("plc").peers[0].losses), (0, 0));
}

#[test]
fn damaged_frames_of_an_earlier_connection_leave_the_running_one_alone() {
    let mut world = World::new(&usual());
    let frames = earlier_life(&mut world);
    assert!(frames.len() >= 20);
    world.peers.restart();
    world.run_until_ready();
    for mut frame in frames {
        let is_rpc = rpc_packet(&frame).is_some();
        if is_rpc {
            // Without a checksum, the damage gets past UDP.
            frame.bytes[40..42].fill(0);
        }
        for (count, mut bytes) in (0_u32..).zip(damaged(&frame.bytes)) {
            if is_rpc && let Some(activity) = bytes.get_mut(94..98) {
                // In an activity of its own, it gets past the memory of answered calls.
                activity.copy_from_slice(&count.to_be_bytes());
            }
            if is_rpc && let Some(ip_header) = bytes.get_mut(14..34) {
                mend_checksum(ip_header, 10);
            }
            world.inject("plc", frame.from, &bytes);
            world.run_for(LINK_DELAY * 2);
            assert!(world.gateway.is_good("plc.coils"), "{bytes:02x?}");
        }
        world.take_capture("plc");
    }
    world.run_for(ms(1000));
    assert_undisturbed(&world);
    for reason in [
        DropReason::Truncated,
        DropReason::Malformed,
        DropReason::Unsupported,
        DropReason::Unexpected,
    ] {
        assert!(drops(&mut world, reason) > 10, "{reason:?}");
    }
}

#[test]
fn cut_cyclic_frames_are_all_dropped() {
    let mut world = running_strictly();
    let frame = cyclic_frames(&world, Side::Peers).pop().unwrap().bytes;
    for len in 0..frame.len() {
        world.inject("plc", Side::Peers, &frame[..len]);
        world.run_for(ms(1));
        assert_undisturbed(&world);
    }
    assert_eq!(
        (drops(&mut world, DropReason::Truncated), drops(&mut world, DropReason::WrongLayout)),
        (20, 44)
    );
}

#[test]
fn whatever_damaged_connect_is_accepted_also_runs() {
    let (mut tool, request) = (Tool::alone(), plc_request(&usual()));
    tool.endian = Endian::Little;
    let mut accepted = 0;
    for blocks in damaged(&request.to_blocks()) {
        if tool.call(operation::CONNECT, &blocks).0 == 0 {
            accepted += 1;
            tool.call(operation::CONTROL, &session(&request).request(Command::PrmEnd));
            tool.world.run_for(ms(2));
            assert!(!cyclic_frames(&tool.world, Side::Gateway).is_empty());
            tool.world.gateway.restart();
        }
        tool.world.take_capture("plc");
    }
    assert!(accepted > 100, "{accepted}");
}
