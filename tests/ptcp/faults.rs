//! Frames that are lost, repeated or damaged, and links and masters that fail.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::ptcp::{Body, Message};
use cyclegate::unstable::sim::{Captured, Fate, Side, Wire};

use crate::line::*;

fn synchronised(stations: &[&str]) -> Line {
    let mut line = Line::new(stations);
    line.synchronise();
    line.world.run_for(SECOND);
    line
}

#[test]
fn a_silent_master_is_held_over_after_two_intervals_and_lost_after_six() {
    let mut line = synchronised(&[MASTER, SLAVE]);
    line.world.clear_captures();
    line.world.run_until(SECOND, |world| world.capture("l1").iter().any(is_sync));
    line.world.run_for(MS);
    line.set_powered(0, false);
    for (millis, state) in
        [(58, "synchronised"), (4, "holdover"), (116, "holdover"), (4, "no_master")]
    {
        line.world.run_for(millis * MS);
        assert_eq!(line.states()[1], state);
        assert_eq!(line.time(1).is_some(), state != "no_master");
    }
    assert_eq!((line.losses(1), line.status(1).ready), (1.0, false));
    line.set_powered(0, true);
    assert!(line.synchronise() < SECOND);
}

#[test]
fn a_link_that_goes_down_loses_its_delay_and_is_measured_anew() {
    let mut line = synchronised(&[MASTER, SLAVE, SLAVE]);
    line.world.set_plugged("l1", false);
    line.world.run_for(200 * MS);
    assert_eq!(line.figure(1, "sync_line_delay_seconds", Some(1)), None);
    assert_eq!(line.states(), ["master", "no_master", "no_master"]);

    let longer = Wire { delay: 9 * US, megabits: Some(100) };
    line.world.set_wire("l1", longer);
    line.world.set_plugged("l1", true);
    assert!(line.synchronise() < 600 * MS);
    assert!(line.worst_error(0, 2, SECOND) < US / 10);
}

#[test]
fn lost_frames_cost_no_accuracy() {
    let mut line = synchronised(&[MASTER, SLAVE, ONE_STEP_SLAVE, SLAVE]);
    for (link, seed) in [("l1", 1), ("l2", 2), ("l3", 3)] {
        let mut dice = Dice(seed);
        line.world.set_filter(
            link,
            move |_| if dice.below(20) == 0 { Fate::Vanish } else { Fate::Arrive },
        );
    }
    assert!(line.worst_error(0, 3, 10 * SECOND) < US / 10);
}

#[test]
fn repeated_frames_are_counted_and_go_no_further() {
    let mut line = synchronised(&[MASTER, SLAVE, SLAVE]);
    line.world.clear_captures();
    let mut repeated = 0;
    for _ in 0..100 {
        assert!(line.worst_error(0, 2, 7 * MS) < US / 10);
        let is_masters = |frame: &&Captured| {
            let body = message(frame).map(|message| message.body);
            matches!(body, Some(Body::Sync(_) | Body::FollowUp { .. }))
        };
        for frame in line.world.take_capture("l1").iter().filter(is_masters) {
            line.world.inject("l1", Side::Gateway, &frame.bytes);
            repeated += 1;
        }
        line.world.take_capture("l1");
    }
    line.world.run_for(MS);
    assert!(repeated > 40);
    assert_eq!((line.drops(1, DropReason::Stale), line.drops(2, DropReason::Stale)), (repeated, 0));
}

#[test]
fn a_jump_of_the_masters_time_is_reported_and_then_followed() {
    let mut line = synchronised(&[MASTER, SLAVE]);
    line.world.set_filter("l1", |frame| {
        if let Some(mut message @ Message { body: Body::Sync(mut sync), .. }) = message(frame) {
            sync.origin += 50_000;
            message.body = Body::Sync(sync);
            message.write(&mut frame.bytes);
        }
        Fate::Arrive
    });
    assert!(line.worst_error(0, 1, 50 * MS) < US / 10);
    line.world.run_for(80 * MS);
    assert_eq!((line.time(1), line.losses(1)), (None, 1.0));
    assert!(line.synchronise() < 200 * MS);
    assert!((line.time(1).unwrap() - line.time(0).unwrap()).abs_diff(50_000) < 100);
}

#[test]
fn now_and_then_a_damaged_frame_never_moves_the_clock() {
    let mut line = synchronised(&[MASTER, SLAVE, ONE_STEP_SLAVE]);
    let mut dice = Dice(5);
    line.world.set_filter("l1", move |frame| {
        if message(frame).is_some() && dice.below(12) == 0 {
            let at = dice.below(frame.bytes.len() as u64) as usize;
            frame.bytes[at] ^= 1 << dice.below(8);
        }
        Fate::Arrive
    });
    assert!(line.worst_error(0, 2, 20 * SECOND) < US);
}

#[test]
fn no_frame_does_lasting_harm() {
    let mut line = synchronised(&[MASTER, SLAVE, ONE_STEP_SLAVE, BACKUP]);
    for (link, seed) in [("l1", 1), ("l2", 2), ("l3", 3)] {
        let mut dice = Dice(seed);
        line.world.set_filter(link, move |frame| {
            let len = frame.bytes.len() as u64;
            let at = dice.below(len) as usize;
            match dice.below(8) {
                _ if message(frame).is_none() => {}
                0 => frame.bytes.truncate(at),
                1 => frame.bytes.iter_mut().skip(at).take(6).for_each(|octet| *octet = 0xFF),
                2 => frame.bytes[at] = dice.below(256) as u8,
                _ => {}
            }
            Fate::Arrive
        });
    }
    line.world.run_for(20 * SECOND);
    assert!(line.drops(1, DropReason::Truncated) > 0 && line.drops(1, DropReason::Malformed) > 0);
    ["l1", "l2", "l3"].into_iter().for_each(|link| line.world.clear_filter(link));
    line.world.run_for(10 * SECOND);
    assert_eq!(line.states().iter().filter(|state| *state == "master").count(), 1);
    assert!(line.worst_error(0, 3, SECOND) < US / 10);
}

#[test]
fn a_flood_of_delay_requests_does_not_disturb_the_relay() {
    let mut line = synchronised(&[MASTER, SLAVE, SLAVE]);
    let is_request = |frame: &&Captured| {
        frame.from == Line::side(2)
            && matches!(message(frame), Some(Message { body: Body::DelayRequest { .. }, .. }))
    };
    let request = line.world.capture("l2").iter().find(is_request).unwrap().bytes.clone();
    for _ in 0..50 {
        (0..40).for_each(|_| line.world.inject("l2", Line::side(2), &request));
        assert!(line.worst_error(0, 2, 7 * MS) < US / 10);
    }
}
