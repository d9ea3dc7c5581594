//! All the SDO connections of one node, over ASnd and over UDP.

use std::time::Duration;

use super::calls::Wish;
use super::dialogue::Dialogue;
use super::job::Objects;
use crate::dictionary::AbortCode;
use crate::net::DropReason;
use crate::net::ip::UdpPeer;
use crate::powerlink::wire::sdo::Sdo;
use crate::role::ControlContext;
use crate::service::{Cause, MAX_TOTAL, MAX_TRANSFER, Outcome, Ticket};
use crate::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partner {
    /// By its ID, in ASnd frames.
    Node(u8),
    Udp(UdpPeer),
}

pub struct Connections {
    dialogues: Vec<(Partner, Dialogue)>,
    /// How many there may be before one that a peer opens over UDP needs the place of another.
    places: usize,
    /// After so long a silence, a connection over UDP gives up its place.
    pub idle_limit: Duration,
    /// They take turns to send.
    next_sender: usize,
}

impl Connections {
    pub const DEFAULT_IDLE_LIMIT: Duration = Duration::from_secs(15);
    /// For tools, beside those of the nodes.
    pub const SPARE_PLACES: usize = 8;

    pub fn new(nodes: usize) -> Self {
        let (places, idle_limit) = (nodes + Self::SPARE_PLACES, Self::DEFAULT_IDLE_LIMIT);
        Self { dialogues: Vec::new(), places, idle_limit, next_sender: 0 }
    }

    fn position(&self, partner: Partner) -> Option<usize> {
        self.dialogues.iter().position(|(known, _)| *known == partner)
    }

    fn with(&mut self, partner: Partner, turn: Duration) -> &mut Dialogue {
        let position = self.position(partner).unwrap_or_else(|| {
            self.dialogues.push((partner, Dialogue::default()));
            self.dialogues.len() - 1
        });
        let dialogue = &mut self.dialogues[position].1;
        dialogue.turn = turn;
        dialogue
    }

    /// `turn` is how long it takes until the partner, or this node, is heard again.
    pub fn request(&mut self, partner: Partner, turn: Duration, wish: Wish) {
        self.with(partner, turn).request(wish);
    }

    pub fn cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        self.dialogues.iter_mut().for_each(|(_, dialogue)| dialogue.cancel(ticket, cx));
    }

    pub fn end(&mut self, is_gone: impl Fn(Partner) -> bool, cx: &mut ControlContext<'_>) {
        let gone = self.dialogues.extract_if(.., |(partner, _)| is_gone(*partner));
        gone.for_each(|(_, dialogue)| dialogue.end(cx));
    }

    pub fn waits_for(&self, partner: Partner) -> bool {
        self.position(partner).is_some_and(|position| self.dialogues[position].1.is_waiting())
    }

    /// The octets that may be held for a partner beside those held for the others.
    fn room_for(&self, partner: Partner) -> usize {
        let others = self.dialogues.iter().filter(|(other, _)| *other != partner);
        let held = others.map(|(_, dialogue)| dialogue.served_octets()).sum();
        MAX_TOTAL.saturating_sub(held).clamp(size_of::<u64>(), MAX_TRANSFER)
    }

    /// Node IDs are few, but anybody can come from yet another socket.
    fn make_place(&mut self, cx: &mut ControlContext<'_>) -> Result<(), DropReason> {
        let over_udp = || self.dialogues.iter().filter(|it| matches!(it.0, Partner::Udp(_)));
        if over_udp().count() < self.places {
            return Ok(());
        }
        let is_idle = |dialogue: &Dialogue| {
            dialogue.is_closed() || cx.now - dialogue.last_heard >= self.idle_limit
        };
        let idle = over_udp().find(|(_, dialogue)| !dialogue.has_calls() && is_idle(dialogue));
        let idle = idle.ok_or(DropReason::QueueFull)?.0;
        self.end(|partner| partner == idle, cx);
        Ok(())
    }

    pub fn on_frame(
        &mut self,
        (partner, turn): (Partner, Duration),
        sdo: &Sdo<'_>,
        objects: &mut dyn Objects,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        if matches!(partner, Partner::Udp(_)) && self.position(partner).is_none() {
            self.make_place(cx)?;
        }
        let room = self.room_for(partner);
        self.with(partner, turn).on_frame(sdo, room, objects, cx)
    }

    pub fn has_relayed(&self, ticket: Ticket) -> bool {
        self.dialogues.iter().any(|(_, dialogue)| dialogue.has_relayed(ticket))
    }

    pub fn on_answer(
        &mut self,
        ticket: Ticket,
        outcome: Outcome,
        objects: &mut dyn Objects,
        cx: &mut ControlContext<'_>,
    ) {
        let Some(position) = self.dialogues.iter().position(|it| it.1.has_relayed(ticket)) else {
            return;
        };
        let room = self.room_for(self.dialogues[position].0);
        let outcome = outcome.and_then(|octets| {
            if octets.len() <= room { Ok(octets) } else { Err(Cause::Busy.into()) }
        });
        let dialogue = &mut self.dialogues[position].1;
        dialogue.take_answer(outcome.map_err(AbortCode::from));
        dialogue.resume(objects, cx);
    }

    /// Asks again for the objects that were not ready.
    pub fn resume(&mut self, objects: &mut dyn Objects, cx: &mut ControlContext<'_>) {
        self.dialogues.iter_mut().for_each(|(_, dialogue)| dialogue.resume(objects, cx));
    }

    pub fn keep_time(&mut self, insists: bool, cx: &mut ControlContext<'_>) {
        self.dialogues.iter_mut().for_each(|(_, dialogue)| dialogue.keep_time(insists, cx));
    }

    /// The SDO part of a frame that is due, and whom it is for.
    pub fn next_frame(&mut self, now: Instant) -> Option<(Partner, Vec<u8>)> {
        (0..self.dialogues.len()).find_map(|_| {
            self.next_sender = (self.next_sender + 1) % self.dialogues.len();
            let (partner, dialogue) = &mut self.dialogues[self.next_sender];
            Some((*partner, dialogue.next_frame(now)?))
        })
    }
}
