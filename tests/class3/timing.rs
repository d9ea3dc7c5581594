//! When frames leave, judged from the wire by the sync master's clock.

use std::time::Duration;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::net::ethernet::wire_time;
use cyclegate::unstable::profinet::ControllerOptions;
use cyclegate::unstable::profinet::wire::schedule::{IrData, PlannedFrame};
use cyclegate::unstable::settings::show_duration;
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::{Captured, Side, World};
use cyclegate::unstable::time::nanos;

use crate::rig::*;

const TICK: u64 = 31_250;
/// Of the clocks, in nanoseconds.
const ERROR: u64 = 250;
const LINKS: [&str; 2] = ["left", "right"];

fn keys(cycle: u64, more: &str) -> String {
    format!("min_cycle = '{cycle}ns'\nclass3 = {{ bridge_delay = '8us' }}\n{more}")
}

fn green_frame(link: usize, len: usize) -> Vec<u8> {
    let head = [2, 0xB, 0, 0, 0, 1 - link as u8, 2, 0xB, 0, 0, 0, link as u8, 0x88, 0xB6];
    head.into_iter().chain((0..).map(|at: usize| (at * 7 + len) as u8)).take(len).collect()
}

/// Gives the gateway more green frames for each port than the wire can take.
fn load(world: &mut World, duration: Duration, len: impl Fn(usize) -> usize) {
    let end = world.now() + duration;
    for count in (0..).map(len) {
        // Each goes only to the gateway, and takes no time from the sender's own frames.
        world.inject("left", PLC, &green_frame(0, count));
        world.inject("right", BEHIND, &green_frame(1, count));
        world.run_for(wire_time(count, 100));
        if world.now() >= end {
            return;
        }
    }
}

fn sent<'a>(world: &'a World, link: &str) -> impl Iterator<Item = &'a Captured> {
    world.capture(link).iter().filter(|frame| frame.from == Side::Gateway)
}

/// Returns the least share of a port's green time that its green frames took.
fn assert_schedule_is_kept(world: &World, schedule: &IrData, cycle: u64) -> f64 {
    let share = |(port, link): (usize, &str)| {
        let (red_end, mut numbers) = (u64::from(schedule.ports[port].sending[0].end), Vec::new());
        let mut green_time = 0;
        for frame in sent(world, link) {
            let time = master_time(world, frame.time);
            let (start, len) = (time % cycle, nanos(wire_time(frame.bytes.len(), 100)));
            let Some(id) = red_id(frame) else {
                assert!(start >= red_end && start + len <= cycle, "green at {start} for {len}");
                green_time += len;
                continue;
            };
            let is_it = |it: &&_| PlannedFrame::exits(it).any(|exit| exit == port) && it.id == id;
            let planned = schedule.frames.iter().find(is_it).unwrap();
            assert!(start.abs_diff(planned.offset.into()) <= ERROR, "{planned:?} at {start}");
            let [.., high, low, _, 0] = frame.bytes[..] else { panic!() };
            assert_eq!(u16::from_be_bytes([high, low]), ((time - start) / TICK) as u16);
            assert_eq!(frame.bytes.len(), 20 + usize::from(planned.data_len));
            numbers.push(time / cycle);
        }
        numbers.dedup();
        assert!(numbers.len() >= 20 && numbers.windows(2).all(|pair| pair[1] == pair[0] + 1));
        green_time as f64 / (numbers.len() as u64 * (cycle - red_end)) as f64
    };
    LINKS.into_iter().enumerate().map(share).fold(1.0, f64::min)
}

fn assert_nothing_was_late(world: &mut World) {
    for (side, network) in [(PLC, "line"), (Side::Gateway, "line"), (BEHIND, "line-behind")] {
        let stats = world.station(side).stats(network);
        let lost = [DropReason::Late, DropReason::OutsideWindow].map(|it| stats.drops.of(it));
        assert_eq!((stats.missed_cycles, lost), (0, [0, 0]), "{side:?}");
    }
}

#[test]
fn no_green_frame_enters_a_red_period_under_full_load_at_any_send_clock() {
    for cycle in (0..8).map(|power| TICK << power) {
        let mut world = running(&keys(cycle, ""), packed());
        assert_eq!(detail(&world, "send_clock"), show_duration(Duration::from_nanos(cycle)));
        let schedule = schedule(&mut world);
        assert_eq!(schedule.fragment_size.is_some(), cycle <= 125_000);
        world.clear_captures();
        // Long enough for a Sync and its FollowUp to cross.
        let duration = Duration::from_nanos(cycle * 24).max(35 * MS);
        load(&mut world, duration, |count| 60 + count * 397 % 1455);
        let share = assert_schedule_is_kept(&world, &schedule, cycle);
        assert!(share > 0.5, "{share} at {cycle}");
        assert!(sent(&world, "right").any(|frame| frame.bytes[12..16] == [0x88, 0x92, 0, 0x20]));
        assert!(values_cross(&mut world, 0x1234, Duration::from_nanos(cycle * 4)), "{cycle}");
        assert_nothing_was_late(&mut world);
        assert_eq!(drops(&mut world, DropReason::TooLong), 0);
    }
}

#[test]
fn frames_that_are_not_packed_cross_unchanged_at_their_offsets() {
    let cycle = 8 * TICK;
    let mut world = running(&keys(cycle, ""), unpacked());
    let schedule = schedule(&mut world);
    assert!(values_cross(&mut world, 77, MS));
    world.clear_captures();
    load(&mut world, 10 * MS, |count| 60 + count * 397 % 1455);
    assert_schedule_is_kept(&world, &schedule, cycle);
    for (from, link, onward) in [(PLC, "left", "right"), (BEHIND, "right", "left")] {
        let came = red_frames(&world, link, from);
        let went = red_frames(&world, onward, Side::Gateway);
        let crossed = went.iter().filter(|out| came.iter().any(|it| it.bytes == out.bytes));
        assert!(crossed.count() >= 39);
    }
    assert!(figure(&world, "class3_frames_relayed_total") >= 78.0);
    assert_nothing_was_late(&mut world);
}

#[test]
fn a_reduction_ratio_leaves_cycles_out() {
    let mut world = running("min_cycle = '16ms'\nclass3 = {}", packed());
    assert!(values_cross(&mut world, 5, 64 * MS));
    let frames = red_frames(&world, "left", Side::Gateway);
    assert!(frames.len() >= 2);
    assert!(frames.iter().all(|frame| master_time(&world, frame.time) % 16_000_000 < 200_000));
}

#[test]
fn dynamic_fragments_fill_the_green_period_and_are_joined_again() {
    let cycle = 8 * TICK;
    let share = |fragmentation| {
        let mut world =
            running(&keys(cycle, &format!("fragmentation = '{fragmentation}'")), packed());
        let schedule = schedule(&mut world);
        world.clear_captures();
        load(&mut world, 20 * MS, |_| 1514);
        (assert_schedule_is_kept(&world, &schedule, cycle), world)
    };
    let ((whole, _), (cut, mut world)) = (share("off"), share("dynamic"));
    assert!(whole < 0.6 && cut > 0.93, "{whole} {cut}");
    assert!(sent(&world, "right").any(|frame| (300..1400).contains(&frame.bytes.len())));

    // The device behind has no use for them, but only once they are whole.
    world.run_for(50 * MS);
    let figures = world.others[0].status("line-behind").figures;
    let behind = |name| figures.iter().find(|figure| figure.name == name).unwrap().value;
    assert!(behind("frames_reassembled_total") > 70.0);
    assert_eq!(behind("reassemblies_failed_total"), 0.0);
    assert!(world.station(BEHIND).stats("line-behind").drops.of(DropReason::NotForUs) >= 160);
}

#[test]
fn outputs_apply_at_to_and_inputs_are_taken_at_ti() {
    let (cycle, lead) = (1_000_000, 125_000);
    let mut world = usual(packed());
    let schedule = schedule(&mut world);
    let has_come = schedule.frames.iter().find(|it| it.from == 1 && it.to == 1).unwrap().offset;
    let phase = |world: &World| master_time(world, world.now()) % cycle;
    let applied_at = |world: &mut World| {
        world.peers.write("line.out", Value::Integer(9));
        world.run_until(3 * MS, |it| it.gateway.value("line.out") == Value::Integer(9)).unwrap();
        phase(world)
    };
    assert!(applied_at(&mut world).abs_diff(u64::from(has_come) + lead) <= ERROR);
    let mut at_once = usual(ControllerOptions { isochronous: false, ..packed() });
    assert!(applied_at(&mut at_once) < has_come.into());

    // A value from just before TI is in the next frame, and one from just after it is not.
    for (written_at, cycles) in [(cycle - lead - 1000, 0), (cycle - lead + 1000, 1)] {
        world.run_for(Duration::from_nanos(cycle + written_at - phase(&world)));
        let value = Value::Integer(written_at.into());
        world.others[0].write("line-behind.echo", value.clone());
        let took = world.run_until(3 * MS, |it| it.peers.value("line.behind.echo") == value);
        assert_eq!(nanos(took.unwrap()) / cycle, cycles);
    }
}

#[test]
fn an_advertisement_that_is_longer_than_the_green_period_is_cut() {
    let mut world = line_for(&keys(TICK, ""), &keys(TICK, ""), packed());
    while !world.gateway.is_ready() {
        assert!(world.now().as_nanos() < 10_000_000_000);
        world.run_for(5 * MS);
    }
    let begins_lldp =
        |it: &Captured| matches!(it.bytes[12..20], [0x88, 0x92, 0xFF, _, _, _, 0x88, 0xCC]);
    assert!(sent(&world, "left").any(begins_lldp));
}
