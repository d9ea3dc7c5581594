//! The worst transit times that `check` gives, where nodes are multiplexed.

use std::time::Duration;

use cyclegate::unstable::config::Summary;
use cyclegate::unstable::sim::{Captured, Wire, World};

use crate::rig::*;

/// Each route stays within the network, so its two ends add up.
fn routed() -> String {
    let node = |(name, id, access)| {
        format!("[networks.io.nodes.{name}]\nid = {id}\naccess = '{access}'\n{OCTETS}\n")
    };
    let nodes = [("first", 1, "polled"), ("slow", 2, "multiplexed"), ("last", 3, "polled")];
    let route = |(from, to)| format!("[[routes]]\nfrom = 'io.{from}'\nto = 'io.{to}'\n");
    let routes = [
        ("first.6000/1", "slow.6200/1"),
        ("slow.6000/1", "first.6200/1"),
        ("first.6000/1", "last.6200/1"),
        ("first.6000/1", "speed"),
        ("slow.state", "shown"),
    ];
    network(&format!(
        "cycle = '1ms'\nresponse_timeout = '100us'\nmultiplexed_cycles = 8
         broadcast = [{{ name = 'speed', type = 'u8' }}, {{ name = 'shown', type = 'u8' }}]\n{}{}",
        nodes.map(node).concat(),
        routes.map(route).concat()
    ))
}

fn worst_transits(toml: &str) -> Vec<Duration> {
    Summary::of(&World::config(toml)).routes.iter().map(|it| it.worst_transit).collect()
}

#[test]
fn a_multiplexed_node_adds_its_round_and_moves_the_frames_after_its_own() {
    // Its two frames and its timeout.
    let shift = Duration::from_nanos(2 * 6720) + us(100);
    let expected = [ms(9), ms(9), ms(2) + shift, ms(2) + shift, ms(9) + shift];
    assert_eq!(worst_transits(&routed()), expected);
    let all_polled = routed().replace("'multiplexed'", "'polled'");
    assert_eq!(worst_transits(&all_polled), [ms(2); 5]);
}

#[test]
fn no_two_frames_of_a_route_lie_further_apart_than_that_allows() {
    let mut world = World::new(&routed());
    world.set_wire("io", Wire { megabits: Some(100), ..Wire::default() });
    world.run_until_ready();
    world.take_capture("io");
    world.run_for(ms(40));
    let longest_gap = |chosen: &dyn Fn(&Captured) -> bool| {
        frames(&world, chosen).windows(2).map(|pair| pair[1].time - pair[0].time).max().unwrap()
    };
    let from = |node| longest_gap(&|frame| frame.is_pres_from(node));
    let to = |node| longest_gap(&|frame| frame.is_preq_to(node));
    let seen = [from(1) + to(2), from(2) + to(1), from(1) + to(3), from(1) + from(240)];
    assert!(seen[..2] == [ms(9); 2] && seen[2..].iter().all(|it| *it > ms(2)), "{seen:?}");
    for (seen, worst) in seen.into_iter().zip(worst_transits(&routed())) {
        assert!(seen <= worst, "{seen:?} exceeds {worst:?}");
    }
}
