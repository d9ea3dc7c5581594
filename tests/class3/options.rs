//! What other planners may ask for and ours does not, made by changing the gateway's records.

use cyclegate::unstable::profinet::wire::schedule::{Addressing, IrData};
use cyclegate::unstable::profinet::wire::subframe::Packing;
use cyclegate::unstable::sim::{Fate, Side, World};

use crate::rig::*;

const INPUTS: usize = 0;
const OUTPUTS: usize = 1;
/// Where the subframe of the device behind starts in the packed inputs.
const SECOND_SUBFRAME: usize = 18 + 6 + 8;

fn with_packing(which: usize, change: fn(&mut Packing)) -> World {
    tampered(packed(), SUBFRAME_DATA, move |record| {
        let mut all = Packing::parse_all(record).unwrap();
        change(&mut all[which]);
        record.copy_from_slice(&Packing::to_record(&all));
    })
}

fn last_inputs(world: &World) -> Vec<u8> {
    red_frames(world, "left", Side::Gateway).pop().unwrap().bytes
}

#[test]
fn frames_go_to_the_plcs_own_address_if_the_schedule_says_so() {
    let mut world = tampered(unpacked(), IR_DATA, |record| {
        let data = IrData { addressing: Addressing::Unicast, ..IrData::parse(record).unwrap() };
        record.copy_from_slice(&data.to_record(0, 0x8000));
    });
    await_line(&mut world);
    assert!(values_cross(&mut world, 1, 4 * MS));
    let frames = red_frames(&world, "left", Side::Gateway);
    let own = frames.iter().find(|frame| red_id(frame) == Some(0x100)).unwrap();
    assert_eq!(own.bytes[..6], world.peers.mac("line").0);
}

#[test]
fn the_distributed_watchdog_puts_a_surrogate_in_for_the_restart_time() {
    let mut world = with_packing(INPUTS, |it| (it.watchdog_factor, it.restart_factor) = (3, 1));
    await_line(&mut world);
    let is_surrogate =
        |world: &World| last_inputs(world)[SECOND_SUBFRAME..][..4] == [2, 9, 0, 0x80];
    world.set_filter("right", |frame| red_id(frame).map_or(Fate::Arrive, |_| Fate::Vanish));
    world.run_for(3 * MS);
    assert!(!is_surrogate(&world));
    world.run_for(2 * MS);
    assert!(is_surrogate(&world));
    world.clear_filter("right");
    world.run_for(95 * MS);
    assert!(is_surrogate(&world));
    world.run_for(10 * MS);
    assert!(!is_surrogate(&world));
}

#[test]
fn without_crcs_outputs_cross_whole_and_inputs_have_zeros_for_them() {
    let mut world = with_packing(OUTPUTS, |it| it.has_crc = false);
    await_line(&mut world);
    assert!(values_cross(&mut world, 1, 4 * MS));
    let came = red_frames(&world, "left", PLC);
    let went = red_frames(&world, "right", Side::Gateway).pop().unwrap();
    assert!(came.iter().any(|frame| frame.bytes == went.bytes));

    let mut world = with_packing(INPUTS, |it| it.has_crc = false);
    world.run_until_ready();
    let frame = last_inputs(&world);
    assert_eq!(frame[16..22], [0, 0, 1, 8, 0, 0x35]);
    assert_eq!(frame[SECOND_SUBFRAME - 2..][..3], [0, 0, 2]);
}
