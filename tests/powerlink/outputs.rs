//! What a node's outputs do when their source fails: the rule for RD.

use cyclegate::Value;
use cyclegate::unstable::sim::World;

use crate::rig::*;

/// Nodes `left` and `right` of a second network feed the two outputs of node `a`.
fn fed(on_fault: &str) -> World {
    let routes = format!(
        r#"cycle = "1ms"
        tolerated_losses = 9
        [networks.io.nodes.a]
        id = 1
        outputs = [{{ object = "6200/1", type = "u8" }}, {{ object = "6200/2", type = "u8" }}]

        [networks.panel]
        protocol = "powerlink"
        role = "managing-node"
        interface = "eth1"
        cycle = "1ms"
        response_timeout = "100us"
        nodes.left = {{ id = 1, inputs = [{{ object = "6000/1", type = "u8" }}] }}
        nodes.right = {{ id = 2, inputs = [{{ object = "6000/1", type = "u8" }}] }}

        [[routes]]
        from = "panel.left.6000/1"
        to = "io.a.6200/1"
        on_fault = {on_fault}
        [[routes]]
        from = "panel.right.6000/1"
        to = "io.a.6200/2"
        on_fault = {on_fault}"#
    );
    let mut world = running(&network(&routes));
    world.peers.write("panel.left.6000/1", Value::Integer(11));
    world.peers.write("panel.right.6000/1", Value::Integer(22));
    world.run_for(CYCLE * 3);
    assert_eq!(outputs(&world), [11, 22]);
    world
}

fn outputs(world: &World) -> [i128; 2] {
    ["io.a.6200/1", "io.a.6200/2"].map(|signal| number(&world.peers, signal))
}

/// Returns as soon as the gateway has noticed, with an empty capture.
fn cut_panel(world: &mut World) {
    (0..2).for_each(|node| power(world, "panel", node, false));
    world.run_until(ms(5), |world| !world.gateway.is_good("panel.right.6000/1")).unwrap();
    world.take_capture("io");
}

/// RD and the first output of each PReq.
fn preqs(world: &World) -> Vec<(u8, u8)> {
    let preqs = frames(world, |frame| frame.is_preq_to(1));
    preqs.iter().map(|preq| (preq.bytes[18] & 1, preq.bytes[24])).collect()
}

#[test]
fn fault_values_reach_the_node_before_rd_is_cleared() {
    for (on_fault, value) in [("\"clear\"", 0), ("99", 99)] {
        let mut world = fed(on_fault);
        cut_panel(&mut world);
        world.run_for(CYCLE * 5);
        assert_eq!(preqs(&world), [1, 1, 1, 0, 0].map(|ready| (ready, value)));
        assert_eq!(outputs(&world), [value.into(); 2]);

        (0..2).for_each(|node| power(&mut world, "panel", node, true));
        world.run_until_ready();
        assert_eq!(outputs(&world), [11, 22]);
    }
}

#[test]
fn preqs_that_were_lost_do_not_count() {
    let mut world = fed("\"clear\"");
    cut_panel(&mut world);
    lose(&mut world, 4, |frame| frame.kind() == PREQ);
    world.run_for(CYCLE * 8);
    assert_eq!(preqs(&world), [1, 1, 1, 1, 1, 1, 1, 0].map(|ready| (ready, 0)));
    assert_eq!(outputs(&world), [0, 0]);
}

#[test]
fn held_values_lose_rd_in_the_next_frame_and_the_node_keeps_them() {
    let mut world = fed("\"hold\"");
    cut_panel(&mut world);
    world.gateway.write("io.a.6200/1", Value::Integer(1));
    world.run_for(CYCLE * 3);
    assert_eq!(preqs(&world), [(0, 1); 3]);
    assert_eq!(outputs(&world), [11, 22]);
}

#[test]
fn one_failed_source_leaves_the_others_live() {
    let mut world = fed("\"clear\"");
    power(&mut world, "panel", 0, false);
    world.run_for(CYCLE * 20);
    world.peers.write("panel.right.6000/1", Value::Integer(23));
    world.run_for(CYCLE * 3);
    assert_eq!(outputs(&world), [0, 23]);
    assert!(preqs(&world).iter().all(|&(ready, _)| ready == 1));
}

#[test]
fn a_node_that_returns_during_a_fault_is_shown_the_fault_values() {
    let mut world = fed("99");
    power(&mut world, "io", 0, false);
    world.run_for(ms(50));
    assert!(!world.peers.is_good("io.a.6200/1"));
    cut_panel(&mut world);
    power(&mut world, "io", 0, true);
    world.run_for(ms(500));
    assert_eq!(outputs(&world), [99, 99]);
    assert_eq!(preqs(&world).iter().filter(|&&(ready, _)| ready == 1).count(), 3);
}
