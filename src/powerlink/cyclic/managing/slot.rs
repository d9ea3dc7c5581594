//! The SoA and the asynchronous slot that it opens.

use super::schedule::Grant;
use super::{Cycle, Event, Phase};
use crate::powerlink::budget::ASYNC_TIME;
use crate::powerlink::wire::{
    BROADCAST, MANAGING_NODE, NmtCommand, NmtState, Service, Soa, VERSION, flag,
};
use crate::role::CyclicContext;

/// Cycles that keep overrunning must still carry a command now and then.
const MOST_SLOTS_FORGONE: u8 = 3;

/// A node has the slot and has not used it yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Invitation {
    pub node: usize,
    pub service: Service,
}

impl Cycle {
    pub(super) fn run_reduced_cycle(&mut self, cx: &mut CyclicContext<'_>) {
        self.close_slot();
        let earliest = cx.now + self.reduced_cycle;
        self.phase = Phase::Reduced { earliest, latest: earliest };
        self.open_slot(cx);
        if let Some(Invitation { node, .. }) = self.invitation {
            let latest = earliest.max(cx.now + ASYNC_TIME + self.nodes[node].timeout);
            self.phase = Phase::Reduced { earliest, latest };
        }
    }

    pub(super) fn end_isochronous_phase(&mut self, cx: &mut CyclicContext<'_>) {
        self.phase = Phase::Asynchronous;
        // A frame that is invited too late would collide with the next SoC.
        if cx.now + ASYNC_TIME > self.grid.next() && self.slots_forgone < MOST_SLOTS_FORGONE {
            self.slots_forgone += 1;
            self.send_soa(Service::NONE, 0, 0, cx);
        } else {
            self.slots_forgone = 0;
            self.open_slot(cx);
        }
    }

    fn open_slot(&mut self, cx: &mut CyclicContext<'_>) {
        match self.schedule.next() {
            None => self.send_soa(Service::NONE, 0, 0, cx),
            Some(Grant::Broadcast(command)) => {
                self.send_command(BROADCAST, command, cx);
                if command == NmtCommand::STOP_NODE {
                    self.switch_off(cx);
                }
            }
            Some(Grant::Command(node, command)) => {
                self.send_command(self.nodes[node].id, command, cx)
            }
            Some(Grant::Own(frame)) => {
                self.send_soa(Service::UNSPECIFIED, MANAGING_NODE, 0, cx);
                cx.send(frame);
            }
            Some(Grant::Ident(node)) => {
                self.nodes[node].owes_ident = true;
                self.invite(node, Service::IDENT, 0, cx);
            }
            Some(Grant::Status(position)) => {
                let node = &mut self.nodes[position];
                node.owes_status = true;
                node.exception_acknowledge &= !node.exception_reset;
                let flags = flag::when(node.exception_reset, flag::EXCEPTION_RESET)
                    | flag::when(node.exception_acknowledge, flag::EXCEPTION_ACKNOWLEDGE);
                self.invite(position, Service::STATUS, flags, cx);
            }
            Some(Grant::Invite(node)) => {
                let requests = self.nodes[node].requests;
                self.nodes[node].requests = requests.less_one();
                if requests.count() > 1 {
                    self.schedule.invite(node);
                }
                self.invite(node, requests.service(), 0, cx);
            }
        }
    }

    pub(super) fn close_slot(&mut self) {
        let Some(Invitation { node, service }) = self.invitation.take() else { return };
        if service == Service::IDENT && !self.nodes[node].is_polled {
            self.note_state(node, NmtState::OFF);
        }
        if matches!(service, Service::IDENT | Service::STATUS) {
            self.events.offer(Event::Unanswered(node));
        }
    }

    fn invite(&mut self, node: usize, service: Service, flags: u8, cx: &mut CyclicContext<'_>) {
        self.invitation = Some(Invitation { node, service });
        self.send_soa(service, self.nodes[node].id, flags, cx);
    }

    fn send_command(&self, to: u8, command: NmtCommand, cx: &mut CyclicContext<'_>) {
        self.send_soa(Service::NMT_REQUEST, MANAGING_NODE, 0, cx);
        cx.send_with(|buffer, _| self.source.command(buffer, to, command));
    }

    fn send_soa(&self, service: Service, target: u8, flags: u8, cx: &mut CyclicContext<'_>) {
        let soa = Soa { state: self.state, flags, reserved: 0, service, target, version: VERSION };
        cx.send_with(|buffer, _| self.source.soa(buffer, &soa));
    }
}
