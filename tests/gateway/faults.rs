use std::time::Duration;

use cyclegate::Value::{Bool, Integer};
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Fate, LINK_DELAY, Side, World};
use cyclegate::unstable::time::Instant;

use crate::configs::{self, EXAMPLE, route};
use crate::wire::{MS, cyclic_data, is_pres, preq, sent_by};

const RECOVERY: Duration = Duration::from_secs(10);
const IO_CYCLE: Duration = Duration::from_millis(10);
const COILS: &str = "io.valves.6200/1";

/// The example, with 0x5A going round.
fn running(toml: &str) -> World {
    let mut world = World::new(toml);
    world.run_until_ready();
    expect_round_trip(&mut world, 0x5A);
    world
}

fn expect_round_trip(world: &mut World, value: u8) {
    world.peers.write("plc.coils", Integer(value.into()));
    let back = |world: &World| {
        world.peers.value("plc.sensors") == Integer(value.into())
            && world.peers.is_good("plc.sensors")
    };
    assert!(world.run_until(RECOVERY, back).is_some(), "{value} never came back");
}

fn last_input_frame(world: &World) -> (Instant, Vec<u8>) {
    let mut frames = sent_by(world, "plc", Side::Gateway).rev();
    frames.find_map(|frame| Some((frame.time, cyclic_data(frame)?.to_vec()))).unwrap()
}

fn coils_cleared(world: &World) -> bool {
    world.peers.value(COILS) == Integer(0)
}

#[test]
fn a_silent_node_gives_the_plc_bad_iops_and_the_fault_value_at_the_threshold() {
    for (on_fault, fault_value) in [("\"clear\"", 0), ("\"hold\"", 0x5A), ("0xEE", 0xEE)] {
        let to = "to = \"plc.sensors\"";
        let mut world = running(&EXAMPLE.replace(to, &format!("{to}\non_fault = {on_fault}")));
        let (_, good) = last_input_frame(&world);
        let at = good.windows(2).position(|field| field == [0x5A, 0x80]).unwrap();

        world.set_filter(
            "io",
            |frame| if frame.from == Side::Peers { Fate::Vanish } else { Fate::Arrive },
        );
        let last_answer =
            sent_by(&world, "io", Side::Peers).rfind(|frame| is_pres(frame)).unwrap().time;
        world.run_until(RECOVERY, |world| !world.gateway.is_good("plc.sensors")).unwrap();
        // Nine losses are tolerated. The tenth is certain when its 5 ms have run out, which count
        // from the time that the three shortest frames SoC, PReq and PRes take at 100 Mbit/s.
        let noticed = world.now();
        assert_eq!(
            noticed + LINK_DELAY - last_answer,
            10 * IO_CYCLE + 3 * Duration::from_nanos(6720) + 5 * MS
        );

        world.run_until(RECOVERY, |world| last_input_frame(world).1 != good).unwrap();
        let (sent, bad) = last_input_frame(&world);
        assert!(sent - noticed <= MS, "it was not in the next frame");
        assert_eq!((bad[at], bad[at + 1] & 0x80), (fault_value, 0), "{on_fault}");

        world.run_for(2000 * MS);
        assert!(world.gateway.status("plc").ready, "the PLC must stay connected");
        world.clear_filter("io");
        expect_round_trip(&mut world, 0x33);
    }
}

#[test]
fn a_stopped_plc_clears_the_outputs_in_the_next_request() {
    let mut world = running(EXAMPLE);
    world.peers.disturb("plc", Disturbance::StopProgram);
    world.run_until(RECOVERY, |world| !world.gateway.is_good("plc.coils")).unwrap();
    let stop_frame = sent_by(&world, "plc", Side::Peers).next_back().unwrap();
    assert_eq!(world.now() - stop_frame.time, LINK_DELAY);
    world.take_capture("io");
    assert!(world.run_until(IO_CYCLE + LINK_DELAY, coils_cleared).is_some());

    // A node ignores invalid data, so it is shown the zeros first.
    world.run_for(20 * IO_CYCLE);
    let mut requests: Vec<_> = sent_by(&world, "io", Side::Gateway).filter_map(preq).collect();
    requests.dedup();
    assert_eq!(requests, [(true, 0), (false, 0)]);

    world.peers.disturb("plc", Disturbance::RunProgram);
    expect_round_trip(&mut world, 0x33);
}

#[test]
fn a_vanished_plc_clears_the_outputs_when_its_data_hold_time_ends() {
    let mut world = running(EXAMPLE);
    world.peers.disturb("plc", Disturbance::PowerOff { peer: 0 });
    world.run_until(RECOVERY, |world| !world.gateway.is_good("plc.coils")).unwrap();
    let last =
        sent_by(&world, "plc", Side::Peers).rfind(|frame| cyclic_data(frame).is_some()).unwrap();
    // The consumer waits half a cycle longer, for a frame that ends that time a little late.
    assert_eq!(world.now() - last.time, 200 * MS + MS / 2 + LINK_DELAY);
    assert!(world.run_until(IO_CYCLE + LINK_DELAY, coils_cleared).is_some());

    world.run_for(2000 * MS);
    assert!(world.gateway.status("io").ready, "the node must stay operational");
    world.peers.disturb("plc", Disturbance::PowerOn { peer: 0 });
    expect_round_trip(&mut world, 0x33);
}

#[test]
fn one_failed_node_spoils_only_its_own_signals_and_says_so_in_a_routed_state() {
    let nodes = configs::node(1, &["u8"]) + &configs::node(2, &["u8"]);
    let mut world = World::new(
        &(configs::networks("") + &nodes + &route("io.node1.online", "plc.online1", "")),
    );
    world.run_until_ready();
    assert_eq!(world.peers.value("plc.online1"), Bool(true));
    world.peers.disturb("io", Disturbance::PowerOff { peer: 0 });
    world.peers.write("plc.out2_0", Integer(7));
    world.run_until(500 * MS, |world| {
        assert!(world.peers.is_good("plc.in2_0") && world.peers.is_good("plc.online1"));
        false
    });
    assert!(!world.peers.is_good("plc.in1_0"));
    assert_eq!(
        ["plc.in2_0", "plc.online1"].map(|name| world.peers.value(name)),
        [Integer(7), Bool(false)]
    );
}

#[test]
fn an_orderly_stop_leaves_the_fault_values_with_both_peers() {
    let mut world = running(EXAMPLE);
    world.gateway.seal();
    world.run_for(2 * IO_CYCLE);
    assert!(coils_cleared(&world) && !world.peers.is_good("plc.sensors"));
    world.gateway.shut_down();
    world.run_for(10 * IO_CYCLE);
    assert!(coils_cleared(&world) && !world.peers.status("plc").ready);
}

#[test]
fn everything_reconnects_after_a_restart_of_either_side() {
    let mut world = running(EXAMPLE);
    world.gateway.restart();
    expect_round_trip(&mut world, 1);
    world.peers.restart();
    expect_round_trip(&mut world, 2);
}

#[test]
fn a_flood_of_junk_is_counted_and_disturbs_nothing() {
    use cyclegate::unstable::net::DropReason;
    let mut world = running(EXAMPLE);
    for _ in 0..200 {
        for network in ["plc", "io"] {
            (0..100).for_each(|_| world.inject(network, Side::Peers, &[0xFF; 13]));
        }
        world.run_for(MS);
        assert!(world.peers.is_good("plc.sensors") && world.gateway.is_good("plc.coils"));
    }
    for network in ["plc", "io"] {
        assert_eq!(world.gateway.stats(network).drops.of(DropReason::Truncated), 20_000);
    }
}
