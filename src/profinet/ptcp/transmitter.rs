//! Sends one port's timed frames, and puts the time that each waited into it or its follow-up.
//!
//! A master's Sync, a relayed Sync and a delay response differ only in when their waiting began.

use super::history::{History, trusted_mean};
use crate::net::{DropReason, MacAddress};
use crate::port::Frame;
use crate::profinet::bridge::Egress;
use crate::profinet::wire::ptcp::{Body, InPlace, Message};
use crate::role::{CyclicContext, Verdict};
use crate::time::Instant;

/// Of each kind. After a stall, several frames arrive in one turn.
const IN_FLIGHT: usize = 4;
const KINDS: usize = 3;

/// Each has places of its own, so that a flood of requests displaces no Sync.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Sync,
    Request,
    Response,
}

#[derive(Clone, Copy)]
pub struct Timing {
    pub kind: Kind,
    pub sequence: u16,
    pub since: Instant,
    /// Turns local nanoseconds into those that the frame carries.
    pub rate: f64,
    pub one_step: bool,
}

impl Timing {
    pub fn waited_until(&self, time: Instant) -> f64 {
        time.as_nanos().wrapping_sub(self.since.as_nanos()).cast_signed() as f64 * self.rate
    }
}

struct Flight {
    tag: u32,
    timing: Timing,
    handed_over: Option<Instant>,
    departure: Option<Instant>,
    follow_up: Option<Frame>,
}

pub struct Transmitter {
    pub mac: MacAddress,
    flights: [[Option<Flight>; IN_FLIGHT]; KINDS],
    sent: [u32; KINDS],
    /// From handing a frame over until its stamp, which a one-step frame has to foresee.
    latencies: History<f64, 8>,
}

impl Transmitter {
    pub fn new(mac: MacAddress) -> Self {
        Self { mac, flights: Default::default(), sent: [0; KINDS], latencies: History::default() }
    }

    pub fn build(&self, sequence: u16, body: Body, cx: &mut CyclicContext<'_>) -> Option<Frame> {
        cx.build(|buffer, _| Message { sender: self.mac, sequence, body }.write(buffer))
    }

    pub fn send(
        &mut self,
        mut frame: Frame,
        timing: Timing,
        egress: &mut Egress,
        cx: &mut CyclicContext<'_>,
    ) {
        let (kind, count) = (timing.kind as usize, &mut self.sent[timing.kind as usize]);
        *count = count.wrapping_add(1);
        let tag = *count << 2 | kind as u32;
        let flight = Flight { tag, timing, handed_over: None, departure: None, follow_up: None };
        let displaced = self.flights[kind][*count as usize % IN_FLIGHT].replace(flight);
        if let Some(unsent) = displaced.and_then(|flight| flight.follow_up) {
            cx.dispose(unsent, Verdict::Drop(DropReason::SendFailed));
        }
        InPlace(&mut frame).set_sender(self.mac);
        egress.push_timed(frame, tag, cx);
    }

    /// Sends the follow-up of the last frame of this kind, once that frame has its stamp.
    pub fn follow_up(
        &mut self,
        mut frame: Frame,
        (kind, sequence): (Kind, u16),
        egress: &mut Egress,
        cx: &mut CyclicContext<'_>,
    ) {
        let last = &mut self.flights[kind as usize][self.sent[kind as usize] as usize % IN_FLIGHT];
        let Some(flight) = last.as_mut().filter(|flight| flight.timing.sequence == sequence) else {
            return cx.dispose(frame, Verdict::Consumed);
        };
        InPlace(&mut frame).set_sender(self.mac);
        flight.follow_up = Some(frame);
        flight.complete(egress, cx);
    }

    pub fn before_departure(&mut self, frame: &mut Frame, tag: u32, now: Instant, one_step: bool) {
        let latency = trusted_mean(&self.latencies, |latency| latency).unwrap_or(0.0);
        match self.flight(tag) {
            Some(flight) => {
                flight.handed_over = Some(now);
                if flight.timing.one_step {
                    // A response with no delay at all would say that we cannot measure.
                    let least = i64::from(flight.timing.kind == Kind::Response);
                    let waited = (flight.timing.waited_until(now) + latency).round() as i64;
                    InPlace(frame).add_delay(waited.max(least));
                }
            }
            // It was displaced while it waited, and must not pass for one that had no delay.
            None if one_step => drop(InPlace(frame).add_delay(i64::MAX)),
            None => {}
        }
    }

    /// Gives the frame that the stamp belongs to.
    pub fn on_departure(
        &mut self,
        tag: u32,
        time: Instant,
        egress: &mut Egress,
        cx: &mut CyclicContext<'_>,
    ) -> Option<Timing> {
        let flight = self.flight(tag)?;
        flight.departure = Some(time);
        flight.complete(egress, cx);
        let (timing, handed_over) = (flight.timing, flight.handed_over?);
        let latency = time.as_nanos().wrapping_sub(handed_over.as_nanos()).cast_signed();
        self.latencies.push(latency as f64);
        Some(timing)
    }

    fn flight(&mut self, tag: u32) -> Option<&mut Flight> {
        let place = &mut self.flights.get_mut(tag as usize & 3)?[(tag >> 2) as usize % IN_FLIGHT];
        place.as_mut().filter(|flight| flight.tag == tag)
    }
}

impl Flight {
    fn complete(&mut self, egress: &mut Egress, cx: &mut CyclicContext<'_>) {
        let Some(departure) = self.departure else { return };
        let Some(mut frame) = self.follow_up.take() else { return };
        let waited = self.timing.waited_until(departure).round() as i64;
        if self.timing.one_step || InPlace(&mut frame).add_delay(waited) {
            egress.push_control(frame, cx);
        } else {
            cx.dispose(frame, Verdict::Drop(DropReason::Malformed));
        }
    }
}
