//! A session with its timers, the requests that wait for it, and the peer's request in hand.

use std::time::Duration;

use super::calls::{Calls, Wish};
use super::job::{Job, Objects, Served};
use super::session::{Event, Session};
use crate::dictionary::AbortCode;
use crate::net::DropReason;
use crate::powerlink::wire::sdo::Sdo;
use crate::role::ControlContext;
use crate::service::{Cause, Ticket};
use crate::time::Instant;

/// A frame and its answer take three turns while the asynchronous slot is free.
const TURNS_BEFORE_RETRY: u32 = 6;
const SHORTEST_RETRY: Duration = Duration::from_millis(10);
/// The wait doubles this often, in case the slot is busy and nothing was lost.
const MOST_DOUBLINGS: u32 = 5;
const MOST_UNANSWERED: u32 = 16;

#[derive(Default)]
pub struct Dialogue {
    session: Session,
    calls: Calls,
    job: Option<Job>,
    /// The job's object in hand, which another network works on.
    relayed: Option<Ticket>,
    /// How long it takes until a node is heard again.
    pub turn: Duration,
    retry_at: Instant,
    /// Since a transfer last moved on.
    retries: u32,
    /// Since the peer was last heard.
    unanswered: u32,
    pub last_heard: Instant,
}

impl Dialogue {
    /// Whether the next move is the peer's.
    pub fn is_waiting(&self) -> bool {
        self.session.is_waiting()
    }

    pub fn is_closed(&self) -> bool {
        self.session.is_closed()
    }

    pub fn has_calls(&self) -> bool {
        !self.calls.is_empty()
    }

    pub fn served_octets(&self) -> usize {
        self.session.served_octets()
    }

    pub fn request(&mut self, wish: Wish) {
        self.calls.push(wish);
    }

    pub fn cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        if self.calls.cancel(ticket) {
            self.session.cancel().into_iter().for_each(|event| self.take_event(event, cx));
        }
    }

    /// The peer is gone, and knows nothing of the connection when it returns.
    pub fn end(mut self, cx: &mut ControlContext<'_>) {
        self.calls.fail_all(Cause::Unreachable, cx);
        self.relayed.into_iter().for_each(|ticket| cx.abandon(ticket));
    }

    /// `room` is the most octets that may be gathered of a write.
    pub fn on_frame(
        &mut self,
        sdo: &Sdo<'_>,
        room: usize,
        objects: &mut dyn Objects,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let events = self.session.on_frame(sdo, &|it| objects.may_write(it).map(|()| room))?;
        (self.unanswered, self.last_heard) = (0, cx.now);
        for event in events {
            let job = match event {
                Event::Asked(object, operation) => Ok(Job::single(object, operation)),
                Event::AskedSeveral { id, octets, was_segmented } => {
                    Job::several(id, &octets, was_segmented, objects)
                }
                other => {
                    self.take_event(other, cx);
                    continue;
                }
            };
            self.job = job.map_err(|code| self.session.respond(Err(code))).ok();
            self.resume(objects, cx);
        }
        Ok(())
    }

    fn take_event(&mut self, event: Event, cx: &mut ControlContext<'_>) {
        match event {
            Event::Advanced => {
                self.retries = 0;
                self.retry_at = cx.now + self.retry_interval();
                self.calls.progress(self.session.answer_size(), cx);
            }
            Event::Answered(answer) => {
                self.calls.finish(answer, self.session.was_answer_segmented, cx);
            }
            Event::Broken => self.calls.fail_current(Cause::Unreachable, cx),
            Event::Withdrawn => {
                self.job = None;
                self.relayed.take().into_iter().for_each(|ticket| cx.abandon(ticket));
            }
            Event::Asked(..) | Event::AskedSeveral { .. } => {}
        }
    }

    /// Goes on with the peer's request, unless that waits for another network.
    pub fn resume(&mut self, objects: &mut dyn Objects, cx: &mut ControlContext<'_>) {
        let Some(job) = self.job.as_mut().filter(|_| self.relayed.is_none()) else { return };
        match job.work(objects, cx) {
            Served::Now(response) => {
                self.job = None;
                self.session.respond(response);
            }
            Served::Relayed(ticket) => self.relayed = Some(ticket),
            Served::NotYet => {}
        }
    }

    pub fn has_relayed(&self, ticket: Ticket) -> bool {
        self.relayed == Some(ticket)
    }

    pub fn take_answer(&mut self, answer: Result<Vec<u8>, AbortCode>) {
        self.relayed = None;
        if let Some(job) = &mut self.job {
            job.take_answer(answer);
        }
    }

    fn retry_interval(&self) -> Duration {
        SHORTEST_RETRY.max(self.turn * TURNS_BEFORE_RETRY) * (1 << self.retries.min(MOST_DOUBLINGS))
    }

    /// Repeats what went unanswered, and gives the connection up in the end. A whole response is
    /// repeated only if `insists`, as a client that misses it asks again.
    pub fn keep_time(&mut self, insists: bool, cx: &mut ControlContext<'_>) {
        let is_owed = self.session.is_waiting() && (insists || self.session.is_in_mid_transfer());
        if !is_owed || cx.now < self.retry_at {
            return;
        }
        self.retry_at = Instant::NEVER;
        (self.retries, self.unanswered) = (self.retries.saturating_add(1), self.unanswered + 1);
        if self.unanswered <= MOST_UNANSWERED {
            return self.session.retry();
        }
        (self.retries, self.unanswered) = (0, 0);
        self.calls.fail_current(Cause::Timeout, cx);
        self.session.close().into_iter().for_each(|event| self.take_event(event, cx));
    }

    /// The SDO part of the frame that is due.
    pub fn next_frame(&mut self, now: Instant) -> Option<Vec<u8>> {
        if self.calls.begin_next(&mut self.session) {
            self.retries = 0;
        }
        let frame = self.session.next_frame()?;
        self.retry_at = now + self.retry_interval();
        Some(frame)
    }
}
