//! One run of the traffic: it sends each frame when it is due, and counts those that come back.

use std::time::Duration;

use super::frames::stamp_of;
use super::ledger::Ledger;
use super::report::{Outcome, StreamOutcome};
use super::traffic::{Rate, Stream, Traffic, first_due};
use crate::net::MacAddress;
use crate::port::{BATCH, Frame, FrameCache, Port};
use crate::time::{Clock, Instant, nanos};

/// A sender that is still behind after this long is too slow, and has not merely stalled.
const LONGEST_ARREARS: Duration = Duration::from_millis(500);
/// How long the last frame may take to come back.
const LINGER: Duration = Duration::from_millis(500);
/// How long the port gets to send what it has taken.
const SETTLING: Duration = Duration::from_millis(20);
/// Reading comes first, or the tester would lose frames itself. A flood must still not stop it.
const BATCHES_READ: usize = 4;

pub struct Wires {
    /// Frames leave by the first. With `listens`, they are expected back on the last.
    pub ports: Vec<Box<dyn Port>>,
    pub listens: bool,
    pub frames: FrameCache,
}

/// Its times are nanoseconds from the start.
pub struct Trial {
    streams: Vec<Stream>,
    ledgers: Vec<Ledger>,
    sender: MacAddress,
    batch: Vec<Frame>,
    start: Option<Instant>,
    end: u64,
    last_departure: u64,
    /// When no frame was last overdue.
    caught_up: u64,
    is_sending: bool,
    kept_up: bool,
}

impl Trial {
    /// `run` differs from that of any trial whose frames may still be under way.
    pub fn new(traffic: &Traffic, run: u16) -> Self {
        let streams = traffic.streams(run);
        Self {
            ledgers: streams.iter().map(|stream| Ledger::new(stream.count)).collect(),
            streams,
            sender: traffic.addresses.source,
            batch: Vec::with_capacity(BATCH),
            start: None,
            end: nanos(traffic.duration),
            last_departure: 0,
            caught_up: 0,
            is_sending: true,
            kept_up: true,
        }
    }

    /// Sends nothing more, but still waits for the frames under way.
    pub fn cut_short(&mut self) {
        if std::mem::take(&mut self.is_sending) {
            self.end = self.end.min(self.last_departure);
            self.streams.iter_mut().for_each(|stream| stream.count = stream.sent);
        }
    }

    /// Returns whether the trial goes on.
    pub fn turn(&mut self, wires: &mut Wires, clock: &impl Clock) -> bool {
        let start = *self.start.get_or_insert_with(|| clock.now());
        let elapsed = || clock.now().as_nanos() - start.as_nanos();
        // Read first, so that a stall cannot end the trial while its frames wait in the port.
        let began = elapsed();
        let is_drained = self.receive(wires, &elapsed);
        if self.is_sending {
            self.send(wires, elapsed());
        }
        wires.ports.iter_mut().for_each(|port| port.flush(&mut wires.frames));
        if self.is_sending {
            return true;
        }
        let mut counts = self.streams.iter().zip(&self.ledgers);
        let is_awaited = wires.listens && counts.any(|(it, ledger)| ledger.received < it.sent);
        let patience = match (is_awaited, is_drained) {
            (false, _) => SETTLING,
            (true, true) => LINGER,
            (true, false) => 2 * LINGER,
        };
        began < self.last_departure + nanos(patience)
    }

    /// Returns whether the port that listens has no more.
    fn receive(&mut self, wires: &mut Wires, elapsed: &impl Fn() -> u64) -> bool {
        let (last, mut is_drained) = (wires.ports.len() - 1, true);
        for (index, port) in wires.ports.iter_mut().enumerate() {
            for _ in 0..BATCHES_READ {
                port.receive(&mut wires.frames, &mut self.batch);
                is_drained = self.batch.len() < BATCH;
                if wires.listens && index == last && !self.batch.is_empty() {
                    self.count_arrivals(elapsed());
                }
                self.batch.drain(..).for_each(|frame| wires.frames.recycle(frame));
                if is_drained {
                    break;
                }
            }
        }
        is_drained
    }

    fn count_arrivals(&mut self, now: u64) {
        for stamp in self.batch.iter().filter_map(|frame| stamp_of(frame, self.sender)) {
            for (stream, ledger) in self.streams.iter().zip(&mut self.ledgers) {
                if let Some(number) = stream.number_in(stamp)
                    && ledger.note_arrival(number, stream.sent)
                    && let Some(due) = stream.due(number)
                {
                    ledger.latency.record(Duration::from_nanos(now - due));
                }
            }
        }
    }

    fn send(&mut self, wires: &mut Wires, now: u64) {
        let floods = now < self.end && self.streams.first().is_some_and(|it| it.rate == Rate::Max);
        let overdue = |streams: &[Stream]| first_due(streams).filter(|(due, _)| *due <= now);
        for _ in 0..BATCH {
            let (index, due) = match overdue(&self.streams) {
                Some((due, index)) => (index, Some(due)),
                None if floods => (0, None),
                None => break,
            };
            let (stream, ledger) = (&mut self.streams[index], &mut self.ledgers[index]);
            let Some(mut frame) = wires.frames.take() else { break };
            let len = stream.write_next(frame.buffer());
            frame.set_len(len);
            if let Err(frame) = wires.ports[0].send(frame) {
                wires.frames.recycle(frame);
                break;
            }
            ledger.note_departure(stream.sent);
            stream.advance();
            self.last_departure = now;
            if let Some(due) = due {
                ledger.wait.record(Duration::from_nanos(now - due));
            }
        }
        let is_behind = overdue(&self.streams).is_some();
        if now >= self.end {
            self.kept_up = now - self.caught_up <= nanos(LONGEST_ARREARS);
            self.is_sending = is_behind && self.kept_up;
        }
        if !is_behind {
            self.caught_up = now;
        }
    }

    pub fn outcome(&self, listened: bool) -> Outcome {
        let seconds = Duration::from_nanos(self.end.max(self.last_departure)).as_secs_f64();
        let of_stream = |(stream, ledger)| StreamOutcome::new(stream, ledger, listened, seconds);
        Outcome {
            seconds,
            kept_up: self.kept_up,
            dropped_in_own_ports: 0,
            streams: self.streams.iter().zip(&self.ledgers).map(of_stream).collect(),
        }
    }
}
