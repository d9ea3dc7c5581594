//! The measurement of a link, against a neighbour that the test plays.

use std::time::Duration;

use cyclegate::unstable::net::MacAddress;
use cyclegate::unstable::profinet::wire::ptcp::{Body, DelayResponse, Message};
use cyclegate::unstable::sim::{Captured, Side, World};

use crate::line::*;

const NEIGHBOUR: MacAddress = MacAddress([2, 0, 0, 0, 9, 1]);
/// Long enough that the neighbour's clock, which is 150 ppm fast, gains 7.5 µs meanwhile.
const TURNAROUND: Duration = Duration::from_millis(50);

fn is_request(frame: &Captured) -> bool {
    matches!(message(frame), Some(Message { body: Body::DelayRequest { .. }, .. }))
}

fn by_neighbours_clock(duration: Duration) -> u32 {
    (duration.as_nanos() * 1_000_150 / 1_000_000) as u32
}

struct Link(World);

impl Link {
    fn new() -> Self {
        Self(World::without_peers(&relay([0, 1], SLAVE)))
    }

    /// Waits for a request, and answers it as each of `senders`.
    fn answer(&mut self, senders: &[MacAddress], change: impl Fn(&mut DelayResponse)) {
        let world = &mut self.0;
        world.clear_captures();
        world.run_until(10 * SECOND, |world| world.capture("l0").iter().any(is_request)).unwrap();
        let request = world.capture("l0").iter().find(|frame| is_request(frame)).unwrap().clone();
        let Message { sender: requester, sequence, .. } = message(&request).unwrap();
        world.run_for(5 * US + TURNAROUND);
        let mut response = DelayResponse {
            requester,
            request_arrival: by_neighbours_clock(Duration::from_nanos(request.time.as_nanos())),
            turnaround: by_neighbours_clock(TURNAROUND),
            receive_delay: 0,
            transmit_delay: 0,
            follow_up: false,
        };
        change(&mut response);
        for &sender in senders {
            let mut bytes = [0; 80];
            Message { sender, sequence, body: Body::DelayResponse(response) }.write(&mut bytes);
            world.inject("l0", Side::Peers, &bytes);
        }
        world.run_for(2 * MS);
    }

    fn delay(&self) -> Option<u64> {
        let seconds = figure(&self.0.gateway.status("line"), "sync_line_delay_seconds", Some(1))?;
        Some((seconds * 1e9).round() as u64)
    }
}

#[test]
fn the_neighbours_rate_and_port_delays_are_taken_into_account() {
    let mut link = Link::new();
    // These span a pause, in which the neighbour's stamp wraps.
    for round in 0..9 {
        link.answer(&[NEIGHBOUR], |it| (it.receive_delay, it.transmit_delay) = (300, 100));
        assert!(round == 0 || link.delay().unwrap().abs_diff(4900) <= 2, "{:?}", link.delay());
    }
}

#[test]
fn a_neighbour_that_cannot_measure_gets_a_token_delay() {
    let mut link = Link::new();
    link.answer(&[NEIGHBOUR], |response| response.turnaround = 0);
    assert_eq!(link.delay(), Some(1));
}

#[test]
fn a_repeated_answer_is_harmless_but_two_neighbours_betray_a_plain_switch() {
    let mut link = Link::new();
    link.answer(&[NEIGHBOUR, NEIGHBOUR], |_| {});
    assert!(link.delay().is_some());
    link.answer(&[NEIGHBOUR, MacAddress([2, 0, 0, 0, 9, 2])], |_| {});
    assert_eq!(link.delay(), None);
}

#[test]
fn the_fourth_unanswered_request_ends_the_delay() {
    let mut link = Link::new();
    link.answer(&[NEIGHBOUR], |_| {});
    for _ in 0..4 {
        link.answer(&[NEIGHBOUR], |response| response.requester = NEIGHBOUR);
        assert!(link.delay().is_some());
    }
    link.0.run_for(200 * MS);
    assert_eq!(link.delay(), None);
}

#[test]
fn requests_come_in_bursts_with_pauses() {
    let mut line = Line::new(&[SLAVE, SLAVE]);
    line.world.run_for(11 * SECOND);
    let requests =
        line.world.capture("l1").iter().filter(|it| it.from == Side::Gateway && is_request(it));
    let tenths: Vec<u64> =
        requests.map(|frame| (frame.time.as_nanos() + 5_000_000) / 100_000_000).collect();
    assert_eq!(tenths, [0, 2, 4, 6, 8, 10, 12, 94, 96, 98, 100, 102]);
}
