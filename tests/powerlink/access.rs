//! Multiplexed, chained and async-only nodes.

use cyclegate::Value;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Captured, Fate, Side, Wire, World};

use crate::rig::*;

/// Nodes `n1` and on, each with its `access` and one octet each way that is looped back.
fn nodes(keys: &str, accesses: &[&str]) -> String {
    let node = |(access, id): (&&str, u8)| {
        format!("[networks.io.nodes.n{id}]\nid = {id}\naccess = '{access}'\n{OCTETS}\n")
    };
    network(&format!(
        "cycle = '1ms'\n{keys}\n{}",
        accesses.iter().zip(1..).map(node).collect::<String>()
    ))
}

fn exchanging(toml: &str, count: i128) -> World {
    let mut world = watching(World::new(toml));
    world.set_wire("io", Wire { megabits: Some(100), ..Wire::default() });
    (1..=count)
        .for_each(|n| world.gateway.write(&format!("io.n{n}.6200/1"), Value::Integer(10 + n)));
    world.run_until_ready();
    for n in 1..=count {
        assert_eq!(number(&world.gateway, &format!("io.n{n}.6000/1")), 10 + n);
    }
    assert!(world.gateway.status("io").peers.iter().all(|peer| peer.last_error.is_none()));
    world.take_capture("io");
    world
}

fn polled(cycle: &[Captured]) -> Vec<u8> {
    cycle.iter().filter(|frame| frame.kind() == PREQ).map(Fields::destination).collect()
}

const MULTIPLEXED: [&str; 4] = ["polled", "multiplexed", "multiplexed", "multiplexed"];

#[test]
fn multiplexed_nodes_share_a_slot_and_the_soc_marks_each_round() {
    let toml = nodes("multiplexed_cycles = 3", &MULTIPLEXED).replace("id = 4", "id = 4\nslot = 1");
    let mut world = exchanging(&toml, 4);
    world.run_for(ms(20));
    let cycles = cycles(&world);
    let rounds: Vec<_> = cycles.chunk_by(|a, b| a[0].bytes[18] == b[0].bytes[18]).collect();
    assert!(rounds.len() >= 6);
    for round in &rounds[1..5] {
        let polled: Vec<_> = round.iter().map(|cycle| polled(cycle)).collect();
        assert_eq!(polled, [vec![1, 2, 4], vec![1, 3], vec![1]]);
    }
    for frame in frames(&world, |frame| matches!(frame.kind(), PREQ | PRES)) {
        let is_continuous = frame.source() == 1 || frame.destination() == 1;
        assert_eq!(frame.bytes[18] & 0x20 == 0, is_continuous);
    }
}

#[test]
fn a_multiplexed_node_counts_one_lost_preq_for_each_round() {
    let mut world = exchanging(&nodes("multiplexed_cycles = 8", &MULTIPLEXED), 4);
    lose(&mut world, 1, |frame| frame.is_preq_to(2));
    world.run_for(ms(100));
    assert!(world.gateway.is_ready() && peer(&world, 1).losses == 0);
    lose(&mut world, 2, |frame| frame.is_preq_to(2));
    let fallen_back =
        |world: &World| world.peers.status("io").peers[1].state == "pre_operational_1";
    assert!((8..=16).contains(&world.run_until(ms(30), fallen_back).unwrap().as_millis()));
    world.run_until_ready();
}

#[test]
fn multiplexing_makes_room_in_a_cycle_that_is_too_short_without_it() {
    let with = |keys, access| nodes(keys, &[access; 40]).replace("'1ms'", "'400us'");
    assert_says(&problems(&with("", "polled")), &["a cycle of 400us is too short"]);
    exchanging(&with("multiplexed_cycles = 8", "multiplexed"), 40);
}

const CHAIN: [&str; 4] = ["chained", "polled", "chained", "chained"];

/// The microseconds after the SoC at which each frame of the isochronous phase starts.
fn timetable(cycle: &[Captured]) -> Vec<(u8, u8, u128)> {
    let phase = cycle[1..].iter().take_while(|frame| frame.kind() != SOA);
    phase.map(|it| (it.kind(), it.source(), (it.time - cycle[0].time).as_micros())).collect()
}

#[test]
fn chained_nodes_answer_our_pres_in_their_places_and_keep_them_when_one_leaves() {
    let mut world = exchanging(&nodes("", &CHAIN), 4);
    world.run_for(ms(3));
    // A frame takes 6.72 us, the wire 5 us, and each place in the chain has 25 us to spare.
    let whole = [
        (PRES, 240, 6),
        (PRES, 1, 18),
        (PRES, 3, 50),
        (PRES, 4, 81),
        (PREQ, 240, 93),
        (PRES, 2, 105),
    ];
    let cycle = cycles(&world).pop().unwrap();
    assert_eq!(timetable(&cycle), whole);
    assert_eq!(cycle[1].bytes[17..27], [OPERATIONAL, 1, 0, 0, 0, 3, 0, 11, 13, 14]);

    power(&mut world, "io", 2, false);
    world.run_for(ms(10));
    assert_eq!(timetable(&cycles(&world).pop().unwrap()), [&whole[..2], &whole[3..]].concat());
    assert_says(&last_error(&world, 2), &["stopped answering"]);
    assert!(!world.gateway.is_good("io.n3.6000/1") && world.gateway.is_good("io.n4.6000/1"));

    power(&mut world, "io", 2, true);
    world.run_until_ready();
    assert_eq!(timetable(&cycles(&world).pop().unwrap()), whole);
    assert_eq!([0, 1, 3].map(|node| peer(&world, node).losses), [0; 3]);
}

#[test]
fn a_chained_node_s_errors_follow_each_other_without_a_preq() {
    let mut world = exchanging(&nodes("", &["chained"]), 1);
    for (count, code) in [(1, 0x2310), (2, 0x4210), (3, 0x5000)] {
        world.peers.disturb("io", Disturbance::RaiseError { peer: 0, code });
        world.run_for(ms(10));
        assert_eq!(world.gateway.diagnoses("io").len(), count);
    }
}

#[test]
fn a_chained_node_is_told_the_limit_of_our_pres_and_survives_lost_sync_frames() {
    let toml = nodes("broadcast = [{ name = 'table', type = 'bytes[99]' }]", &["chained"]);
    let mut world = World::new(&toml);
    lose(&mut world, 3, |frame| frame.is_asnd(6));
    world.run_until_ready();
    let writes: Vec<_> = world.capture("io").iter().filter_map(Fields::sdo_write).collect();
    for write in
        [(0x1F8D, 240, 100), (0x1F98, 4, 100), (0x1400, 1, 240), (0x1600, 1, 0x0008_0318_0001_6200)]
    {
        assert!(writes.contains(&write), "{write:X?} is not in {writes:X?}");
    }
    assert_eq!(peer(&world, 0).last_error, None);
}

#[test]
fn the_gateway_can_be_chained_or_multiplexed_and_spoils_its_outputs_when_they_stay_away() {
    for (keys, access) in [("", "chained"), ("multiplexed_cycles = 4", "multiplexed")] {
        let mut world = pair(&nodes(keys, &[access]), &controlled_node(1, OCTETS));
        world.gateway.write("io.n1.6200/1", Value::Integer(5));
        world.peers.write("plc.6000/1", Value::Integer(6));
        world.run_until_ready();
        assert_eq!(["plc.6200/1", "plc.online"].map(|it| number(&world.peers, it)), [5, 1]);
        assert_eq!(number(&world.gateway, "io.n1.6000/1"), 6);

        lose(&mut world, usize::MAX, |it| it.source() == 240 && matches!(it.kind(), PREQ | PRES));
        let time = world.run_until(ms(20), |world| !world.peers.is_good("plc.6200/1")).unwrap();
        assert!(time <= if access == "chained" { ms(3) } else { ms(9) }, "{time:?}");
    }
}

#[test]
fn outputs_from_a_frame_that_is_watched_no_longer_go_bad() {
    let mut world = pair(&nodes("", &["polled"]), &controlled_node(1, OCTETS));
    world.run_until_ready();
    run_to_idle_time(&mut world);
    let mut chain = frames(&world, |frame| frame.kind() == SOA).pop().unwrap().bytes;
    chain[20..28].copy_from_slice(&[6, 1, 0x20, 0, 0, 0, 0, 0x80]);
    world.inject("io", Side::Gateway, &chain);
    world.run_for(us(10));
    assert!(!world.peers.is_good("plc.6200/1"));
}

#[test]
fn a_cycle_of_nothing_but_socs_keeps_no_output_good() {
    let mut world = pair(&nodes("", &["polled"]), &controlled_node(1, OCTETS));
    world.run_until_ready();
    lose(&mut world, usize::MAX, |frame| frame.kind() != SOC);
    assert!(world.run_until(ms(4), |world| !world.peers.is_good("plc.6200/1")).is_some());
}

#[test]
fn a_node_that_lacks_its_access_is_named() {
    for (access, words) in
        [("chained", "cannot be chained"), ("multiplexed", "cannot be multiplexed")]
    {
        let mut world = World::new(&nodes("multiplexed_cycles = 2", &[access]));
        world.set_filter("io", |frame| {
            if frame.is_asnd(IDENT) {
                frame.bytes[24..28].copy_from_slice(&[0x45, 0, 0, 0]);
            }
            Fate::Arrive
        });
        world.run_for(ms(1500));
        assert_says(&last_error(&world, 0), &["`n1`", "features 0x00000045", words]);
    }
}

#[test]
fn an_async_only_node_runs_without_a_preq_serves_requests_and_is_missed() {
    let toml = nodes("nodes.meter = { id = 254, access = 'async-only' }", &["polled"])
        + &request("io.table", "io.meter.2000/1", "bytes");
    let mut world = watching(World::new(&toml));
    world.run_until_ready();
    assert_eq!(
        ["io.meter.online", "io.meter.state"].map(|it| number(&world.gateway, it)),
        [1, 0xFD]
    );
    let table = vec![7; 2000];
    let start = world.now();
    write(&mut world, Side::Gateway, "io.meter.2000/1", &table).unwrap();
    assert_eq!(read(&mut world, Side::Gateway, "io.meter.2000/1"), Ok(table));
    assert!(world.now() - start < ms(100), "{:?}", world.now() - start);
    world.peers.disturb("io", Disturbance::RaiseError { peer: 0, code: 0x4210 });
    world.run_for(ms(110));
    assert_eq!(world.gateway.diagnoses("io").len(), 1);
    assert!(frames(&world, |frame| frame.is_preq_to(254) || frame.is_pres_from(254)).is_empty());

    power(&mut world, "io", 0, false);
    world.run_for(ms(210));
    assert_eq!((number(&world.gateway, "io.meter.online"), peer(&world, 0).losses), (0, 1));
    assert_says(&last_error(&world, 0), &["StatusResponses"]);
    power(&mut world, "io", 0, true);
    world.run_until_ready();
}

#[test]
fn keys_that_do_not_go_together_are_explained() {
    for (toml, words) in [
        (nodes("", &["multiplexed"]), "add `multiplexed_cycles = 4`"),
        (nodes("", &["polled"]) + "slot = 1", "only a multiplexed node has a slot"),
        (nodes("multiplexed_cycles = 2", &["multiplexed"]) + "slot = 3", "from 1 to 2"),
        (nodes("", &["async-only"]), "an async-only node has no process data"),
        (
            nodes("broadcast = [{ name = 'b', type = 'bytes[1490]' }]", &["chained"]),
            "holds 1490 octets",
        ),
    ] {
        assert_says(&problems(&toml), &[words]);
    }
}
