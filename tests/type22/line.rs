//! RTFL: a root device and its line.

use std::time::Duration;

use cyclegate::Value::{Bool, Integer};
use cyclegate::unstable::sim::{Fate, Side, Wire, World, peers_of};

use crate::rig::*;

#[test]
fn devices_write_on_the_way_out_into_the_frame_that_comes_back() {
    let mut world = running(&line());
    assert_loops_back(&mut world, &["a", "b", "c"], 0x1201);
    let last = |link, returning| {
        let frames = world.capture(link).iter().map(|frame| &frame.bytes);
        frames
            .rev()
            .filter(|it| is_cyclic(it) && is_returning(it) == returning)
            .nth(1)
            .unwrap()
            .clone()
    };
    let ids = |frame: &[u8]| packets(frame).iter().map(|(_, id, _)| *id).collect::<Vec<_>>();
    assert_eq!(ids(&last("net", false)), [0, 0x201, 0x202, 0x203]);
    assert_eq!(ids(&last("net/2", false)), [0, 0x201, 0x202, 0x203, 1, 0x101]);
    let back = last("net", true);
    assert_eq!(ids(&back)[4..], [1, 0x101, 2, 0x102, 3, 0x103]);
    assert_eq!(packets(&back)[9], (1, 0x103, vec![0x03, 0x12, 1]));
    assert_eq!((back.len(), back[21]), (last("net", false).len(), 3));
    assert_eq!(world.gateway.value("net.c.state"), Integer(5));
}

#[test]
fn a_break_is_located_and_spoils_only_what_lies_behind_it() {
    type Break = fn(&mut World, bool);
    let breaks: [Break; 3] = [
        |world, whole| world.set_plugged("net/2", whole),
        |world, whole| power(world, "net-b", whole),
        |world, whole| {
            world.set_filter("net/2", move |_| if whole { Fate::Arrive } else { Fate::Vanish })
        },
    ];
    for set_whole in breaks {
        let mut world = running(&line());
        world.run_for(ms(200));
        set_whole(&mut world, false);
        let spoilt = world.run_until(ms(10), |world| !world.gateway.is_good("net.c.get")).unwrap();
        assert!(spoilt <= Duration::from_micros(4600), "{spoilt:?}");
        let first_fails = |world: &World| {
            !world.gateway.is_good("net.a.get") || !world.peers.is_good("net-a.a.set")
        };
        assert_eq!(world.run_until(ms(300), first_fails), None);

        let status = world.gateway.status("net");
        assert_says(&status.details["line"], "between `a` and `b`");
        assert_says(status.peers[2].last_error.as_ref().unwrap(), "between `a` and `b`");
        assert!(!world.gateway.is_good("net.b.get") && !world.peers.is_good("net-c.c.set"));
        let online =
            ["net", "net.a", "net.b"].map(|it| world.gateway.value(&format!("{it}.online")));
        assert_eq!(online, [false, true, false].map(Bool));
        assert_eq!(figure(&world, "net", "type22_line_devices"), [1.0]);

        set_whole(&mut world, true);
        world.run_until_ready();
        assert_loops_back(&mut world, &["a", "b", "c"], 7);
        assert_eq!(losses(&world), [0, 1, 1]);
        assert!(!world.gateway.status("net").details.contains_key("line"));
    }
}

#[test]
fn a_line_without_devices_is_broken_at_the_root() {
    let mut world = World::without_peers(&line());
    world.run_for(ms(500));
    assert_says(&world.gateway.status("net").details["line"], "between the root device and `a`");
}

#[test]
fn exactly_the_tolerated_losses_are_tolerated() {
    for (lost, expected) in [(3, 0), (4, 1)] {
        let mut world = running(&line());
        lose_next(&mut world, "net", lost, |frame| is_cyclic(frame) && is_returning(frame));
        world.run_for(ms(20));
        assert_eq!(losses(&world), [expected; 3]);
    }
}

#[test]
fn the_delay_to_each_device_is_measured() {
    let mut world = World::new(&line());
    for (link, micros) in [("net", 7), ("net/2", 20), ("net/3", 3)] {
        world.set_wire(link, Wire { delay: Duration::from_micros(micros), megabits: None });
    }
    world.run_until_ready();
    assert_eq!(figure(&world, "net", "type22_delay_seconds"), [7e-6, 27e-6, 30e-6]);
}

#[test]
fn verification_and_configuration_say_what_differs() {
    let with_b =
        |b: &str| config(&[&network("net", "root-device", ""), &node("net", "a", 1, ""), b]);
    let b = node("net", "b", 2, "vendor_id = 7");
    let cases = [
        (b.replace("vendor_id = 7", "vendor_id = 8"), "`vendor_id` is 0x00000008, not 0x00000007"),
        (b.replace("id = 2", "id = 9"), "position 2 has the ID 9, not 2"),
        (b.replace("u16", "u32"), "refused to map 6000/1 as u16: the object has another length"),
        (b.replace("6200/1", "6201/1"), "refused to map 6200/1 as u16: there is no such object"),
    ];
    for (actual, complaint) in cases {
        let peers = peers_of(&World::config(&with_b(&actual)), |_| true);
        let mut world = World::with_peers(World::config(&with_b(&b)), peers);
        world.run_for(ms(1500));
        let status = world.gateway.status("net");
        assert_eq!((status.peers[0].state, status.peers[1].state), ("operational", "failed"));
        assert_says(status.peers[1].last_error.as_ref().unwrap(), complaint);
        assert!(!status.ready && !world.gateway.is_good("net.b.get"));
    }
}

#[test]
fn a_restarted_root_takes_its_line_back_and_a_stopping_one_stops_it() {
    let mut world = running(&line());
    world.gateway.restart();
    world.run_until_ready();
    assert_loops_back(&mut world, &["a", "b", "c"], 1);
    world.gateway.shut_down();
    world.run_for(ms(4));
    assert_eq!(world.peers.status("net-c").state, "stopped");
    assert!(!world.peers.is_good("net-c.c.set"));
}

#[test]
fn sixty_four_devices_run_on_one_line() {
    let nodes: String = (1..=64).map(|id| node("net", &format!("n{id}"), id, "")).collect();
    let mut world =
        World::new(&config(&[&network("net", "root-device", "cycle = \"25ms\""), &nodes]));
    world.run_until_ready();
    (1..=64).for_each(|id| world.gateway.write(&format!("net.n{id}.set"), Integer(1000 + id)));
    world.run_for(ms(75));
    for id in 1..=64 {
        assert_eq!(world.gateway.value(&format!("net.n{id}.get")), Integer(1000 + id));
    }
    assert_eq!(figure(&world, "net", "type22_delay_seconds")[63], 64.0 * 5e-6);
    assert_eq!(losses(&world), [0; 64]);
}

#[test]
fn the_budget_holds_on_links_of_100_megabits() {
    let big = |id| node("net", &format!("n{id}"), id, "").replace("u16", "bytes[700]");
    let nodes: String = (1..=4).map(big).collect();
    let toml = config(&[&network("net", "root-device", "cycle = \"2ms\""), &nodes]);
    let mut world = World::new(&toml);
    world.set_all_wires(Wire { delay: Duration::from_micros(1), megabits: Some(100) });
    world.run_until_ready();
    let budget: Duration =
        World::config(&toml).networks[0].model.budget().parts.iter().map(|it| it.1).sum();
    let frames = world.take_capture("net");
    let start =
        frames.iter().rposition(|it| it.from == Side::Gateway && it.bytes[20] == 0).unwrap();
    let start = frames[..start]
        .iter()
        .rposition(|it| it.from == Side::Gateway && it.bytes[20] == 0)
        .unwrap();
    let of_cycle: Vec<_> =
        frames.iter().filter(|it| it.bytes[26..30] == frames[start].bytes[26..30]).collect();
    assert_eq!(of_cycle.len(), 2 * 9);
    let taken = of_cycle.iter().map(|it| it.time).max().unwrap() - frames[start].time;
    assert!(budget / 2 < taken && taken < budget, "{taken:?} of {budget:?}");
}
