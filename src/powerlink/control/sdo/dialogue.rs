//! A session with its timers, and with the requests of other networks that wait for it.

use std::collections::VecDeque;
use std::time::Duration;

use super::session::{Event, Session, WriteLimit};
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::net::DropReason;
use crate::powerlink::wire::sdo::Sdo;
use crate::role::ControlContext;
use crate::service::{Cause, Failure, Operation, Outcome, Request, Ticket};
use crate::time::Instant;

/// A frame and its answer take three cycles while the asynchronous slot is free.
const CYCLES_BEFORE_RETRY: u32 = 6;
const SHORTEST_RETRY: Duration = Duration::from_millis(10);
/// The wait doubles this often, in case the slot is busy and nothing was lost.
const MOST_DOUBLINGS: u32 = 5;
const MOST_UNANSWERED: u32 = 16;

pub struct Dialogue {
    session: Session,
    waiting: VecDeque<(Ticket, Request)>,
    /// Ours, which the session works on.
    calling: Option<Ticket>,
    /// The peer's, which another network works on.
    relayed: Option<Ticket>,
    retry_interval: Duration,
    retry_at: Instant,
    /// Since a transfer last moved on.
    retries: u32,
    /// Since the peer was last heard.
    unanswered: u32,
}

impl Dialogue {
    pub fn new(cycle: Duration) -> Self {
        Self {
            session: Session::default(),
            waiting: VecDeque::new(),
            calling: None,
            relayed: None,
            retry_interval: SHORTEST_RETRY.max(cycle * CYCLES_BEFORE_RETRY),
            retry_at: Instant::NEVER,
            retries: 0,
            unanswered: 0,
        }
    }

    pub fn is_calling(&self) -> bool {
        self.calling.is_some()
    }

    pub fn served_octets(&self) -> usize {
        self.session.served_octets()
    }

    pub fn request(&mut self, ticket: Ticket, request: Request) {
        self.waiting.push_back((ticket, request));
    }

    pub fn cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        self.waiting.retain(|(waiting, _)| *waiting != ticket);
        if self.calling.take_if(|calling| *calling == ticket).is_some() {
            let events = self.session.cancel();
            self.take_events(events, cx);
        }
    }

    /// The peer is gone, and knows nothing of the connection when it returns.
    pub fn reset(&mut self, cx: &mut ControlContext<'_>) {
        let waiting = self.waiting.drain(..).map(|(ticket, _)| ticket);
        for ticket in self.calling.take().into_iter().chain(waiting) {
            cx.answer(ticket, Err(Cause::Unreachable.into()));
        }
        self.relayed.take().into_iter().for_each(|ticket| cx.abandon(ticket));
        (self.session, self.retries, self.unanswered) = Default::default();
    }

    /// Gives the peer's request, if that is whole now, to be responded to or relayed.
    pub fn on_frame(
        &mut self,
        sdo: &Sdo<'_>,
        limit: WriteLimit<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<Option<(ObjectAddress, Operation)>, DropReason> {
        let events = self.session.on_frame(sdo, limit)?;
        self.unanswered = 0;
        Ok(self.take_events(events, cx))
    }

    fn take_events(
        &mut self,
        events: Vec<Event>,
        cx: &mut ControlContext<'_>,
    ) -> Option<(ObjectAddress, Operation)> {
        let mut asked = None;
        for event in events {
            match event {
                Event::Advanced => {
                    (self.retries, self.retry_at) = (0, cx.now + self.retry_interval);
                    if let Some(ticket) = self.calling {
                        cx.progress(ticket, self.session.answer_size());
                    }
                }
                Event::Answered(answer) => self.finish(answer.map_err(Failure::from), cx),
                Event::Broken => self.finish(Err(Cause::Unreachable.into()), cx),
                Event::Asked(address, operation) => asked = Some((address, operation)),
                Event::Withdrawn => self.relayed.take().into_iter().for_each(|it| cx.abandon(it)),
            }
        }
        asked
    }

    fn finish(&mut self, outcome: Outcome, cx: &mut ControlContext<'_>) {
        if let Some(ticket) = self.calling.take() {
            cx.answer(ticket, outcome);
        }
    }

    pub fn relay(&mut self, request: Request, cx: &mut ControlContext<'_>) {
        self.relayed = Some(cx.ask(request));
    }

    pub fn has_relayed(&self, ticket: Ticket) -> bool {
        self.relayed == Some(ticket)
    }

    pub fn respond(&mut self, answer: Result<Vec<u8>, AbortCode>) {
        self.relayed = None;
        self.session.respond(answer);
    }

    /// Repeats what went unanswered, and gives the connection up in the end.
    pub fn keep_time(&mut self, cx: &mut ControlContext<'_>) {
        if !self.session.is_waiting() || cx.now < self.retry_at {
            return;
        }
        self.retry_at = Instant::NEVER;
        (self.retries, self.unanswered) = (self.retries.saturating_add(1), self.unanswered + 1);
        if self.unanswered <= MOST_UNANSWERED {
            return self.session.retry();
        }
        (self.retries, self.unanswered) = (0, 0);
        self.finish(Err(Cause::Timeout.into()), cx);
        let events = self.session.close();
        self.take_events(events, cx);
    }

    /// The SDO part of the frame that is due.
    pub fn next_frame(&mut self, now: Instant) -> Option<Vec<u8>> {
        if self.calling.is_none()
            && let Some((ticket, request)) = self.waiting.pop_front()
        {
            (self.calling, self.retries) = (Some(ticket), 0);
            self.session.call(request.address.object(), &request.operation);
        }
        let frame = self.session.next_frame()?;
        self.retry_at = now + self.retry_interval * (1 << self.retries.min(MOST_DOUBLINGS));
        Some(frame)
    }
}
