//! What the managing node does with each frame that arrives.

use std::time::Duration;

use super::{Cycle, Event, Inputs, Phase, Question};
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::powerlink::cyclic::Outcome;
use crate::powerlink::wire::{
    IdentResponse, MANAGING_NODE, Message, NmtState, Packet, Pdo, Requests, StatusHeader, flag,
};
use crate::role::{CyclicContext, Verdict};
use crate::time::Instant;

const RIVAL_REPORT_INTERVAL: Duration = Duration::from_secs(1);

impl Cycle {
    #[inline]
    pub(super) fn receive(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut CyclicContext<'_>,
    ) -> Outcome {
        let packet = Packet::of(frame)?;
        let mac = frame.header.source;
        let sender = self.positions.of(packet.source).ok_or(DropReason::Unexpected);
        match packet.message {
            Message::Pres(pres) => self.on_pres(self.verified(sender?, mac)?, &pres, cx),
            Message::Ident(ident) => self.on_ident(sender?, mac, ident),
            Message::Status(status) => self.on_status(self.verified(sender?, mac)?, status.header),
            Message::Sdo(_) if packet.destination != MANAGING_NODE => Err(DropReason::NotForUs),
            Message::Sdo(_) => {
                self.note_slot_used(self.verified(sender?, mac)?);
                Ok(Verdict::ToControlUrgently)
            }
            Message::Soc(_) | Message::Soa(_) | Message::ActiveManagingNode => {
                if mac != self.source.mac {
                    self.on_rival(mac, cx.now);
                }
                Err(DropReason::Unexpected)
            }
            Message::Preq(_) | Message::AsyncInvite(_) | Message::Command(_) => {
                Err(DropReason::Unexpected)
            }
            Message::OtherService => Err(DropReason::Unsupported),
        }
    }

    #[inline]
    fn verified(&self, node: usize, mac: MacAddress) -> Result<usize, DropReason> {
        match self.nodes[node].mac {
            Some(known) if known == mac => Ok(node),
            Some(_) => Err(DropReason::WrongSource),
            None => Err(DropReason::Unexpected),
        }
    }

    /// A PRes that waited for us counts, however long ago its deadline passed.
    #[inline]
    fn on_pres(&mut self, position: usize, pres: &Pdo<'_>, cx: &mut CyclicContext<'_>) -> Outcome {
        pres.header.state.name().ok_or(DropReason::Malformed)?;
        match self.phase {
            Phase::Awaiting { node, sent, .. } if node == position => {
                cx.stats.response_time.record(cx.now - sent);
            }
            _ => return Err(DropReason::Stale),
        }
        self.phase = Phase::Polling { from: position + 1 };

        let node = &mut self.nodes[position];
        let before = node.report;
        let has_left = node.take_pres(pres, &mut cx.signals);
        let report = node.report;
        self.status_changed |= report != before;
        if report != node.told && self.events.offer(Event::Changed(position, report)) {
            node.told = report;
        }
        if (pres.header.flags & flag::EXCEPTION_NEW != 0) != node.exception_acknowledge {
            self.schedule.ask(position, Question::Status);
        }
        self.note_requests(position, pres.header.requests);
        if has_left {
            self.stop_polling(position, cx);
            self.events.tell(Event::Left(position, report.state));
        }
        match report.inputs {
            Inputs::Valid | Inputs::NotReady => Ok(Verdict::Consumed),
            Inputs::WrongVersion(_) | Inputs::TooShort(_) => Err(DropReason::WrongLayout),
        }
    }

    fn on_ident(&mut self, position: usize, mac: MacAddress, ident: &IdentResponse) -> Outcome {
        ident.state.name().ok_or(DropReason::Malformed)?;
        if self.nodes[position].is_polled {
            self.verified(position, mac)?;
        }
        let node = &mut self.nodes[position];
        if !std::mem::take(&mut node.owes_ident) {
            return Err(DropReason::Unexpected);
        }
        node.mac = Some(mac);
        self.note_answer(position, ident.state, ident.requests);
        Ok(Verdict::ToControlUrgently)
    }

    fn on_status(&mut self, node: usize, status: &StatusHeader) -> Outcome {
        status.state.name().ok_or(DropReason::Malformed)?;
        if !std::mem::take(&mut self.nodes[node].owes_status) {
            return Err(DropReason::Unexpected);
        }
        self.nodes[node].exception_acknowledge = status.flags & flag::EXCEPTION_NEW != 0;
        self.note_answer(node, status.state, status.requests);
        Ok(Verdict::ToControlUrgently)
    }

    fn note_answer(&mut self, node: usize, state: NmtState, requests: Requests) {
        self.note_slot_used(node);
        // Of a polled node, only its PRes is believed.
        if !self.nodes[node].is_polled {
            self.note_state(node, state);
            self.note_requests(node, requests);
        }
    }

    fn note_slot_used(&mut self, node: usize) {
        self.invitation.take_if(|invitation| invitation.node == node);
    }

    pub(super) fn note_state(&mut self, node: usize, state: NmtState) {
        let known = &mut self.nodes[node].report.state;
        self.status_changed |= std::mem::replace(known, state) != state;
    }

    #[inline]
    fn note_requests(&mut self, node: usize, requests: Requests) {
        self.nodes[node].requests = requests;
        if requests.count() > 0 {
            self.schedule.invite(node);
        }
    }

    /// Whoever has nodes running keeps the network, and the newcomer has to wait.
    fn on_rival(&mut self, mac: MacAddress, now: Instant) {
        if self.state == NmtState::OFF {
            return;
        }
        if now >= self.next_rival_report && self.events.offer(Event::OtherManagingNode(mac)) {
            self.next_rival_report = now + RIVAL_REPORT_INTERVAL;
        }
        if self.state == NmtState::NOT_ACTIVE {
            self.listen(now);
        } else if !self.nodes.iter().any(|node| node.is_polled) {
            self.nodes.iter_mut().for_each(|node| node.report.state = NmtState::OFF);
            self.events.tell(Event::Yielded);
            self.listen(now);
        }
    }
}
