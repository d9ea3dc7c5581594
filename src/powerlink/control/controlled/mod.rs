//! The controlled nodes' resets and SDO servers.

mod device;

use std::sync::atomic::Ordering;

use device::Device;

use super::sdo::Server;
use crate::net::{DropReason, EthernetFrame};
use crate::powerlink::cyclic::controlled::{Event, Link, Order};
use crate::powerlink::network::{Network, Positions};
use crate::powerlink::wire::{Message, NmtCommand, NmtState, Packet, Source};
use crate::role::{ControlContext, ControlRole, Disturbance, PeerStatus, RoleStatus, Station};
use crate::time::Instant;

struct Hosted {
    name: String,
    source: Source,
    device: Device,
    server: Server,
    is_powered: bool,
}

pub struct Devices {
    nodes: Vec<Hosted>,
    positions: Positions,
    link: Link,
}

impl Devices {
    pub fn new(network: &Network, station: &Station, link: Link) -> Self {
        let nodes = network.nodes.iter().map(|node| Hosted {
            name: node.name.clone(),
            source: Source { mac: station.mac, node: node.id },
            device: Device::matching(node),
            server: Server::default(),
            is_powered: true,
        });
        let mut devices = Self { nodes: nodes.collect(), positions: network.positions(), link };
        for position in 0..devices.nodes.len() {
            let order = devices.reset(position, NmtCommand::SOFTWARE_RESET);
            // The ring is empty, and longer than a network.
            let _ = devices.link.orders.push(order);
        }
        devices
    }

    fn reset(&mut self, position: usize, command: NmtCommand) -> Order {
        let Hosted { device, server, .. } = &mut self.nodes[position];
        if command != NmtCommand::RESET_CONFIGURATION {
            device.restore_defaults();
        }
        *server = Server::default();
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
        let order = match on {
            true => self.reset(position, NmtCommand::SOFTWARE_RESET),
            false => Order::PowerOff(position),
        };
        self.order(order, cx);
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
        let node = &mut self.nodes[position];
        let reply = node.server.on_frame(&sdo, &mut node.device)?;
        let reply = reply.and_then(|reply| cx.prepare(&node.source.sdo(packet.source, &reply)));
        if node.device.take_mapping_changed() {
            let mappings = node.device.mappings();
            self.order(Order::Remap(position, mappings), cx);
        }
        if let Some(frame) = reply {
            self.order(Order::Send(position, frame), cx);
        }
        Ok(())
    }

    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        while let Some(event) = self.link.events.pop() {
            match event {
                Event::Reset(position, command) if self.nodes[position].is_powered => {
                    let order = self.reset(position, command);
                    self.order(order, cx);
                }
                Event::Reset(..) => {}
                Event::Retired(mappings) => drop(mappings),
            }
        }
        Instant::NEVER
    }

    /// The nodes stand in the place of peers, since each has a connection of its own.
    fn status(&self) -> RoleStatus {
        let peers = self.nodes.iter().zip(&self.link.states).map(|(node, state)| {
            let state = NmtState(state.load(Ordering::Relaxed));
            PeerStatus {
                name: node.name.clone(),
                state: state.name().unwrap_or("off"),
                connected: state == NmtState::OPERATIONAL,
                ..PeerStatus::default()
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
            _ => {}
        }
    }
}
