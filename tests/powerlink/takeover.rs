//! Other managing nodes, and our own coming and going.

use cyclegate::unstable::sim::{Side, World};

use crate::rig::*;

fn foreign_soa() -> Vec<u8> {
    let addresses = [0x01, 0x11, 0x1E, 0, 0, 3, 0x02, 0xAA, 0, 0, 0, 1, 0x88, 0xAB];
    [&addresses[..], &[SOA, 255, 240, OPERATIONAL, 0, 0, 0, 0, 0x20]].concat()
}

#[test]
fn another_managing_node_is_reported_and_waited_for() {
    let log = Log::start();
    let mut world = World::new(&two_nodes(""));
    for _ in 0..50 {
        world.run_for(ms(100));
        world.inject("io", Side::Peers, &foreign_soa());
    }
    let status = world.gateway.status("io");
    assert_eq!(status.state, "not_active");
    assert_eq!(status.details["other_managing_node"], "02:aa:00:00:00:01");
    assert_eq!(log.lines_with("another managing node is active at 02:aa:00:00:00:01"), 1);

    world.run_until_ready();
    let first = &frames(&world, |frame| frame.from == Side::Gateway)[0];
    assert_eq!(first.time.as_nanos(), 6_000_005_000);
    assert!(!world.gateway.status("io").details.contains_key("other_managing_node"));
}

#[test]
fn a_late_managing_node_is_yielded_to_only_while_no_node_runs() {
    let mut world = World::without_peers(&two_nodes(""));
    world.run_for(ms(2000));
    world.inject("io", Side::Peers, &foreign_soa());
    world.run_for(ms(1));
    world.take_capture("io");
    world.run_for(ms(900));
    assert_eq!((world.capture("io").len(), world.gateway.status("io").state), (0, "not_active"));
    world.run_for(ms(500));
    assert_eq!(world.gateway.status("io").state, "operational");

    let mut world = running(&two_nodes(""));
    world.inject("io", Side::Peers, &foreign_soa());
    world.run_for(ms(100));
    let status = world.gateway.status("io");
    assert!(status.ready && status.details.contains_key("other_managing_node"));
}

#[test]
fn a_restarted_gateway_takes_its_nodes_back_and_a_stopped_one_stops_them() {
    let mut world = running(&two_nodes(""));
    world.gateway.restart();
    world.run_until_ready();
    assert_eq!(peer(&world, 0).last_error, None);

    world.gateway.shut_down();
    world.run_for(CYCLE * 2);
    assert_eq!(world.peers.status("io").peers[0].state, "stopped");
    world.run_for(ms(100));
    assert_eq!(commands_to(&world, 255), [RESET_NODE, STOP_NODE]);
    assert!(world.capture("io").last().unwrap().is_asnd(COMMAND));
    assert_eq!((peer(&world, 0).losses, number(&world.gateway, "io.a.online")), (0, 0));
}
