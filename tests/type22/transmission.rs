//! Synchronised and event-driven PDOs.

use std::time::Duration;

use cyclegate::Value::Integer;
use cyclegate::unstable::sim::{Wire, World};

use crate::rig::*;

#[test]
fn synchronised_outputs_take_effect_together_at_the_start_of_the_next_cycle() {
    ["root-device", "rtfn-controller"].into_iter().for_each(act_together);
}

fn act_together(role: &str) {
    let mut world = World::new(&three_nodes(role, "", "transmission = \"synchronised\""));
    world.set_all_wires(Wire { delay: Duration::from_micros(40), megabits: None });
    world.peers.oscillator = drifting();
    world.run_until_ready();
    world.run_for(ms(500) + Duration::from_micros(500));
    let outputs = ["a", "b", "c"].map(|node| {
        world.gateway.write(&format!("net.{node}.set"), Integer(9));
        format!("net-{node}.{node}.set")
    });
    let has_it = |world: &World, output: &String| world.peers.value(output) == Integer(9);
    let first = world.run_until(ms(3), |world| outputs.iter().any(|it| has_it(world, it))).unwrap();
    let rest = world.run_until(ms(3), |world| outputs.iter().all(|it| has_it(world, it))).unwrap();
    assert!(first.abs_diff(Duration::from_micros(1500)) < Duration::from_nanos(200), "{first:?}");
    assert!(rest < Duration::from_nanos(200), "{rest:?}");
    assert_loops_back(&mut world, &["a", "b", "c"], 20);
}

#[test]
fn an_event_driven_pdo_rests_until_it_changes_and_outlasts_the_tolerated_losses() {
    let mut world = running(&three_nodes("root-device", "", "transmission = \"event\""));
    world.run_for(ms(320));
    let outbound = world.capture("net").iter().filter(|it| !is_returning(&it.bytes));
    assert_eq!(outbound.flat_map(|it| packets(&it.bytes)).filter(|it| it.1 == 0x201).count(), 40);
    // Each refresh is repeated as a change is, so the tolerated losses do not spoil it.
    lose_next(&mut world, "net", 3, |frame| {
        is_returning(frame) && packets(frame).iter().any(|it| it.1 == 0x101)
    });
    assert_eq!(world.run_until(ms(70), |world| !world.gateway.is_good("net.a.get")), None);
    assert!(world.gateway.is_good("net.a.get"));

    world.gateway.write("net.a.set", Integer(5));
    lose_next(&mut world, "net", 3, |frame| is_cyclic(frame) && !is_returning(frame));
    assert!(
        world.run_until(ms(5), |world| world.peers.value("net-a.a.set") == Integer(5)).is_some()
    );

    power(&mut world, "net-c", false);
    assert!(world.run_until(ms(5), |world| !world.gateway.is_good("net.c.get")).is_some());
}

#[test]
fn an_event_on_a_switched_network_does_not_wait_for_the_cycle() {
    let toml = three_nodes("rtfn-controller", "", "transmission = \"event\"");
    let mut world = running(&toml.replace("1ms", "50ms"));
    world.run_for(ms(10));
    world.gateway.write("net.c.set", Integer(5));
    assert!(
        world.run_until(ms(2), |world| world.gateway.value("net.c.get") == Integer(5)).is_some()
    );
}

#[test]
fn one_bad_object_among_many_good_ones_goes_bad_alone_and_recovers() {
    let list = |index| {
        let object = |n| format!("{{ object = \"{index}/{n}\", type = \"u16\" }},");
        (1..=9).map(object).collect::<String>()
    };
    let wide = format!(
        "[networks.net.nodes.w]\nid = 9\ninputs = [{}]\noutputs = [{}]\n",
        list(6000),
        list(6200)
    );
    let up = network("up", "rtfn-device", "id = 1");
    let routes = "[[routes]]\nfrom = \"up.x\"\nto = \"net.w.6200/9\"\n\
                  [[routes]]\nfrom = \"net.w.6000/9\"\nto = \"net.w.6200/1\"\non_fault = 77";
    let mut world = running(&config(&[&network("net", "root-device", ""), &wide, &up, routes]));
    let look = |world: &mut World| {
        world.run_for(ms(700));
        let good = ["net.w.6000/2", "net.w.6000/9"].map(|it| world.gateway.is_good(it));
        (good, world.peers.value("net.w.6200/1"))
    };
    world.peers.write("up.x", Integer(5));
    assert_eq!(look(&mut world), ([true, true], Integer(5)));
    power(&mut world, "up", false);
    assert_eq!(look(&mut world), ([true, false], Integer(77)));
    power(&mut world, "up", true);
    assert_eq!(look(&mut world), ([true, true], Integer(5)));
}
