//! The controlled node's watch over the SoC's jitter, and the errors that it cannot see.

use std::time::Duration;

use cyclegate::unstable::sim::{Fate, Side, World};

use crate::rig::*;
use crate::tool::{Tool, on_the_bench};

const RANGE: (u16, u8) = (0x1C13, 0);
const THRESHOLD: (u16, u8) = (0x1C0E, 3);

fn connected(world: &mut World) -> Tool {
    let mut tool = Tool::new("plc", 1);
    assert!(tool.connect(world));
    tool
}

/// The gateway runs as a node that has stored these values.
fn running_with(values: &[((u16, u8), u32)]) -> World {
    let toml = controlled_node(1, &format!("cycle = '1ms'\n{OCTETS}"));
    let mut world = watching(World::new(&toml));
    world.run_until_ready();
    let mut tool = connected(&mut world);
    for (object, value) in values {
        tool.write(&mut world, *object, &value.to_le_bytes()).unwrap();
    }
    tool.write(&mut world, (0x1010, 1), b"save").unwrap();
    world.gateway.restart();
    world.run_until_ready();
    world.run_for(ms(10));
    world
}

/// One SoC leaves so late, and the next is on time again.
fn delay_soc(world: &mut World, delay: Duration) {
    world.take_capture("plc");
    let soc =
        |world: &World| world.capture("plc").iter().find(|it| it.kind() == SOC).map(|it| it.time);
    world.run_until(2 * CYCLE, |world| soc(world).is_some()).unwrap();
    world.run_for(us(100));
    world.stall(Side::Peers, (soc(world).unwrap() + CYCLE + delay) - world.now());
    world.run_for(2 * CYCLE);
}

fn count(world: &mut World) -> u8 {
    connected(world).read(world, 0x1C0E, 1).unwrap()[0]
}

fn state(world: &World) -> u8 {
    number(&world.gateway, "plc.state") as u8
}

#[test]
fn nothing_is_counted_without_a_range_and_nothing_stops_without_a_threshold() {
    for (values, expected) in
        [(&[][..], 0), (&[(THRESHOLD, 1)][..], 0), (&[(RANGE, 50_000)][..], 5)]
    {
        let world = &mut running_with(values);
        for _ in 0..5 {
            delay_soc(world, us(300));
            assert_eq!(state(world), OPERATIONAL);
        }
        assert_eq!(count(world), expected);
    }
}

#[test]
fn an_soc_within_the_range_or_after_a_lost_one_is_in_step() {
    let world = &mut running_with(&[(RANGE, 50_000), (THRESHOLD, 15)]);
    (0..3).for_each(|_| delay_soc(world, us(50)));
    let mut socs = 0..;
    world.set_filter("plc", move |frame| match frame.kind() {
        SOC if socs.next() == Some(0) => Fate::Vanish,
        _ => Fate::Arrive,
    });
    world.run_for(ms(5));
    assert_eq!((state(world), count(world)), (OPERATIONAL, 0));
}

#[test]
fn at_the_threshold_the_node_falls_back_and_says_why() {
    let world = &mut running_with(&[(RANGE, 50_000), (THRESHOLD, 15)]);
    delay_soc(world, us(51));
    world.run_for(ms(10));
    assert_eq!((state(world), count(world)), (OPERATIONAL, 1), "one is tolerated, and forgotten");

    delay_soc(world, us(51));
    assert_eq!(state(world), OPERATIONAL);
    delay_soc(world, us(51));
    assert!(state(world) != OPERATIONAL && !world.gateway.is_good("plc.6200/1"));
    world.run_for(ms(20));
    assert_eq!(world.gateway.status("plc").peers[0].losses, 1);
    let error = world.gateway.status("plc").peers.remove(0).last_error.unwrap();
    assert_says(&error, &["jittered", "1C13h"]);
    world.run_until_ready();
    assert_eq!(count(world), 3);
}

#[test]
fn the_managing_node_is_sent_the_error_entry() {
    let world = &mut running_with(&[(RANGE, 50_000), (THRESHOLD, 1)]);
    // A reset would wipe the entry.
    world.set_filter("plc", |it| if it.is_asnd(COMMAND) { Fate::Vanish } else { Fate::Arrive });
    delay_soc(world, us(51));
    let mut soa = world.capture("plc").iter().rfind(|it| it.kind() == SOA).unwrap().bytes.clone();
    soa[18..22].copy_from_slice(&[0, 0, STATUS, 1]);
    world.inject("plc", Side::Peers, &soa);
    world.run_for(us(100));
    let mut statuses = world.capture("plc").iter().filter(|it| it.is_asnd(STATUS));
    assert!(statuses.any(|it| it.bytes[32..36] == [0x02, 0x70, 0x35, 0x82]));
}

#[test]
fn the_xdd_has_the_objects_and_they_are_off() {
    let file = World::config(&controlled_node(1, "")).networks[0].model.export().remove(0);
    let xdd = String::from_utf8(file.contents).unwrap();
    for (object, line) in [
        (r#"index="1C13" name="DLL_CNSoCJitterRange_U32""#, 0),
        (r#"index="1C0E" name="DLL_CNSoCJitter_REC""#, 4),
        (r#"index="1C0F" name="DLL_CNCRCError_REC""#, 4),
    ] {
        let line = xdd.split_once(object).unwrap().1.lines().nth(line).unwrap();
        assert_says(line, &[r#"accessType="rw""#, r#"defaultValue="0x00000000""#]);
    }
}

#[test]
fn the_threshold_for_damaged_frames_is_taken_but_no_count_of_them_is_given() {
    let (world, tool) = &mut on_the_bench(OCTETS);
    tool.write(world, (0x1C0F, 3), &[15, 0, 0, 0]).unwrap();
    for counter in [1, 2] {
        assert_eq!(tool.read(world, 0x1C0F, counter), Err(0x0800_0020));
    }
}
