//! Commands that are asked for, NMT requests and info services.

use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::Cause;
use cyclegate::unstable::sim::{Fate, Oscillator, Side, World, peers_of};

use crate::rig::*;

#[test]
fn nodes_that_wait_for_the_same_command_get_one_extended_command() {
    let mut world = World::new(&two_nodes(""));
    world.run_until_ready();
    let starts = frames(&world, |it| it.is_asnd(COMMAND) && it.bytes[18] & 0x1F == 1);
    assert_eq!(starts.len(), 1);
    assert_eq!(
        (starts[0].destination(), &starts[0].bytes[18..22]),
        (255, &[0x41, 0, 0b110, 0][..])
    );

    let mut world = World::new(&two_nodes(""));
    lose(&mut world, usize::MAX, |frame| frame.is_asnd(COMMAND) && frame.bytes[18] >= 0x40);
    world.run_until_ready();
    assert_eq!(peer(&world, 0).last_error, None, "the repetitions are plain");
}

#[test]
fn a_node_that_is_stopped_on_request_stays_so_until_it_is_started_or_reset() {
    for access in ["polled", "chained"] {
        let requests =
            request("io.c", "io.a.command", "u8") + &request("io.t", "io.a.1006/0", "u32");
        let mut world = watching(running(&format!(
            "{}\n{requests}",
            two_nodes(&format!("access = '{access}'"))
        )));
        for (stop, state, start) in
            [(STOP_NODE, 0x4D, START_NODE), (0x23, 0x5D, START_NODE), (STOP_NODE, 0x4D, 0x29)]
        {
            lose(&mut world, 1, |frame| frame.is_asnd(COMMAND));
            write(&mut world, Side::Gateway, "io.a.command", &[stop]).unwrap();
            world.run_for(ms(1000));
            assert_eq!(
                (peer(&world, 0).state, number(&world.gateway, "io.a.state")),
                ("stopped", state)
            );
            assert!(!world.gateway.is_good("io.a.6000/1") && peer(&world, 1).connected);
            assert_eq!(
                read(&mut world, Side::Gateway, "io.a.1006/0"),
                Ok(1000_u32.to_le_bytes().into())
            );

            write(&mut world, Side::Gateway, "io.a.command", &[start]).unwrap();
            world.run_for(ms(500));
            assert!(world.gateway.is_ready());
        }
        assert_eq!((peer(&world, 0).losses, peer(&world, 0).last_error), (0, None));
        let unknown = write(&mut world, Side::Gateway, "io.a.command", &[0x30]);
        assert_eq!(unknown, Err(Cause::OutOfRange.into()));
    }
}

/// The gateway is node 1, and a third station simulates `b` with that access.
fn three_stations(network_keys: &str, access: &str, tables: &str) -> World {
    let b = format!("nodes.b = {{ id = 2, access = '{access}' }}");
    let managing = network(&format!("cycle = '1ms'\n{network_keys}\nnodes.a = {{ id = 1 }}\n{b}"));
    let mut world = pair(&managing, &controlled_node(1, tables));
    world.add_station(peers_of(&World::config(&network(&b)), |_| true), Oscillator::default());
    world.run_until_ready();
    world
}

#[test]
fn the_gateway_asks_its_managing_node_for_a_command_with_the_highest_priority() {
    let tables =
        request("plc.b", "plc.node2.command", "u8") + &request("plc.c", "plc.node3.command", "u8");
    let mut world = three_stations("", "polled", &tables);
    world.take_capture("io");
    write(&mut world, Side::Peers, "plc.node2.command", &[STOP_NODE]).unwrap();
    world.run_for(ms(5));
    assert_eq!(
        frames(&world, |it| it.is_pres_from(1) && it.bytes[19] != 0)[0].bytes[19],
        7 << 3 | 1
    );
    assert_eq!(frames(&world, |it| it.is_asnd(3))[0].bytes[15..20], [240, 1, 3, STOP_NODE, 2]);
    assert_eq!(world.others[0].status("io").peers[0].state, "stopped");

    write(&mut world, Side::Peers, "plc.node3.command", &[RESET_NODE]).unwrap();
    world.run_for(ms(5));
    let refused = world.peers.status("plc").peers.remove(0).last_error.unwrap();
    assert_says(&refused, &["the managing node refused a `command`"]);
}

#[test]
fn a_request_may_list_its_nodes_and_one_that_was_not_invited_is_dropped() {
    let mut world = three_stations("", "polled", &request("plc.c", "plc.controller.command", "u8"));
    world.set_filter("io", |frame| {
        if frame.is_asnd(3) {
            frame.bytes[18..21].copy_from_slice(&[0x48, 255, 0b100]);
        }
        Fate::Arrive
    });
    world.take_capture("io");
    write(&mut world, Side::Peers, "plc.controller.command", &[RESET_NODE]).unwrap();
    world.run_for(ms(5));
    assert_eq!((commands_to(&world, 1), commands_to(&world, 2)), (vec![], vec![RESET_NODE]));

    let uninvited = frames(&world, |frame| frame.is_asnd(3)).remove(0).bytes;
    world.run_until_ready();
    world.inject("io", Side::Peers, &uninvited);
    assert_eq!(world.run_until(ms(20), |world| !world.gateway.is_ready()), None);
}

const STATE_ROUTES: &str = "[[routes]]\nfrom = 'plc.node2.state'\nto = 'plc.of_b'
                            [[routes]]\nfrom = 'plc.controller.state'\nto = 'plc.of_plc'";

#[test]
fn the_states_of_other_nodes_are_signals_that_fall_to_zero_when_those_are_silent() {
    let mut world = three_stations("", "polled", STATE_ROUTES);
    let states = |world: &World| {
        ["plc.node2.state", "plc.controller.state"].map(|it| number(&world.peers, it))
    };
    assert_eq!(states(&world), [0xFD, 0xFD]);
    world.others[0].disturb("io", Disturbance::PowerOff { peer: 0 });
    world.run_for(ms(102));
    assert_eq!(states(&world), [0, 0xFD]);
}

#[test]
fn every_info_service_is_published_each_second_and_taken_by_the_gateway() {
    let publish = "publish = ['configured', 'active', 'pre-operational-1', 'pre-operational-2',
        'ready-to-operate', 'operational', 'stopped', 'states', 'emergencies', 'time']";
    let mut world = three_stations(publish, "async-only", STATE_ROUTES);
    world.others[0].disturb("io", Disturbance::RaiseError { peer: 0, code: 0x4210 });
    world.run_for(ms(110));
    world.take_capture("io");
    world.run_for(ms(1000));
    let infos = frames(&world, |frame| frame.is_asnd(COMMAND));
    let lists = infos.iter().filter(|it| ![0x96, 0xB0].contains(&it.bytes[18]));
    let lists: Vec<_> = lists.map(|it| (it.bytes[18], it.bytes[20], it.bytes[50])).collect();
    let (empty, all) = (|code| (code, 0, 0), |code| (code, 0b110, 1));
    assert_eq!(
        lists,
        [
            all(0x80),
            all(0x90),
            empty(0x91),
            empty(0x92),
            empty(0x93),
            all(0x94),
            empty(0x95),
            (0xA0, 0b100, 0)
        ]
    );
    let states = &infos.iter().find(|it| it.bytes[18] == 0x96).unwrap().bytes[20..];
    assert_eq!((states.len(), &states[..3], states[239]), (255, &[0xFD, 0xFD, 0][..], 0xFD));
    let details = world.peers.status("plc").details;
    assert_eq!([&details["active_nodes"], &details["emergency_nodes"]], ["1 2 240", "2"]);
    assert!(details["published_time"].starts_with("1800000002."), "{details:?}");

    // Nothing but the info services tells of this node's end.
    world.others[0].disturb("io", Disturbance::PowerOff { peer: 0 });
    world.run_for(ms(1300));
    assert_eq!(number(&world.peers, "plc.node2.state"), 0);
}
