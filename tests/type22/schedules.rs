//! Cycle multipliers and offsets, process data on the message channel, and whose clock counts.

use std::collections::BTreeSet;
use std::time::Duration;

use cyclegate::Value::Integer;
use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::service::Operation;
use cyclegate::unstable::sim::{Fate, Side, World};

use crate::rig::*;

/// The cycles, of 1 ms, in which a packet passed the gateway's link.
fn cycles_of(world: &World, kind: u8, id: u16) -> Vec<u64> {
    let frames = world.capture("net").iter();
    let having = frames.filter(|it| packets(&it.bytes).iter().any(|p| (p.0, p.1) == (kind, id)));
    let cycle = |frame: &[u8], time: u64| match frame[17] {
        3 => (time + 500_000) / 1_000_000,
        _ => u32::from_le_bytes(frame[26..30].try_into().unwrap()).into(),
    };
    let cycles: BTreeSet<u64> = having.map(|it| cycle(&it.bytes, it.time.as_nanos())).collect();
    cycles.into_iter().collect()
}

#[test]
fn pdos_and_heartbeats_keep_their_multiplier_and_offset() {
    for role in ["root-device", "rtfn-controller"] {
        let mut world =
            World::new(&three_nodes(role, "", "cycle_multiplier = 5\ncycle_offset = {id}"));
        world.peers.oscillator = drifting();
        world.run_until_ready();
        world.run_for(ms(1) / 2);
        world.clear_captures();
        world.run_for(ms(100));
        for id in 1..=3 {
            for cycles in
                [(1, 0x100 + id), (1, 0x200 + id), (2, id)].map(|it| cycles_of(&world, it.0, it.1))
            {
                assert_eq!(cycles.len(), 20, "{role}");
                assert!(
                    cycles.iter().all(|cycle| cycle % 5 == u64::from(id)),
                    "{role} {id}: {cycles:?}"
                );
            }
        }
        assert_eq!(losses(&world), [0; 3]);
    }
}

#[test]
fn with_a_multiplier_the_tolerated_losses_count_in_turns() {
    for (lost, expected) in [(3, 0), (4, 1)] {
        let mut world = running(&three_nodes("rtfn-controller", "", "cycle_multiplier = 10"));
        lose_next(&mut world, "net", lost, |frame| packets(frame).iter().any(|it| it.1 == 0x101));
        world.run_for(ms(60));
        assert_eq!(losses(&world), [expected, 0, 0]);
    }
}

fn on_messages(role: &str, keys: &str) -> String {
    three_nodes(role, "", &format!("channel = \"messages\"\ncycle_multiplier = 20\n{keys}"))
}

#[test]
fn the_message_channel_delivers_every_change_in_order_over_a_lossy_link() {
    for role in ["root-device", "rtfn-controller"] {
        let toml = on_messages(role, "transmission = \"event\"");
        let world = &mut running(&toml.replace("cycle =", "tolerated_losses = 8\ncycle ="));
        let mut random = Random(5);
        world.set_filter(
            "net",
            move |_| if random.below(10) == 0 { Fate::Vanish } else { Fate::Arrive },
        );
        let mut sent = Vec::new();
        for value in 1..=50 {
            world.gateway.write("net.a.set", Integer(value));
            world.run_for(ms(10));
        }
        world.run_for(ms(200));
        // The segments for `a` by their numbers, each with the value in its PDO.
        for (kind, id, body) in world.capture("net").iter().flat_map(|it| packets(&it.bytes)) {
            assert!(kind == 3 || (kind, id) == (2, 0), "{kind} {id:X} is on the cyclic channel");
            if (kind, id) == (3, 0x100) && body[15..].starts_with(&[0x40, 1, 2]) {
                sent.push((u32::from_le_bytes(body[3..7].try_into().unwrap()), body[18]));
            }
        }
        sent.sort();
        let mut values: Vec<u8> = sent.iter().map(|it| it.1).filter(|it| *it > 0).collect();
        values.dedup();
        assert_eq!(values, (1..=50).collect::<Vec<u8>>(), "{role}");
        assert_eq!(world.gateway.value("net.a.get"), Integer(50));
        assert_eq!(losses(world), [0; 3]);
        assert!(figure(world, "net", "type22_retransmissions_total")[0] > 0.0);
    }
}

#[test]
fn a_value_that_was_held_up_on_the_message_channel_never_arrives_marked_good() {
    let world = &mut running(&on_messages("rtfn-controller", ""));
    let is_for_a = |frame: &[u8]| packets(frame).iter().any(|it| (it.0, it.1) == (3, 0x100));
    lose_next(world, "net", usize::MAX, is_for_a);
    world.gateway.write("net.a.set", Integer(5));
    world.run_for(ms(30));
    world.gateway.write("net.a.set", Integer(6));
    assert!(world.run_until(ms(300), |world| !world.peers.is_good("net-a.a.set")).is_some());
    assert_eq!(losses(world), [1, 0, 0]);
    world.clear_filter("net");
    assert!(world.run_until(ms(3000), |world| world.peers.is_good("net-a.a.set")).is_some());
    assert_eq!(world.peers.value("net-a.a.set"), Integer(6));
}

#[test]
fn long_transfers_do_not_hold_up_process_data_on_the_message_channel() {
    let listed = "[[requests]]\nfrom = \"net.file\"\nto = \"net.b.2500/0\"\ntype = \"bytes\"\nwritable = true";
    for role in ["root-device", "rtfn-controller"] {
        let world = &mut running(&(on_messages(role, "") + listed));
        let data = vec![7; 150_000];
        assert_eq!(write(world, "net-a", "2000/0", &data), Ok(()));
        assert!(read(world, "net-c", "2000/0") == Ok(data));
        assert_eq!(losses(world), [0; 3]);
        assert_eq!(world.gateway.stats("net").drops.of(DropReason::QueueFull), 0);
    }
}

#[test]
fn scheduled_messages_wait_for_the_cycle_and_immediate_ones_do_not() {
    let listed = "[[requests]]\nfrom = \"net.x\"\nto = \"net.b.2100/0\"\ntype = \"u16\"";
    for (messages, waits) in [("scheduled", true), ("immediate", false)] {
        let toml = three_nodes("rtfn-controller", &format!("messages = \"{messages}\""), "");
        let world = &mut running(&(toml.replace("1ms", "20ms") + listed));
        world.run_for(ms(7));
        world.clear_captures();
        let answer = world.peers.request("net-a", request("2000/0", Operation::Read));
        world.run_for(ms(120));
        assert_eq!(answer.try_recv(), Ok(Ok(vec![0, 0x21])));
        let segments = world.capture("net").iter().filter(|it| packets(&it.bytes)[0].0 == 3);
        let phases: Vec<u64> = segments.map(|it| it.time.as_nanos() % 20_000_000).collect();
        assert!(phases.len() >= 4 && phases.iter().all(|it| (*it < 50_000) == waits), "{phases:?}");
    }
}

#[test]
fn the_root_keeps_its_cycle_by_the_device_that_has_the_master_clock() {
    // 80 ppm make 80 µs in 1,000 cycles.
    for (keys, gained) in [("", 0), ("master_clock = \"b\"", 80)] {
        let mut world =
            World::new(&three_nodes("root-device", keys, "transmission = \"synchronised\""));
        world.peers.oscillator = drifting();
        world.run_until_ready();
        world.clear_captures();
        world.run_for(ms(1002));
        let sent = world
            .capture("net")
            .iter()
            .filter(|it| it.from == Side::Gateway && is_cyclic(&it.bytes));
        let starts: Vec<_> = sent.map(|frame| frame.time).collect();
        let expected = ms(1000) - Duration::from_micros(gained);
        assert!((starts[1000] - starts[0]).abs_diff(expected) < Duration::from_micros(1));
        assert_loops_back(&mut world, &["a", "b", "c"], 3);

        // Without it the root's own clock goes on, and no cycle is missed.
        power(&mut world, "net-b", false);
        world.run_for(ms(50));
        assert_loops_back(&mut world, &["a"], 4);
        assert_eq!(world.gateway.stats("net").missed_cycles, 0);
    }
}
