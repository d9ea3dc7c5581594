use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::dcp::{self, IDENTIFY_MULTICAST, option};
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Side, World};

use crate::rig::*;

fn neighbour(world: &World) -> String {
    world.gateway.status("line").details["port_2"].clone()
}

#[test]
fn each_port_advertises_every_five_seconds_from_an_address_of_its_own() {
    let mut world = relay("");
    world.run_for(11_000 * MS);
    let mut sources = vec![world.gateway.mac("line").0.to_vec()];
    for link in ["left", "right"] {
        let times: Vec<u64> =
            world.capture(link).iter().map(|frame| frame.time.as_nanos()).collect();
        assert_eq!(times, [0, 5_000_000_000, 10_000_000_000]);
        let source = world.capture(link)[0].bytes[6..12].to_vec();
        assert!(!sources.contains(&source) && source[0] & 1 == 0);
        sources.push(source);
    }
}

#[test]
fn a_neighbour_is_known_until_it_withdraws_or_its_time_runs_out() {
    let (mut world, second) = two_relays("", "");
    assert_eq!(neighbour(&world), "port-001 of second");
    assert_eq!(world.station(second).status("line").details["port_1"], "port-002 of middle");

    world.station(second).disturb("line", Disturbance::PowerOff { peer: 0 });
    let last = world.capture("right").iter().rfind(|frame| frame.from == second).unwrap().time;
    world.run_for(19_990 * MS - (world.now() - last));
    assert_eq!(neighbour(&world), "port-001 of second");
    world.run_for(11 * MS);
    assert_eq!(neighbour(&world), "no neighbour is known");

    world.station(second).disturb("line", Disturbance::PowerOn { peer: 0 });
    world.run_for(MS);
    assert_eq!(neighbour(&world), "port-001 of second");
    world.station(second).shut_down();
    world.run_for(MS);
    assert_eq!(neighbour(&world), "no neighbour is known");
}

#[test]
fn a_device_answers_to_the_name_of_the_port_that_it_is_plugged_into() {
    let mut world = watched(World::new(&station("device", "middle", ["left", "right"], "")));
    for (alias, answers) in [("port-001.behind", 1), ("port-002.behind", 0)] {
        let data = dcp::block(option::ALIAS, None, alias.as_bytes());
        let header = [0x88, 0x92, 0xFE, 0xFE, 5, 0, 0, 0, 0, 1, 0, 1, 0, data.len() as u8];
        world.clear_captures();
        world.inject(
            "left",
            Side::Peers,
            &[&IDENTIFY_MULTICAST.0[..], &ALICE, &header, &data].concat(),
        );
        world.run_for(MS);
        assert_eq!(
            take_sent(&mut world, "left").iter().filter(|bytes| bytes[..6] == ALICE).count(),
            answers
        );
        assert_eq!(take_sent(&mut world, "right").len(), 1, "the request travels on");
    }
}

#[test]
fn damaged_advertisements_are_counted_and_a_flood_of_strangers_displaces_nobody() {
    let (mut world, second) = two_relays("", "");
    let good =
        world.capture("right").iter().find(|frame| frame.from == second).unwrap().bytes.clone();
    for at in 14..good.len() {
        let mut changed = good.clone();
        changed[at] ^= 0xA5;
        world.inject("left", Side::Peers, &changed);
        world.inject("left", Side::Peers, &good[..at]);
        world.run_for(MS);
    }
    assert!(drops(&mut world, DropReason::Truncated) > 50);
    for n in 0..100 {
        let stranger = [
            &good[..6],
            &[2, 0xD, 0, 0, 0, n],
            &[0x88, 0xCC, 2, 2, 7, n, 4, 2, 7, n, 6, 2, 0, 20, 0, 0],
        ]
        .concat();
        world.inject("right", second, &stranger);
        world.run_for(MS);
    }
    let known = neighbour(&world);
    assert!(known.contains("port-001 of second") && known.matches(" of ").count() == 4, "{known}");
}
