//! Routes and forced values that change between two cycles.

use cyclegate::Value::Integer;
use cyclegate::unstable::gateway::seats;
use cyclegate::unstable::ops::Force;
use cyclegate::unstable::role::{Disturbance, Seat};
use cyclegate::unstable::sim::World;

use crate::configs::{self, EXAMPLE};
use crate::wire::MS;

const COILS: &str = "io.valves.6200/1";

fn running(toml: &str) -> World {
    let mut world = World::new(toml);
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world.run_until_ready();
    world.peers.write("plc.coils", Integer(10));
    world.run_for(100 * MS);
    world
}

fn force(world: &mut World, signal: &str, value: i128) {
    let force =
        Force { signal: signal.into(), value: Integer(value), until: std::time::Instant::now() };
    world.gateway.reload(World::config(EXAMPLE), &[force]);
    world.run_for(100 * MS);
}

#[test]
fn a_changed_route_applies_from_the_next_frame_with_no_gap() {
    let mut world = running(EXAMPLE);
    for offset in 1..=100 {
        let changed = format!("{EXAMPLE}offset = {offset}\nnarrow = true\ntype = \"u8\"");
        world.gateway.reload(World::config(&changed), &[]);
        assert_eq!(
            (world.gateway.value(COILS), world.gateway.is_good(COILS)),
            (Integer(10 + offset), true)
        );
        world.run_until(13 * MS, |world| {
            assert!(
                world.peers.is_good("plc.sensors")
                    && world.peers.value("plc.sensors") != Integer(0)
            );
            false
        });
        assert_eq!(world.peers.value(COILS), Integer(10 + offset));
    }
    assert!(["plc", "io"].iter().all(|network| world.gateway.status(network).peers[0].losses == 0));
}

#[test]
fn while_a_source_is_bad_a_held_value_stays_and_a_new_fault_value_reaches_the_node() {
    let holding = EXAMPLE.replace("\"clear\"", "\"hold\"");
    let mut world = running(&holding);
    world.peers.disturb("plc", Disturbance::StopProgram);
    world.run_for(100 * MS);
    world.gateway.reload(World::config(&holding), &[]);
    assert_eq!((world.gateway.value(COILS), world.gateway.is_good(COILS)), (Integer(10), false));
    world.gateway.reload(World::config(&EXAMPLE.replace("\"clear\"", "77")), &[]);
    world.run_for(100 * MS);
    assert_eq!(world.peers.value(COILS), Integer(77));
}

#[test]
fn an_output_that_loses_its_route_is_cleared() {
    let from_state = format!(
        "{}\n[[routes]]\nfrom = \"io.valves.state\"\nto = \"{COILS}\"",
        EXAMPLE.split("[[routes]]").next().unwrap()
    );
    let mut world = World::new(&from_state);
    world.run_until_ready();
    assert_eq!(world.peers.value(COILS), Integer(0xFD));
    world.gateway.reload(World::config(EXAMPLE.split("[[routes]]").next().unwrap()), &[]);
    world.run_for(20 * MS);
    assert_eq!(world.peers.value(COILS), Integer(0));
}

#[test]
fn a_force_works_without_a_plc_and_gives_way_to_the_fault_value_when_it_ends() {
    let mut world = running(EXAMPLE);
    force(&mut world, "io.valves.6000/1", 3);
    assert_eq!(
        [COILS, "plc.sensors"].map(|name| world.peers.value(name)),
        [Integer(10), Integer(3)]
    );

    world.peers.disturb("plc", Disturbance::PowerOff { peer: 0 });
    world.run_for(500 * MS);
    force(&mut world, COILS, 99);
    assert_eq!(world.peers.value(COILS), Integer(99));
    world.gateway.reload(World::config(EXAMPLE), &[]);
    world.run_for(20 * MS);
    assert_eq!(world.peers.value(COILS), Integer(0));

    force(&mut world, COILS, 99);
    world.gateway.seal();
    world.run_for(20 * MS);
    assert_eq!(world.peers.value(COILS), Integer(0), "a gateway that stops leaves nothing forced");
}

#[test]
fn only_a_network_whose_settings_or_layout_changed_starts_anew() {
    let old = World::config(EXAMPLE);
    let fate = |new: &str| {
        let seat = |seat: &Seat<()>| (seat.predecessor(), seat.stays().is_some());
        seats(&old, &World::config(new)).map(|seats| seats.iter().map(seat).collect::<Vec<_>>())
    };
    let (plc, io) = ((Some(0), true), (Some(1), true));
    assert_eq!(fate(&EXAMPLE.replace("id = 1", "id   = 0x01 # the same")), Ok(vec![plc, io]));
    assert_eq!(fate(&EXAMPLE.replace("\"10ms\"", "\"20ms\"")), Ok(vec![plc, (Some(1), false)]));
    assert_eq!(
        fate(&(EXAMPLE.to_owned() + &configs::route("io.online", "plc.ok", ""))),
        Ok(vec![(Some(0), false), io])
    );
    assert_eq!(fate(&EXAMPLE.replace("eth2", "eth3")), Ok(vec![plc, (None, false)]));
    assert!(
        fate(&EXAMPLE.replace("eth1", "ethX").replace("eth2", "eth1"))
            .unwrap_err()
            .contains("eth1")
    );
    assert!(
        fate(&format!("{EXAMPLE}[gateway]\nidle = \"sleep\"")).unwrap_err().contains("[gateway]")
    );
}
