//! All that a manager's cyclic half exchanges.

use super::Manager;
use crate::type22::budget::Layout;
use crate::type22::control::mapped;
use crate::type22::cyclic::{Mapping, Partner, Pdo, Process, Schedule};
use crate::type22::network::{Network, Node, Object};
use crate::type22::wire::{Endpoint, MANAGER, State, Transmission};

pub fn partner(network: &Network, node: &Node, session: Option<(u16, Endpoint)>) -> Partner {
    let mut partner = Partner::new(node.id, session, network.heartbeat_timeout(node));
    partner.optional = node.optional;
    partner
}

impl Manager {
    /// Each node's part rests until it has a session.
    pub fn process(network: &Network, layout: &Layout) -> Process {
        let mut process =
            Process::new(MANAGER, State::Operational, network.cycle, network.timeout(1));
        for (position, node) in network.nodes.iter().enumerate() {
            process.partners.push(partner(network, node, None));
            // The cycle's start is the sync signal, so a manager has nothing to wait for.
            let transmission = match node.transmission {
                Transmission::Synchronised => Transmission::Cyclic,
                other => other,
            };
            let pdo = |id, objects: &[Object]| Pdo {
                id,
                number: 0,
                partner: position,
                transmission,
                schedule: Schedule::new(node.conveyance, node.interval(), node.pdo_offset()),
                mapping: Mapping::new(objects.iter().map(mapped)),
            };
            if !node.inputs.is_empty() {
                let inputs = pdo(node.input_packet_id(), &node.inputs);
                process.consume(inputs, network.pdo_timeout(node));
            }
            if !node.outputs.is_empty() {
                let outputs = pdo(node.output_packet_id(), &node.outputs);
                process.produce(outputs, layout.frames[position][1], network.tolerated_losses);
            }
        }
        process
    }
}
