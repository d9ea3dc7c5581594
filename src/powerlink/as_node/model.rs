//! The controlled node between its configuration and its start.

use super::xdd;
use crate::powerlink::control::controlled::Devices;
use crate::powerlink::cyclic::controlled::{
    GATEWAY_NEIGHBOURS, GATEWAY_STATUS, Responder, gateway_output_block,
};
use crate::powerlink::model::ManagingModel;
use crate::powerlink::network::{Network, Node, input_block};
use crate::powerlink::objects::Channel;
use crate::powerlink::services::Services;
use crate::powerlink::wire::MANAGING_NODE;
use crate::powerlink::{budget, signals::STATUS_NAMES};
use crate::role::{Budget, ExportedFile, NetworkModel, Peer, Role, Station};
use crate::signal::{Block, ByteOrder, DataType, Direction, Field, Origin, Signal};

pub struct NodeModel {
    /// It has one node, the gateway.
    network: Network,
    services: Services,
    /// The IDs of the other nodes that routes and requests name.
    watched: Vec<u8>,
    signals: Vec<Signal>,
}

impl NodeModel {
    pub fn new(
        network: Network,
        services: Services,
        watched: Vec<u8>,
        states: Vec<Signal>,
    ) -> Self {
        let node = &network.nodes[0];
        let of_payload = |channel| {
            let positions = 0..node.payload(channel).objects.len();
            positions.map(move |position| process_signal(node, channel, position))
        };
        let process_data = [Channel::PRES, Channel::PREQ].into_iter().flat_map(of_payload);
        let signals = process_data.chain(status_signals()).chain(states).collect();
        Self { network, services, watched, signals }
    }
}

pub fn process_signal(node: &Node, channel: Channel, position: usize) -> Signal {
    let object = &node.payload(channel).objects[position];
    let (direction, block, bit_offset) = match channel {
        Channel::PRES => (Direction::Outgoing, input_block(0), object.field.bit_offset),
        _ => (Direction::Incoming, gateway_output_block(position), object.field.bit_offset % 8),
    };
    Signal {
        name: object.name.clone().unwrap_or_else(|| object.address.to_string()),
        address: format!("object {}", object.address),
        direction,
        block,
        field: Field { bit_offset, ..object.field },
        origin: Origin::controller(),
    }
}

pub fn status_signals() -> [Signal; 2] {
    [(0, DataType::Bool), (1, DataType::U8)].map(|(octet, data_type)| Signal {
        name: STATUS_NAMES[octet].into(),
        address: "status".into(),
        direction: Direction::Incoming,
        block: GATEWAY_STATUS,
        field: Field { bit_offset: octet * 8, data_type, order: ByteOrder::Little },
        origin: Origin::Status,
    })
}

/// What routes and requests call another node of the network.
pub fn name_of_node(id: u8) -> String {
    if id == MANAGING_NODE { "controller".into() } else { format!("node{id}") }
}

/// `position` is the node's among the watched ones.
pub fn state_signal(id: u8, position: usize) -> Signal {
    Signal {
        name: format!("{}.state", name_of_node(id)),
        address: format!("node {id}, status"),
        direction: Direction::Incoming,
        block: GATEWAY_NEIGHBOURS,
        field: Field {
            bit_offset: position * 8,
            data_type: DataType::U8,
            order: ByteOrder::Little,
        },
        origin: Origin::Status,
    }
}

impl NetworkModel for NodeModel {
    fn blocks(&self) -> Vec<Block> {
        let node = &self.network.nodes[0];
        let incoming = |len| Block { direction: Direction::Incoming, len };
        let inputs = Block { direction: Direction::Outgoing, len: node.inputs.octets() };
        let outputs = node.outputs.objects.iter().map(|it| incoming(it.field.octets().len()));
        [inputs, incoming(STATUS_NAMES.len()), incoming(self.watched.len())]
            .into_iter()
            .chain(outputs)
            .collect()
    }

    fn signals(&self) -> &[Signal] {
        &self.signals
    }

    fn budget(&self) -> Budget {
        Budget { chosen_by_peer: true, ..budget::of(&self.network) }
    }

    fn export(&self) -> Vec<ExportedFile> {
        vec![xdd::export(&self.network.nodes[0], &self.services.offers)]
    }

    fn peers(&self) -> Vec<Peer> {
        vec![Peer::controller(Box::new(ManagingModel::of_gateway(
            self.network.clone(),
            &self.services,
        )))]
    }

    fn start(&self, station: &Station) -> Result<Role, String> {
        let (cyclic, link) = Responder::new(&self.network, &self.watched, station);
        let control = Devices::new(&self.network, &self.services, station, link)?;
        Ok(Role { cyclic: Box::new(cyclic), control: Box::new(control) })
    }
}
