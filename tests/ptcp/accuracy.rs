//! How close a slave's time is to its master's.

use std::time::Duration;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::ptcp::{Body, Message};
use cyclegate::unstable::sim::{Fate, Side, World};

use crate::line::*;

fn behind_twenty_relays(master: &str, relays: [&str; 2]) {
    let stations: Vec<&str> =
        [master].into_iter().chain(relays.into_iter().cycle().take(21)).collect();
    let mut line = Line::new(&stations);
    let took = line.synchronise();
    let mut worst = line.worst_error(0, 21, SECOND);
    // Sync frames now wait for milliseconds, by clocks that are 200 ppm from the master's.
    for relay in (1..=20).cycle().take(40) {
        line.world.stall(Line::side(relay), 20 * MS);
        worst = worst.max(line.worst_error(0, 21, 25 * MS));
    }
    println!("locked after {took:?}, then within {worst:?}");
    assert!(took < 7 * SECOND && worst < US / 20, "{took:?}, {worst:?}");
    assert!((1..=21).all(|station| line.losses(station) == 0.0));
}

#[test]
fn a_slave_behind_twenty_two_step_relays_stays_within_a_microsecond() {
    behind_twenty_relays(MASTER, [SLAVE; 2]);
}

#[test]
fn a_slave_behind_twenty_one_step_relays_stays_within_a_microsecond() {
    behind_twenty_relays(ONE_STEP_MASTER, [ONE_STEP_SLAVE; 2]);
}

#[test]
fn a_slave_behind_twenty_mixed_relays_stays_within_a_microsecond() {
    behind_twenty_relays(ONE_STEP_MASTER, [ONE_STEP_SLAVE, SLAVE]);
}

#[test]
fn the_example_locks_between_its_peers_and_says_so() {
    let mut world = World::new(include_str!("../../examples/profinet-relay.toml"));
    world.gateway.oscillator = oscillator(1);
    world.run_for(1500 * MS);
    let status = world.gateway.status("line");
    assert!(status.ready && world.peers.is_ready(), "{status:?}");
    assert_eq!(status.details["sync"], "synchronised");
    assert_eq!(status.details["sync_master"], world.peers.mac("line").to_string());
    assert_eq!(status.details["sync_domain"], world.peers.status("line").details["sync_domain"]);
    let near = |name, port, wanted: f64, margin| {
        let value = figure(&status, name, port).unwrap();
        assert!((value - wanted).abs() <= margin, "{name} is {value}");
    };
    near("sync_locked", None, 1.0, 0.0);
    near("sync_offset_seconds", None, 0.0, 20e-9);
    near("sync_rate_ratio", None, 1.0001, 0.1e-6);
    near("sync_line_delay_seconds", Some(1), 5e-6, 10e-9);
    near("sync_line_delay_seconds", Some(2), 5e-6, 10e-9);
    near("sync_residence_seconds", Some(2), 0.0, 10e-9);

    world.stall(Side::Gateway, 31 * MS);
    world.run_for(33 * MS);
    let residence = figure(&world.gateway.status("line"), "sync_residence_seconds", Some(2));
    assert!(residence.unwrap() >= 1e-3);
}

/// The delays in the Sync and the FollowUp that were last sent on a link.
fn delays(line: &Line, link: &str) -> (u64, Option<i32>) {
    let mut last = (0, None);
    for Message { body, .. } in line.world.capture(link).iter().filter_map(message) {
        match body {
            Body::Sync(sync) => last = (sync.delay, None),
            Body::FollowUp { correction, .. } => last.1 = Some(correction),
            _ => {}
        }
    }
    last
}

#[test]
fn each_kind_of_relay_puts_line_delay_and_residence_time_where_they_belong() {
    let mut line =
        Line::new(&[ONE_STEP_MASTER, ONE_STEP_SLAVE, SLAVE, ONE_STEP_SLAVE, SLAVE, SLAVE]);
    line.synchronise();
    line.world.run_for(SECOND);
    line.world.clear_captures();
    line.world.run_until(SECOND, |world| world.capture("l1").iter().any(is_sync));
    line.world.run_for(MS);
    // A relay has a Sync once its 90 octets and their overhead have arrived.
    let (cable, residence) = (530, 9120);
    let expected = [
        ("l1", 0, None),
        ("l2", cable + residence, None),
        ("l3", 2 * cable + residence, Some(residence)),
        ("l4", 3 * cable + 2 * residence, Some(residence)),
        ("l5", 4 * cable + 2 * residence, Some(2 * residence)),
    ];
    for (link, in_sync, in_follow_up) in expected {
        let (delay, correction) = delays(&line, link);
        assert!(delay.abs_diff(in_sync) < 40, "{link}: {delay}");
        assert_eq!(correction.is_some(), in_follow_up.is_some(), "{link}");
        assert!(
            (correction.unwrap_or(0) as u64).abs_diff(in_follow_up.unwrap_or(0)) < 40,
            "{link}"
        );
    }
}

#[test]
fn a_ring_neither_circulates_sync_frames_nor_loses_the_time_when_it_is_cut() {
    let mut line = Line::ring(&[MASTER, SLAVE, ONE_STEP_SLAVE, SLAVE, SLAVE]);
    line.synchronise();
    line.world.clear_captures();
    assert!(line.worst_error(0, 2, 900 * MS) < US / 10);
    for link in ["l0", "l1", "l2", "l3", "l4"] {
        let syncs = line.world.capture(link).iter().filter(|frame| is_sync(frame)).count();
        assert!((30..=62).contains(&syncs), "{syncs} on {link}");
    }
    assert!(line.drops(2, DropReason::Stale) >= 30);

    // Station 1 now gets the time the long way round.
    line.world.set_plugged("l1", false);
    assert!(line.worst_error(0, 1, SECOND) < US / 10);
    line.world.set_plugged("l1", true);
    assert!(line.worst_error(0, 1, SECOND) < US / 10);
}

/// Tens of microseconds, and one frame in twenty some milliseconds.
fn delay_like_software(line: &mut Line, link: &str, seed: u64) {
    let mut dice = Dice(seed);
    line.world.set_filter(link, move |_| {
        let stall = if dice.below(20) == 0 { dice.below(5_000_000) } else { 0 };
        Fate::ArriveLate(Duration::from_nanos(5000 + dice.below(40_000) + stall))
    });
}

#[test]
fn with_the_errors_of_software_stamps_a_wide_window_locks_and_holds() {
    for seed in 0..3 {
        let wide = r#"window = "250us""#;
        let mut line = Line::new(&[MASTER, wide, wide]);
        delay_like_software(&mut line, "l1", seed);
        delay_like_software(&mut line, "l2", seed + 100);
        assert!(line.synchronise() < 2 * SECOND);
        line.world.run_for(SECOND);
        let worst = line.worst_error(0, 2, 10 * SECOND);
        println!("within {worst:?}");
        assert!(worst < 50 * US, "{worst:?}");
    }
}

#[test]
fn with_the_errors_of_software_stamps_a_narrow_window_claims_no_lock() {
    let mut line = Line::new(&[MASTER, SLAVE]);
    delay_like_software(&mut line, "l1", 7);
    let locked = (0..100).filter(|_| {
        line.world.run_for(30 * MS);
        line.time(1).is_some()
    });
    assert_eq!(locked.count(), 0);
    assert_eq!(line.states()[1], "locking");
}

#[test]
fn a_clock_that_locked_to_delayed_frames_is_put_right_by_prompt_ones() {
    let mut line = Line::new(&[ONE_STEP_MASTER, r#"window = "1ms""#]);
    for one_prompt_in in [u32::MAX, 2] {
        let mut syncs = 0;
        line.world.set_filter("l1", move |frame| {
            syncs += u32::from(is_sync(frame));
            let is_late = is_sync(frame) && !syncs.is_multiple_of(one_prompt_in);
            Fate::ArriveLate(3 * MS * u32::from(is_late))
        });
        line.world.run_for(2 * SECOND);
        assert_eq!(line.worst_error(0, 1, SECOND) < US, one_prompt_in == 2);
    }
}
