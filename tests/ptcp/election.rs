//! Several masters.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::ptcp::{Body, Message};
use cyclegate::unstable::sim::Fate;

use crate::line::*;

const DOMAIN: &str = r#"domain = "00000000-1111-2222-3333-444444444444""#;

#[test]
fn the_primary_wins_and_then_the_lower_address() {
    for (stations, winner) in [([BACKUP, SLAVE, MASTER], 2), ([MASTER, SLAVE, MASTER], 0)] {
        let mut line = Line::new(&stations);
        line.world.run_for(2 * SECOND);
        let mut expected = ["synchronised"; 3];
        expected[winner] = "master";
        assert_eq!(line.states(), expected);
        assert!(line.worst_error(winner, 2 - winner, SECOND) < US / 10);
    }
}

#[test]
fn a_master_announces_itself_until_its_start_up_is_over() {
    let mut line = Line::new(&[MASTER, SLAVE]);
    line.world.run_for(12 * SECOND);
    let (mut announces, mut active_syncs) = (0, 0);
    for Message { body, .. } in line.world.capture("l1").iter().filter_map(message) {
        match body {
            Body::Announce { .. } => announces += 1,
            Body::Sync(sync) => active_syncs += u32::from(sync.quality.active),
            _ => {}
        }
    }
    assert_eq!((announces, active_syncs), (100, 50));
}

/// Checks that a station's time never stops, and keeps its pace to within a tenth of a microsecond.
fn runs_smoothly(line: &mut Line, station: usize, steps: u32) {
    let mut last = line.time(station).unwrap();
    for _ in 0..steps {
        line.world.run_for(10 * MS);
        let time = line.time(station).unwrap_or_else(|| panic!("{:?}", line.states()));
        // The first master's clock is 100 ppm fast.
        assert!((time - last).abs_diff(10_001_000) < 100, "a step of {}", time - last);
        last = time;
    }
}

#[test]
fn a_second_master_takes_over_without_a_jump_and_stays_when_the_first_returns() {
    let mut line = Line::new(&[MASTER, SLAVE, SLAVE, BACKUP, SLAVE]);
    line.world.run_for(3 * SECOND);
    line.synchronise();
    let losses = [1, 2, 4].map(|station| line.losses(station));
    line.set_powered(0, false);
    runs_smoothly(&mut line, 1, 10);
    assert_eq!(line.states()[3], "master");
    runs_smoothly(&mut line, 1, 100);
    assert!(line.worst_error(3, 1, SECOND) < US / 10);

    line.set_powered(0, true);
    runs_smoothly(&mut line, 4, 200);
    assert_eq!(
        line.states(),
        ["synchronised", "synchronised", "synchronised", "master", "synchronised"]
    );
    assert_eq!([1, 2, 4].map(|station| line.losses(station)), losses);
}

#[test]
fn a_better_master_that_comes_during_start_up_adopts_the_running_time() {
    let mut line = Line::new(&[BACKUP, SLAVE, SLAVE, MASTER]);
    line.set_powered(3, false);
    line.world.run_for(2 * SECOND);
    line.set_powered(3, true);
    runs_smoothly(&mut line, 1, 200);
    assert_eq!(line.states(), ["synchronised", "synchronised", "synchronised", "master"]);
}

#[test]
fn of_two_masters_that_took_over_together_one_gives_way() {
    let mut line = Line::new(&[BACKUP, SLAVE, MASTER, SLAVE, BACKUP]);
    line.world.run_for(3 * SECOND);
    // The master falls silent, but still relays the Announce frames of the others.
    for link in ["l2", "l3"] {
        line.world.set_filter(link, |frame| match frame.from == Line::side(2) && is_sync(frame) {
            true => Fate::Vanish,
            false => Fate::Arrive,
        });
    }
    line.world.run_for(120 * MS);
    ["l2", "l3"].into_iter().for_each(|link| line.world.clear_filter(link));
    line.world.run_for(2 * SECOND);
    assert_eq!(line.states().iter().filter(|state| *state == "master").count(), 1);
    assert!(line.worst_error(0, 4, SECOND) < US / 10);
}

#[test]
fn sync_of_another_domain_is_neither_followed_nor_relayed() {
    let mut line = Line::new(&[MASTER, DOMAIN, SLAVE]);
    line.world.run_for(2 * SECOND);
    assert_eq!(line.states(), ["master", "no_master", "no_master"]);
    assert!(line.drops(1, DropReason::WrongDomain) >= 50);
    assert!(!line.world.capture("l2").iter().any(is_sync));
    assert!(!line.status(1).ready);
}

#[test]
fn a_slave_without_a_domain_stays_with_the_first_until_it_is_lost() {
    let mut line = Line::new(&[MASTER, SLAVE, &format!("{MASTER}, {DOMAIN}")]);
    line.set_powered(2, false);
    line.world.run_for(SECOND);
    line.set_powered(2, true);
    assert!(line.worst_error(0, 1, 2 * SECOND) < US / 10);
    assert_eq!(line.states(), ["master", "synchronised", "master"]);

    line.set_powered(0, false);
    line.world.run_for(SECOND);
    assert!(line.worst_error(2, 1, SECOND) < US / 10);
    assert!(DOMAIN.contains(&line.status(1).details["sync_domain"]));
    assert_eq!(line.losses(1), 1.0);
}
