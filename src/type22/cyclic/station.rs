//! What every role's cyclic half does alike: it obeys its control half and reports to it.

use std::time::Duration;

use super::clock::Measurement;
use super::outbox::Outbox;
use super::process::Process;
use crate::port::Frame;
use crate::ring::{Receiver, Sender, ring};
use crate::role::CyclicContext;
use crate::signal::{BlockId, NetworkSignals};
use crate::time::Instant;
use crate::type22::network::STATUS_BLOCK;
use crate::type22::wire::{EVERYONE, Endpoint, MANAGER, State, Writer};

/// A session is opened and closed for each of 253 nodes, with room to spare.
const RING_DEPTH: usize = 1024;
/// Segments that wait for a line's message frame.
const OUTBOX_DEPTH: usize = 32;
/// How much longer than usual a manager's first heartbeat may take.
const FIRST_HEARTBEAT_GRACE: Duration = Duration::from_secs(1);

/// Whether the station at `address` is meant, and not hearing itself.
pub fn is_for(address: u8, source: u8, destination: u8) -> bool {
    source != address && (destination == address || destination == EVERYONE)
}

/// Fetches an object's process value for an SDO.
pub struct Peek {
    pub session: u16,
    pub job: u16,
    pub block: BlockId,
    /// As long as the block.
    pub value: Vec<u8>,
}

pub enum Command {
    Run(Box<Process>),
    Session {
        partner: usize,
        session: Option<(u16, Endpoint)>,
    },
    Stop,
    Peek(Peek),
    Measure {
        repeats: u8,
        depth: u8,
    },
    SetDelay(Duration),
    /// The second port of a device on a line is left alone.
    Isolate(bool),
    Power(bool),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LineReport {
    /// A device's own position, or how many devices a root's frames reach.
    pub hops: u8,
    pub is_end: bool,
    pub is_synchronised: bool,
    pub measurement: Measurement,
}

pub enum Event {
    Heard {
        partner: usize,
        session: u16,
        state: State,
        online: bool,
    },
    Line(LineReport),
    Peeked(Peek),
    /// To be freed.
    Retired(#[allow(dead_code, reason = "it is only dropped")] Box<Process>),
}

/// The control half's end.
pub struct Link {
    pub commands: Sender<Command>,
    pub events: Receiver<Event>,
    /// Encoded segments, for a line.
    pub outbox: Sender<Frame>,
}

pub struct Station {
    pub(super) process: Box<Process>,
    pub(super) outbox: Outbox,
    pub(super) line: LineReport,
    pub(super) is_powered: bool,
    reported_line: LineReport,
    /// The station's `online` and `state`, then those of a manager's nodes.
    status: Vec<u8>,
    reported_online: Vec<bool>,
    commands: Receiver<Command>,
    events: Sender<Event>,
}

impl Station {
    pub fn new(process: Process) -> (Self, Link) {
        let (commands, events, outbox) = (ring(RING_DEPTH), ring(RING_DEPTH), ring(OUTBOX_DEPTH));
        let nodes = process.partners.len();
        let station = Self {
            process: Box::new(process),
            outbox: Outbox::new(outbox.1),
            line: LineReport::default(),
            is_powered: true,
            reported_line: LineReport::default(),
            status: vec![0; 2 * (1 + nodes)],
            reported_online: vec![false; nodes.max(1)],
            commands: commands.1,
            events: events.0,
        };
        (station, Link { commands: commands.0, events: events.1, outbox: outbox.0 })
    }

    /// Gives the next command that only the role itself can carry out.
    #[inline]
    pub(super) fn obey(&mut self, cx: &mut CyclicContext<'_>) -> Option<Command> {
        // What a command brings must be able to go back, as it may not be freed here.
        while !self.commands.is_empty() && self.events.free_slots() > 0 {
            match self.commands.pop()? {
                Command::Run(process) => self.run(process, cx),
                Command::Session { partner, session } => {
                    self.process.set_session(partner, session, &mut cx.signals);
                }
                Command::Stop => {
                    (self.process.state, self.process.has_changed) = (State::Stopped, true)
                }
                Command::Peek(mut peek) => {
                    peek.value.copy_from_slice(cx.signals.outgoing(peek.block).data);
                    let _ = self.events.push(Event::Peeked(peek));
                }
                Command::Power(on) => self.is_powered = on,
                other => return Some(other),
            }
        }
        None
    }

    fn run(&mut self, mut process: Box<Process>, cx: &mut CyclicContext<'_>) {
        self.process.consumers.iter_mut().for_each(|consumer| consumer.spoil(&mut cx.signals));
        process.await_heartbeats(
            cx.now + process.timeout + process.cycle * 16 + FIRST_HEARTBEAT_GRACE,
        );
        process.tick(&mut cx.signals);
        self.reported_online.fill(false);
        let _ = self.events.push(Event::Retired(std::mem::replace(&mut self.process, process)));
    }

    /// Adds this station's part to a line's cyclic frame.
    pub(super) fn write_cyclic(&mut self, writer: &mut Writer<'_>, signals: &NetworkSignals<'_>) {
        let Process { address, state, frame, partners, producers, .. } = &mut *self.process;
        let index = writer.header.index;
        if *state != State::Unconfigured && index == *frame {
            writer.heartbeat(*address, *state);
        }
        for producer in producers {
            if producer.frame == index && partners[producer.pdo.partner].session.is_some() {
                producer.write(writer, signals);
            }
        }
    }

    /// Runs the watchdogs and tells all that has changed. Returns when to do so again.
    #[inline]
    pub(super) fn supervise(&mut self, cx: &mut CyclicContext<'_>) -> Instant {
        let deadline = self.process.supervise(cx.now, &mut cx.signals);
        if self.line != self.reported_line && self.events.push(Event::Line(self.line)).is_ok() {
            self.reported_line = self.line;
        }
        if std::mem::take(&mut self.process.has_changed) {
            self.report(&mut cx.signals);
        }
        deadline
    }

    fn report(&mut self, signals: &mut NetworkSignals<'_>) {
        let process = &mut *self.process;
        let mut all_online = process.state == State::Operational;
        for position in 0..process.partners.len() {
            let online = process.is_online(position);
            let partner = &mut process.partners[position];
            all_online &= online || partner.optional;
            if process.address == MANAGER {
                self.status[2 + 2 * position..][..2]
                    .copy_from_slice(&[online.into(), partner.state as u8]);
            }
            partner.has_news |=
                std::mem::replace(&mut self.reported_online[position], online) != online;
            if let Some((session, _)) = partner.session.filter(|_| partner.has_news) {
                let news =
                    Event::Heard { partner: position, session, state: partner.state, online };
                partner.has_news = self.events.push(news).is_err();
                process.has_changed |= partner.has_news;
            }
        }
        self.status[..2].copy_from_slice(&[all_online.into(), process.state as u8]);
        signals.deliver(STATUS_BLOCK, &self.status);
    }
}
