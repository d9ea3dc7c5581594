//! The controlled nodes of one port, which answer the managing node from the poll loop.

mod link;
mod mapping;
mod node;
mod quality;
mod signalling;

use std::sync::Arc;
use std::sync::atomic::AtomicU8;

pub use link::{ActiveErrors, Event, Link, Mappings, Order, Setup};
pub use mapping::Mapping;
use node::HostedNode;
pub use quality::{GATEWAY_STATUS, gateway_output_block};

use super::Outcome;
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::powerlink::network::{Network, Positions};
use crate::powerlink::wire::{BROADCAST, MANAGING_NODE, Message, NmtState, Packet, Source};
use crate::ring::{Receiver, Sender, ring};
use crate::role::{CyclicContext, CyclicRole, Station, Verdict};
use crate::time::Instant;

const RING_CAPACITY: usize = 1024;

pub struct Responder {
    mac: MacAddress,
    managing_mac: Option<MacAddress>,
    nodes: Vec<HostedNode>,
    positions: Positions,
    /// No node's deadline comes sooner.
    deadline: Instant,
    orders: Receiver<Order>,
    events: Sender<Event>,
}

impl Responder {
    pub fn new(network: &Network, station: &Station) -> (Self, Link) {
        let (order_sender, orders) = ring(RING_CAPACITY);
        let (events, event_receiver) = ring(RING_CAPACITY);
        let nodes = network.nodes.iter().enumerate().map(|(position, node)| {
            HostedNode::new(Source { mac: station.mac, node: node.id }, position, node)
        });
        let nodes: Vec<HostedNode> = nodes.collect();
        let states: Vec<Arc<AtomicU8>> = nodes.iter().map(|it| it.shown_state.clone()).collect();
        let responder = Self {
            mac: station.mac,
            managing_mac: None,
            nodes,
            positions: network.positions(),
            deadline: Instant::NEVER,
            orders,
            events,
        };
        (responder, Link { orders: order_sender, events: event_receiver, states })
    }

    fn receive(&mut self, frame: &EthernetFrame<'_>, cx: &mut CyclicContext<'_>) -> Outcome {
        let packet = Packet::of(frame)?;
        if packet.source != MANAGING_NODE {
            return Err(DropReason::NotForUs);
        }
        self.verify_sender(frame.header.source)?;
        let addressee = self.positions.of(packet.destination).ok_or(DropReason::NotForUs);
        match packet.message {
            Message::Preq(_) if frame.header.destination != self.mac => {
                return Err(DropReason::NotForUs);
            }
            Message::Preq(preq) => {
                let node = &mut self.nodes[addressee?];
                let outcome = node.on_preq(&preq, cx);
                self.deadline = self.deadline.min(node.deadline());
                return outcome;
            }
            Message::Soc(soc) => {
                self.nodes.iter_mut().for_each(|node| node.on_soc(soc.net_time, cx));
                self.find_deadline();
            }
            Message::Soa(soa) | Message::AsyncInvite(soa) => {
                if let Some(node) = self.positions.of(soa.target) {
                    self.nodes[node].on_invitation(soa, cx);
                }
                self.nodes.iter_mut().for_each(|node| node.on_soa(cx));
            }
            Message::Command(command) => {
                let addressees = match packet.destination {
                    BROADCAST => 0..self.nodes.len(),
                    _ => addressee?..addressee? + 1,
                };
                for node in addressees {
                    if let Some(command) = command.for_node(self.nodes[node].id(), frame.payload)
                        && self.nodes[node].on_command(command, cx)
                    {
                        let _ = self.events.push(Event::Reset(node, command));
                    }
                }
            }
            Message::Sdo(_) if self.nodes[addressee?].takes_requests() => {
                return Ok(Verdict::ToControlUrgently);
            }
            Message::Sdo(_) => return Err(DropReason::Unexpected),
            _ => return Err(DropReason::Unsupported),
        }
        Ok(Verdict::Consumed)
    }

    /// Another station may take over only once no node runs in the present one's cycle.
    fn verify_sender(&mut self, mac: MacAddress) -> Result<(), DropReason> {
        if self.managing_mac != Some(mac) && self.nodes.iter().any(HostedNode::watches_cycle) {
            return Err(DropReason::WrongSource);
        }
        self.managing_mac = Some(mac);
        Ok(())
    }

    fn find_deadline(&mut self) {
        let deadlines = self.nodes.iter().map(HostedNode::deadline);
        self.deadline = deadlines.min().unwrap_or(Instant::NEVER);
    }

    fn obey(&mut self, order: Order, cx: &mut CyclicContext<'_>) {
        match order {
            Order::Start(node, setup, mappings) => {
                self.remap(node, mappings, cx);
                self.nodes[node].start(setup, cx);
                self.deadline = self.deadline.min(self.nodes[node].deadline());
            }
            Order::Remap(node, mappings) => self.remap(node, mappings, cx),
            Order::Send(node, frame) => self.nodes[node].queue(frame, cx),
            Order::Errors(node, errors) => self.nodes[node].set_errors(errors),
            Order::PowerOff(node) => self.nodes[node].enter(NmtState::OFF, cx),
        }
    }

    fn remap(&mut self, node: usize, mappings: Box<Mappings>, cx: &mut CyclicContext<'_>) {
        let retired = self.nodes[node].remap(mappings, cx);
        let _ = self.events.push(Event::Retired(retired));
    }
}

impl CyclicRole for Responder {
    fn on_frame(&mut self, frame: &EthernetFrame<'_>, cx: &mut CyclicContext<'_>) -> Verdict {
        self.receive(frame, cx).unwrap_or_else(Verdict::Drop)
    }

    fn poll(&mut self, cx: &mut CyclicContext<'_>) -> Instant {
        // The ring always has room for a retired mapping and for a reset of every node.
        while !self.orders.is_empty()
            && self.events.free_slots() > self.nodes.len() + 1
            && let Some(order) = self.orders.pop()
        {
            self.obey(order, cx);
        }
        if self.deadline <= cx.now {
            self.nodes.iter_mut().for_each(|node| node.keep_time(cx));
            self.find_deadline();
        }
        self.deadline
    }
}
