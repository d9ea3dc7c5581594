//! Nodes that fail, say so, and return.

use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::sim::{Fate, Side};

use crate::rig::*;

#[test]
fn a_silent_node_spoils_its_routes_when_the_first_intolerable_pres_is_overdue() {
    for tolerated in [0, 1, 9] {
        let route = "[[routes]]\nfrom = \"io.a.6000/1\"\nto = \"io.b.6200/1\"\non_fault = 77";
        let mut world = running(&(two_nodes(&format!("tolerated_losses = {tolerated}")) + route));
        assert_eq!(number(&world.gateway, "io.b.6200/1"), 0);
        power(&mut world, "io", 0, false);
        world.run_until(ms(20), |world| !world.gateway.is_good("io.a.6000/1")).unwrap();

        let timeout = Duration::from_nanos(3 * 6720 + 100_000);
        assert_eq!(world.now() - world.capture("io")[0].time, CYCLE * tolerated + timeout);
        let next_preq = world.capture("io").last().unwrap();
        assert_eq!((next_preq.is_preq_to(2), next_preq.bytes[24]), (true, 77));
        let status = ["online", "a.online", "a.state", "b.online"];
        assert_eq!(status.map(|it| number(&world.gateway, &format!("io.{it}"))), [0, 0, 0, 1]);
    }
}

#[test]
fn one_lost_pres_is_tolerated_but_not_another_in_the_next_cycle_but_one() {
    for (cycles_apart, losses) in [(3, 0), (2, 1)] {
        let mut world = running(&two_nodes(""));
        for cycles in [cycles_apart, 10] {
            lose(&mut world, 1, |frame| frame.is_pres_from(1));
            world.run_for(CYCLE * cycles);
        }
        assert_eq!(peer(&world, 0).losses, losses);
    }
}

#[test]
fn a_lost_node_is_reset_at_once_and_returns_while_its_neighbour_misses_nothing() {
    let log = Log::start();
    let mut world = running(&two_nodes(""));
    world.gateway.write("io.a.6200/1", Value::Integer(5));
    for round in 1..=2 {
        power(&mut world, "io", 0, false);
        world.run_for(CYCLE * 4);
        assert_eq!(commands_to(&world, 1).last(), Some(&RESET_NODE));
        world.run_for(ms(1000));
        assert_eq!((peer(&world, 0).state, peer(&world, 0).losses), ("absent", round));
        assert_says(&last_error(&world, 0), &["node `a`", "stopped answering", "0x8243"]);

        power(&mut world, "io", 0, true);
        world.run_until(ms(300), |world| world.gateway.is_good("io.a.6000/1")).unwrap();
        world.run_for(CYCLE * 5);
        assert_eq!(number(&world.gateway, "io.a.6000/1"), 5);
        assert!(world.gateway.is_ready());
    }
    run_to_idle_time(&mut world);
    let answers = frames(&world, |frame| frame.is_pres_from(2) && frame.bytes[17] == OPERATIONAL);
    assert_eq!(answers.len(), frames(&world, |frame| frame.kind() == SOC).len());
    assert_eq!((log.lines_with("stopped answering"), log.lines_with("does not answer")), (2, 0));
}

#[test]
fn a_node_that_restarts_between_two_cycles_is_configured_again() {
    let mut world = running(&two_nodes("tolerated_losses = 9"));
    power(&mut world, "io", 0, false);
    power(&mut world, "io", 0, true);
    world.run_for(CYCLE * 2);
    assert_eq!(number(&world.gateway, "io.a.state"), 0x5D);
    assert!(!world.gateway.is_good("io.a.6000/1"));
    world.run_for(ms(500));
    assert_says(&last_error(&world, 0), &["left OPERATIONAL for PRE_OPERATIONAL_2"]);
    assert_eq!(commands_to(&world, 1), [RESET_NODE, RESET_CONFIGURATION, ENABLE_READY, START_NODE]);
    assert!(world.gateway.is_ready());
}

#[test]
fn a_node_tolerates_as_many_lost_socs_and_preqs_as_we_told_it() {
    for kind in [SOC, PREQ] {
        for (lost, stays) in [(3, true), (4, false)] {
            let mut world = running(&two_nodes("tolerated_losses = 3"));
            lose(&mut world, lost, move |it| it.kind() == kind && it.destination() != 2);
            let fell = world.run_until(ms(10), |world| {
                world.peers.status("io").peers[0].state == "pre_operational_1"
            });
            assert_eq!(fell.is_none(), stays, "{lost} frames of type {kind}");
        }
    }
}

#[test]
fn inputs_are_bad_while_rd_is_clear_or_the_layout_is_wrong() {
    let cases = [
        (18, 0x00, 0, ""),
        (20, 0x10, 3, "version 1 instead of 0"),
        (22, 0x00, 3, "0 octets instead of 1"),
    ];
    for (offset, value, wrong_layouts, words) in cases {
        let mut world = running(&two_nodes(""));
        world.set_filter("io", move |frame| {
            if frame.is_pres_from(1) {
                frame.bytes[offset] = value;
            }
            Fate::Arrive
        });
        world.run_for(CYCLE * 3);
        assert!(!world.gateway.is_good("io.a.6000/1") && !world.gateway.is_ready());
        assert_eq!(world.gateway.stats("io").drops.of(DropReason::WrongLayout), wrong_layouts);
        assert_says(&last_error(&world, 0), &[words]);

        world.clear_filter("io");
        world.run_for(CYCLE);
        assert!(world.gateway.is_good("io.a.6000/1"));
        assert_eq!(peer(&world, 0).losses, 0);
    }
}

#[test]
fn a_strangers_pres_feeds_nothing_and_keeps_nothing_alive() {
    let mut world = running(&two_nodes(""));
    world.set_filter("io", |frame| {
        if frame.is_pres_from(1) {
            frame.bytes[11] ^= 0x80;
            frame.bytes[24] = 0xEE;
        }
        Fate::Arrive
    });
    world.run_for(CYCLE * 3);
    assert_eq!(number(&world.gateway, "io.a.6000/1"), 0);
    assert!(!world.gateway.is_good("io.a.6000/1"));
    assert_eq!(world.gateway.stats("io").drops.of(DropReason::WrongSource), 2);
}

#[test]
fn a_running_node_ignores_a_strangers_outputs() {
    let mut world = running(&two_nodes(""));
    world.run_for(CYCLE);
    let mut preq = frames(&world, |frame| frame.is_preq_to(1)).remove(0).bytes;
    preq[11] ^= 0x80;
    preq[24] = 0xEE;
    world.inject("io", Side::Gateway, &preq);
    world.run_for(us(50));
    assert_eq!(number(&world.peers, "io.a.6200/1"), 0);
    assert_eq!(world.peers.stats("io").drops.of(DropReason::WrongSource), 1);
}

#[test]
fn a_nodes_news_is_fetched_acknowledged_and_logged_in_words() {
    let log = Log::start();
    let mut world = running(&two_nodes(""));
    world.set_filter("io", |frame| {
        if frame.source() == 1 {
            frame.bytes[18] |= 0x10;
        }
        if frame.is_asnd(STATUS) {
            frame.bytes[24] = 0x05;
            frame.bytes[32..36].copy_from_slice(&[0x02, 0x70, 0x64, 0x81]);
        }
        Fate::Arrive
    });
    world.run_for(CYCLE * 4);
    let preqs = frames(&world, |frame| frame.is_preq_to(1));
    assert_eq!(preqs.iter().map(|preq| preq.bytes[18] & 4).collect::<Vec<_>>(), [0, 4, 4, 4]);
    assert_eq!(frames(&world, |frame| frame.is_asnd(STATUS)).len(), 1);
    assert_eq!(log.lines_with("node `a` (ID 1) reports: too many frames arrived damaged"), 1);
    assert_eq!(log.lines_with("errors of these kinds: general, voltage"), 1);
}
