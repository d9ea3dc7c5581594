//! Two stations in one place, mappings that do not match, and a link that is down.

use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Fate, Oscillator, Side, World, peers_of};

use crate::rig::*;

fn one_node(objects: &str) -> String {
    network(&format!("cycle = '1ms'\n[networks.io.nodes.a]\nid = 1\n{objects}"))
}

fn add_twin(world: &mut World) {
    world.add_station(peers_of(&World::config(&one_node(OCTETS)), |_| true), Oscillator::default());
}

fn own_error(world: &World) -> String {
    world.peers.status("plc").peers.remove(0).last_error.unwrap_or_default()
}

#[test]
fn two_nodes_with_one_id_are_both_named_and_neither_is_configured() {
    let log = Log::start();
    let mut world = World::new(&two_nodes(""));
    add_twin(&mut world);
    world.run_for(ms(5000));
    let words = "node `a` (ID 1) is there twice, at 02:00:00:00:02:01 and 02:00:00:00:03:01";
    assert_says(&last_error(&world, 0), &[words]);
    assert_eq!(log.lines_with(words), 1);
    assert!(frames(&world, |it| it.destination() == 1 && it.sdo_write().is_some()).is_empty());
    assert!(commands_to(&world, 1).is_empty() && peer(&world, 1).connected);

    world.others[0].disturb("io", Disturbance::PowerOff { peer: 0 });
    world.run_until_ready();
}

#[test]
fn a_twin_of_a_running_node_is_reported_by_both_roles_and_the_node_runs_on() {
    let mut world = pair(&one_node(OCTETS), &controlled_node(1, OCTETS));
    world.run_until_ready();
    add_twin(&mut world);
    world.run_for(ms(5500));
    assert_says(&last_error(&world, 0), &["is there twice"]);
    assert_says(&own_error(&world), &["the station at 02:00:00:00:03:01 has the ID 1 too"]);
    assert_eq!(world.peers.status("plc").details["duplicate_node"], "02:00:00:00:03:01");
    assert!(world.gateway.is_ready() && peer(&world, 0).losses == 0);
}

#[test]
fn a_controlled_node_reports_a_second_managing_node_and_obeys_only_the_first() {
    let log = Log::start();
    let mut world = pair(&one_node(OCTETS), &controlled_node(1, OCTETS));
    world.run_until_ready();
    let mut reset = frames(&world, |frame| frame.is_asnd(COMMAND)).remove(0).bytes;
    reset[11] = 0x99;
    for _ in 0..300 {
        world.inject("io", Side::Gateway, &reset);
        world.run_for(ms(10));
    }
    assert_eq!(
        log.lines_with("two managing nodes are active, at 02:00:00:00:01:01 and 02:00:00:00:01:99"),
        1
    );
    assert_eq!(log.lines_with("reports: there is more than one managing node"), 1);
    assert!(world.peers.is_ready() && peer(&world, 0).losses == 0);
    assert_eq!(world.peers.status("plc").details["other_managing_node"], "02:00:00:00:01:99");
    world.run_for(ms(3100));
    assert!(world.peers.status("plc").details.is_empty());
}

#[test]
fn a_controlled_node_names_the_mapping_that_it_refuses() {
    for (wrong, words) in [
        (
            "'6000/1', type = 'u16'",
            "map 6000/1 with 16 bits at bit 0, but that is of type u8, with 8 bits",
        ),
        ("'6000/2', type = 'u8'", "map 6000/2 with 8 bits at bit 0, but it sends no such object"),
    ] {
        let managing = one_node(&OCTETS.replace("'6000/1', type = 'u8'", wrong));
        let mut world = pair(&managing, &controlled_node(1, OCTETS));
        world.run_for(ms(1500));
        assert_says(&own_error(&world), &[words, "cyclegate export"]);
    }
}

#[test]
fn a_short_preq_is_named_and_signalled_to_the_managing_node_once() {
    let log = Log::start();
    let mut world = pair(&one_node(OCTETS), &controlled_node(1, OCTETS));
    world.run_until_ready();
    world.set_filter("io", |frame| {
        if frame.kind() == PREQ {
            frame.bytes[22] = 0;
        }
        Fate::Arrive
    });
    world.run_for(ms(3000));
    assert_says(
        &own_error(&world),
        &["the PReq to node 1 is too short: expected 1 octets, found 0"],
    );
    assert_eq!(log.lines_with("reports: a payload was shorter than its mapping"), 1);
    assert!(!world.peers.is_good("plc.6200/1"));
}

#[test]
fn the_managing_node_waits_for_its_link_and_then_listens() {
    let mut world = World::new(&two_nodes(""));
    for _ in 0..2 {
        world.set_plugged("io", false);
        world.run_for(ms(100));
        world.take_capture("io");
        world.run_for(ms(4000));
        assert_eq!(world.gateway.status("io").state, "not_active");
        world.set_plugged("io", true);
        let plugged = world.now();
        world.run_until_ready();
        assert_eq!(world.capture("io")[0].time - plugged, ms(1000));
    }
}
