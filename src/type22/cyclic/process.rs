//! What a station exchanges cyclically, and with whom. The control half prepares it.

use std::time::Duration;

use super::pdo::{Consumer, Pdo, Producer};
use crate::net::DropReason;
use crate::role::CyclicContext;
use crate::signal::NetworkSignals;
use crate::time::Instant;
use crate::type22::wire::{Endpoint, Packet, State, UNADDRESSED, View};

/// A station whose heartbeat is watched: a manager's node, or a device's manager.
pub struct Partner {
    pub address: u8,
    pub optional: bool,
    /// Nothing is exchanged without a session.
    pub session: Option<(u16, Endpoint)>,
    /// What its heartbeats say.
    pub(super) state: State,
    /// Since the last heartbeat that said that it is operational.
    lately: State,
    deadline: Instant,
    pub(super) has_news: bool,
}

impl Partner {
    pub fn new(address: u8, optional: bool, session: Option<(u16, Endpoint)>) -> Self {
        let (state, deadline) = (State::Absent, Instant::NEVER);
        Self { address, optional, session, state, lately: state, deadline, has_news: false }
    }
}

/// The instants of a sync signal on the master clock, in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub struct Ticks {
    pub start: u64,
    pub period: std::num::NonZeroU64,
}

pub struct Process {
    pub address: u8,
    pub state: State,
    pub cycle: Duration,
    /// Of the partners' heartbeats.
    pub timeout: Duration,
    /// The frame of a line that takes this station's heartbeat.
    pub frame: u8,
    pub ticks: Option<Ticks>,
    pub partners: Vec<Partner>,
    pub(super) producers: Vec<Producer>,
    /// In the order of their IDs.
    pub(super) consumers: Vec<Consumer>,
    /// No deadline lies before this.
    next_check: Instant,
    /// The status signals are out of date.
    pub(super) has_changed: bool,
}

impl Process {
    pub fn new(address: u8, state: State, cycle: Duration, timeout: Duration) -> Self {
        Self {
            address,
            state,
            cycle,
            timeout,
            frame: 0,
            ticks: None,
            partners: Vec::new(),
            producers: Vec::new(),
            consumers: Vec::new(),
            next_check: Instant::NEVER,
            has_changed: true,
        }
    }

    pub fn unconfigured() -> Self {
        Self::new(UNADDRESSED, State::Unconfigured, Duration::ZERO, Duration::ZERO)
    }

    /// Calls come in the order of the partners.
    pub fn produce(&mut self, pdo: Pdo, frame: u8, tolerated_losses: u16) {
        self.producers.push(Producer::new(pdo, frame, tolerated_losses));
    }

    pub fn consume(&mut self, pdo: Pdo, timeout: Duration) {
        let place = self.consumers.partition_point(|other| other.pdo.id < pdo.id);
        self.consumers.insert(place, Consumer::new(pdo, timeout));
    }

    /// Takes a frame's heartbeats and PDOs. `sender` is the one partner that they may come from.
    /// Returns whether the frame also holds messages for this station.
    pub(super) fn read(
        &mut self,
        view: &View<'_>,
        sender: Option<usize>,
        cx: &mut CyclicContext<'_>,
    ) -> bool {
        let mut has_messages = false;
        for packet in view.packets() {
            let taken = packet.and_then(|packet| match packet {
                Packet::Pdo { id, body } => {
                    self.take_pdo(id, view.header.sequence.get(), body, sender, cx)
                }
                Packet::Heartbeat { address, state } => {
                    self.take_heartbeat(address, state, sender, cx.now);
                    Ok(())
                }
                Packet::Segment { source, destination, .. } => {
                    has_messages |= super::station::is_for(self.address, source, destination);
                    Ok(())
                }
            });
            if let Err(reason) = taken {
                cx.stats.drops.count(reason);
            }
        }
        has_messages
    }

    fn take_pdo(
        &mut self,
        id: u16,
        sequence: u32,
        body: &[u8],
        sender: Option<usize>,
        cx: &mut CyclicContext<'_>,
    ) -> Result<(), DropReason> {
        let Ok(found) = self.consumers.binary_search_by_key(&id, |it| it.pdo.id) else {
            return Ok(());
        };
        let consumer = &mut self.consumers[found];
        let partner = consumer.pdo.partner;
        if sender.is_some_and(|sender| sender != partner) {
            return Err(DropReason::WrongSource);
        }
        if self.partners[partner].session.is_none() {
            return Ok(());
        }
        self.has_changed |= !consumer.is_fed();
        consumer.take(sequence, body, cx.now, &mut cx.signals)?;
        self.next_check = self.next_check.min(consumer.deadline);
        Ok(())
    }

    fn take_heartbeat(&mut self, address: u8, state: State, sender: Option<usize>, now: Instant) {
        let found = sender.or_else(|| self.partners.iter().position(|it| it.address == address));
        let Some(position) = found else { return };
        let partner = &mut self.partners[position];
        if partner.address != address || partner.session.is_none() {
            return;
        }
        // One odd heartbeat ends nothing: the state changes when the good ones stay away.
        if partner.state == State::Operational && state != State::Operational {
            partner.lately = state;
            return;
        }
        (partner.deadline, partner.lately) = (now + self.timeout, State::Absent);
        self.next_check = self.next_check.min(partner.deadline);
        if std::mem::replace(&mut partner.state, state) != state {
            (partner.has_news, self.has_changed) = (true, true);
            let its_own = self.producers.iter_mut().filter(|it| it.pdo.partner == position);
            its_own.for_each(Producer::repeat);
        }
    }

    /// Starts or ends the exchange with a partner.
    pub(super) fn set_session(
        &mut self,
        position: usize,
        session: Option<(u16, Endpoint)>,
        signals: &mut NetworkSignals<'_>,
    ) {
        let partner = &mut self.partners[position];
        *partner = Partner::new(partner.address, partner.optional, session);
        self.spoil(position, signals);
    }

    /// Gives a partner until then for its next heartbeat.
    pub(super) fn await_heartbeats(&mut self, until: Instant) {
        self.partners.iter_mut().for_each(|partner| partner.deadline = until);
        self.next_check = self.next_check.min(until);
    }

    fn spoil(&mut self, partner: usize, signals: &mut NetworkSignals<'_>) {
        let its_own = self.consumers.iter_mut().filter(|it| it.pdo.partner == partner);
        its_own.for_each(|consumer| consumer.spoil(signals));
        self.has_changed = true;
    }

    /// Gives up on whatever is overdue, and returns when to look again.
    pub(super) fn supervise(&mut self, now: Instant, signals: &mut NetworkSignals<'_>) -> Instant {
        if now < self.next_check {
            return self.next_check;
        }
        self.next_check = Instant::NEVER;
        for position in 0..self.partners.len() {
            let partner = &mut self.partners[position];
            if partner.deadline <= now {
                partner.state = std::mem::replace(&mut partner.lately, State::Absent);
                partner.has_news = true;
                partner.deadline = if partner.state == State::Absent {
                    Instant::NEVER
                } else {
                    now + self.timeout
                };
                self.spoil(position, signals);
            }
            self.next_check = self.next_check.min(self.partners[position].deadline);
        }
        for consumer in &mut self.consumers {
            if consumer.deadline <= now {
                consumer.spoil(signals);
                self.has_changed = true;
            }
            self.next_check = self.next_check.min(consumer.deadline);
        }
        self.next_check
    }

    /// Whether both ends are operational and the partner's PDOs arrive.
    pub(super) fn is_online(&self, position: usize) -> bool {
        (self.state, self.partners[position].state) == (State::Operational, State::Operational)
            && self.consumers.iter().all(|it| it.pdo.partner != position || it.is_fed())
    }

    pub(super) fn tick(&mut self, signals: &mut NetworkSignals<'_>) {
        self.consumers.iter_mut().for_each(|consumer| consumer.tick(signals));
        self.producers.iter_mut().for_each(|producer| producer.tick(signals));
    }
}
