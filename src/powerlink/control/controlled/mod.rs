//! The controlled nodes' resets, errors and SDO.

mod device;
mod journal;

use std::sync::atomic::Ordering;

pub use device::Device;
use journal::Journal;

use super::foreign_faults::ForeignFaults;
use super::sdo::Dialogue;
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::net::{DropReason, EthernetFrame};
use crate::powerlink::cyclic::controlled::{ActiveErrors, Event, Link, Order};
use crate::powerlink::network::{Network, Positions};
use crate::powerlink::wire::{MANAGING_NODE, Message, NmtCommand, NmtState, Packet, Source};
use crate::role::{ControlContext, ControlRole, Disturbance, PeerStatus, RoleStatus, Station};
use crate::service::{
    Address, Cause, Fault, MAX_TRANSFER, Notice, Offers, Operation, Outcome, Request, Store, Ticket,
};
use crate::time::Instant;

struct Hosted {
    name: String,
    source: Source,
    device: Device,
    dialogue: Dialogue,
    errors: Vec<u16>,
    is_powered: bool,
    /// Only the gateway has one.
    journal: Option<Journal>,
}

pub struct Devices {
    nodes: Vec<Hosted>,
    positions: Positions,
    link: Link,
    /// The objects that the configuration's requests name. They outlast a reset.
    parameters: Store,
    /// The parameters of other networks that the gateway offers as its objects.
    pub offers: Offers,
    foreign_faults: ForeignFaults,
}

impl Devices {
    pub fn new(network: &Network, parameters: Store, station: &Station, link: Link) -> Self {
        let nodes = network.nodes.iter().map(|node| Hosted {
            name: node.name.clone(),
            source: Source { mac: station.mac, node: node.id },
            device: Device::matching(node),
            dialogue: Dialogue::new(network.cycle),
            errors: Vec::new(),
            is_powered: true,
            journal: node.is_gateway.then(Journal::default),
        });
        let mut devices = Self {
            nodes: nodes.collect(),
            positions: network.positions(),
            link,
            parameters,
            offers: Offers::default(),
            foreign_faults: ForeignFaults::default(),
        };
        for position in 0..devices.nodes.len() {
            let order = devices.reset(position, NmtCommand::SOFTWARE_RESET);
            // The ring is empty, and longer than a network.
            let _ = devices.link.orders.push(order);
        }
        devices
    }

    fn reset(&mut self, position: usize, command: NmtCommand) -> Order {
        let device = &mut self.nodes[position].device;
        if command != NmtCommand::RESET_CONFIGURATION {
            device.restore_defaults();
        }
        Order::Start(position, device.setup(), device.mappings())
    }

    fn order(&self, order: Order, cx: &mut ControlContext<'_>) {
        if self.link.orders.push(order).is_err() {
            cx.count_drop(DropReason::QueueFull);
        }
    }

    fn set_power(&mut self, position: usize, on: bool, cx: &mut ControlContext<'_>) {
        let Some(node) = self.nodes.get_mut(position).filter(|node| node.is_powered != on) else {
            return;
        };
        node.is_powered = on;
        node.dialogue.reset(cx);
        self.change_errors(position, Vec::clear, cx);
        let order = match on {
            true => self.reset(position, NmtCommand::SOFTWARE_RESET),
            false => Order::PowerOff(position),
        };
        self.order(order, cx);
    }

    fn change_errors(
        &mut self,
        position: usize,
        change: impl FnOnce(&mut Vec<u16>),
        cx: &mut ControlContext<'_>,
    ) {
        let Some(Hosted { errors, .. }) = self.nodes.get_mut(position) else { return };
        change(errors);
        errors.retain(|code| *code != 0);
        errors.sort_unstable();
        errors.dedup();
        errors.truncate(ActiveErrors::MOST);
        let mut active = ActiveErrors::default();
        for (place, &code) in active.codes.iter_mut().zip(errors.iter()) {
            *place = code;
            active.register |= Fault::Device { code }.register_bits();
        }
        self.order(Order::Errors(position, active), cx);
    }

    /// An object of the device's own comes before one that a request names.
    fn serve(
        &mut self,
        position: usize,
        object: ObjectAddress,
        operation: Operation,
    ) -> Result<Vec<u8>, AbortCode> {
        if self.nodes[position].journal.is_some()
            && let Some(answer) = self.foreign_faults.serve(object, &operation)
        {
            return answer;
        }
        let address = Address::of(position, object);
        match self.nodes[position].device.serve(object, &operation) {
            Err(AbortCode::NO_OBJECT | AbortCode::NO_SUB_INDEX)
                if self.parameters.contains(address) =>
            {
                Ok(self.parameters.serve(address, operation)?)
            }
            answer => answer,
        }
    }

    fn send_what_is_due(&mut self, position: usize, cx: &mut ControlContext<'_>) {
        let node = &mut self.nodes[position];
        // As a server it repeats only when it is asked to.
        if node.dialogue.is_calling() {
            node.dialogue.keep_time(cx);
        }
        let sdo = node.dialogue.next_frame(cx.now);
        if let Some(frame) = sdo.and_then(|sdo| cx.prepare(&node.source.sdo(MANAGING_NODE, &sdo))) {
            self.order(Order::Send(position, frame), cx);
        }
    }
}

impl ControlRole for Devices {
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let packet = Packet::of(frame)?;
        let Message::Sdo(sdo) = packet.message else { return Err(DropReason::Unexpected) };
        let position = self.positions.of(packet.destination).ok_or(DropReason::NotForUs)?;
        let asked = self.nodes[position].dialogue.on_frame(&sdo, &|_| Ok(MAX_TRANSFER), cx)?;
        if let Some((object, operation)) = asked {
            if self.offers.get(object.index, object.sub_index).is_some() {
                let request = Request { address: Address::of(position, object), operation };
                self.nodes[position].dialogue.relay(request, cx);
            } else {
                let answer = self.serve(position, object, operation);
                self.nodes[position].dialogue.respond(answer);
            }
        }
        let device = &mut self.nodes[position].device;
        if device.take_mapping_changed() {
            let mappings = device.mappings();
            self.order(Order::Remap(position, mappings), cx);
        }
        Ok(())
    }

    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        while let Some(event) = self.link.events.pop() {
            match event {
                Event::Reset(position, command) if self.nodes[position].is_powered => {
                    self.nodes[position].dialogue.reset(cx);
                    let order = self.reset(position, command);
                    self.order(order, cx);
                }
                Event::Reset(..) => {}
                Event::Retired(mappings) => drop(mappings),
            }
        }
        for (node, state) in self.nodes.iter_mut().zip(&self.link.states) {
            if let Some(journal) = &mut node.journal {
                journal.note(NmtState(state.load(Ordering::Relaxed)));
            }
        }
        (0..self.nodes.len()).for_each(|position| self.send_what_is_due(position, cx));
        Instant::NEVER
    }

    fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        match self.nodes.get_mut(request.address.peer).filter(|node| node.is_powered) {
            Some(node) => node.dialogue.request(ticket, request),
            None => cx.answer(ticket, Err(Cause::Unreachable.into())),
        }
    }

    fn on_cancel(&mut self, ticket: Ticket, cx: &mut ControlContext<'_>) {
        self.nodes.iter_mut().for_each(|node| node.dialogue.cancel(ticket, cx));
    }

    fn on_answer(&mut self, ticket: Ticket, outcome: Outcome, _: &mut ControlContext<'_>) {
        if let Some(node) = self.nodes.iter_mut().find(|node| node.dialogue.has_relayed(ticket)) {
            node.dialogue.respond(outcome.map_err(AbortCode::from));
        }
    }

    fn on_diagnosis(&mut self, notice: Notice<'_>, cx: &mut ControlContext<'_>) {
        if let Some(gateway) = self.nodes.iter().position(|node| node.journal.is_some()) {
            self.foreign_faults.note(notice);
            let codes = self.foreign_faults.codes();
            self.change_errors(gateway, |errors| *errors = codes, cx);
        }
    }

    /// The nodes stand in the place of peers, since each has a connection of its own.
    fn status(&self) -> RoleStatus {
        let peers = self.nodes.iter().zip(&self.link.states).map(|(node, state)| {
            let state = NmtState(state.load(Ordering::Relaxed));
            PeerStatus {
                name: node.name.clone(),
                state: state.name().unwrap_or("off"),
                connected: state == NmtState::OPERATIONAL,
                losses: node.journal.as_ref().map_or(0, |journal| journal.losses),
                last_error: node.journal.as_ref().and_then(Journal::last_error),
            }
        });
        let peers: Vec<PeerStatus> = peers.collect();
        let ready = peers.iter().all(|peer| peer.connected);
        let state = if ready { "operational" } else { "waiting" };
        RoleStatus { state, ready, peers, ..RoleStatus::default() }
    }

    /// A controlled node has no way to take its leave.
    fn shut_down(&mut self, cx: &mut ControlContext<'_>) {
        (0..self.nodes.len()).for_each(|position| self.set_power(position, false, cx));
    }

    fn disturb(&mut self, disturbance: Disturbance, cx: &mut ControlContext<'_>) {
        match disturbance {
            Disturbance::PowerOff { peer } => self.set_power(peer, false, cx),
            Disturbance::PowerOn { peer } => self.set_power(peer, true, cx),
            Disturbance::RaiseError { peer, code } => {
                self.change_errors(peer, |errors| errors.push(code), cx);
            }
            Disturbance::ClearError { peer, code } => {
                self.change_errors(peer, |errors| errors.retain(|it| *it != code), cx);
            }
            _ => {}
        }
    }
}
