//! PTCP on one link: both sides of the line delay measurement, and the sending of Sync frames.

use super::line_delay::LineDelay;
use super::transmitter::{Kind, Timing, Transmitter};
use crate::net::{DropReason, MacAddress};
use crate::port::Frame;
use crate::profinet::bridge::Egress;
use crate::profinet::wire::ptcp::{Body, DelayResponse, InPlace, Message, Sync};
use crate::role::CyclicContext;
use crate::time::Instant;

pub struct SyncPort {
    number: usize,
    is_up: bool,
    line_delay: LineDelay,
    pub transmitter: Transmitter,
    /// How many nanoseconds the last Sync that left here had spent in this station.
    pub residence: Option<f64>,
}

impl SyncPort {
    pub fn new(number: usize, mac: MacAddress) -> Self {
        let (line_delay, transmitter) = (LineDelay::default(), Transmitter::new(mac));
        Self { number, is_up: true, line_delay, transmitter, residence: None }
    }

    /// Sync frames cross a link only while this is known (Tables 151 and 152).
    pub fn line_delay(&self) -> Option<u32> {
        self.line_delay.delay()
    }

    pub fn forget(&mut self) {
        self.line_delay.reset();
        self.residence = None;
    }

    /// Takes the link's state and the stamps that have come. Returns whether there was any news.
    #[inline]
    pub fn watch(&mut self, egress: &mut Egress, cx: &mut CyclicContext<'_>) -> bool {
        let is_up = cx.link(self.number).up;
        let mut has_news = std::mem::replace(&mut self.is_up, is_up) != is_up;
        if has_news {
            self.forget();
        }
        while let Some(stamp) = cx.departure(self.number) {
            has_news = true;
            match self.transmitter.on_departure(stamp.tag, stamp.time, egress, cx) {
                Some(Timing { kind: Kind::Request, sequence, .. }) => {
                    self.line_delay.on_departure(sequence, stamp.time);
                }
                Some(timing @ Timing { kind: Kind::Sync, .. }) => {
                    self.residence = Some(timing.waited_until(stamp.time).max(0.0));
                }
                _ => {}
            }
        }
        has_news
    }

    /// Sends a delay request if one is due, and returns when the next is.
    pub fn measure(&mut self, egress: &mut Egress, cx: &mut CyclicContext<'_>) -> Instant {
        if !self.is_up {
            return Instant::NEVER;
        }
        if let Some(sequence) = self.line_delay.poll(cx.now) {
            let request = Body::DelayRequest { requester: self.transmitter.mac };
            let timing =
                Timing { kind: Kind::Request, sequence, since: cx.now, rate: 1.0, one_step: false };
            if let Some(frame) = self.transmitter.build(sequence, request, cx) {
                self.transmitter.send(frame, timing, egress, cx);
            }
        }
        self.line_delay.due()
    }

    /// Takes the answer to a request of ours.
    pub fn on_answer(&mut self, message: &Message, arrival: Instant) -> Result<(), DropReason> {
        let Message { sender, sequence, body } = *message;
        match body {
            Body::DelayResponse(response) if response.requester == self.transmitter.mac => {
                self.line_delay.on_response(sequence, sender, response, arrival)
            }
            Body::DelayFollowUp { requester, turnaround } if requester == self.transmitter.mac => {
                self.line_delay.on_follow_up(sequence, turnaround)
            }
            _ => Err(DropReason::NotForUs),
        }
    }

    /// DELAY_RSP (4.4.4.2.2). The request arrived at `timing.since`.
    pub fn respond(
        &mut self,
        requester: MacAddress,
        timing: Timing,
        egress: &mut Egress,
        cx: &mut CyclicContext<'_>,
    ) {
        let response = Body::DelayResponse(DelayResponse {
            requester,
            request_arrival: timing.since.as_nanos() as u32,
            turnaround: 0,
            receive_delay: 0,
            transmit_delay: 0,
            follow_up: !timing.one_step,
        });
        if let Some(frame) = self.transmitter.build(timing.sequence, response, cx) {
            self.transmitter.send(frame, timing, egress, cx);
            self.make_follow_up(
                Body::DelayFollowUp { requester, turnaround: 0 },
                timing,
                egress,
                cx,
            );
        }
    }

    /// Sends the frame that `sync` describes, be it our own or the one that arrived (4.4.4.1.9).
    pub fn send_sync(
        &mut self,
        mut frame: Frame,
        sync: &Sync,
        timing: Timing,
        egress: &mut Egress,
        cx: &mut CyclicContext<'_>,
    ) {
        if !timing.one_step {
            InPlace(&mut frame).promise_follow_up();
        }
        self.transmitter.send(frame, timing, egress, cx);
        if !sync.follow_up {
            let Sync { source, origin, .. } = *sync;
            self.make_follow_up(
                Body::FollowUp { source, origin, correction: 0 },
                timing,
                egress,
                cx,
            );
        }
    }

    fn make_follow_up(
        &mut self,
        body: Body,
        timing: Timing,
        egress: &mut Egress,
        cx: &mut CyclicContext<'_>,
    ) {
        if !timing.one_step
            && let Some(frame) = self.transmitter.build(timing.sequence, body, cx)
        {
            self.transmitter.follow_up(frame, (timing.kind, timing.sequence), egress, cx);
        }
    }
}
