//! The two roles between their configuration and their start.

use std::time::Duration;

use super::description::type_of_size;
use super::network::Network;
use super::services::Services;
use super::{budget, control, cyclic, signals};
use crate::role::{Budget, NetworkModel, Peer, Role, Station};
use crate::signal::{Block, Direction, Origin, Signal};

pub struct ManagingModel {
    network: Network,
    signals: Vec<Signal>,
    services: Services,
}

impl ManagingModel {
    /// Plays the PLC of a gateway that is the network's one node, under that gateway's names.
    pub fn of_gateway(network: Network, gateway: &Services) -> Self {
        let prefix = network.nodes[0].name.len() + 1;
        let mut services = Services::default();
        services.held = gateway.held_by(0);
        let mut model = Self::new(network, services);
        for signal in model.signals.iter_mut().filter(|signal| signal.origin != Origin::Status) {
            signal.name.drain(..prefix);
        }
        model
    }

    pub fn new(network: Network, services: Services) -> Self {
        let mut signals = signals::process_signals(&network, Direction::Incoming);
        signals.extend(signals::broadcast_signals(&network));
        signals.extend(signals::status_signals(&network));
        Self { network, signals, services }
    }
}

impl NetworkModel for ManagingModel {
    fn blocks(&self) -> Vec<Block> {
        let mut blocks = signals::process_blocks(&self.network, Direction::Incoming);
        blocks
            .extend([signals::status_block(&self.network), signals::own_pres_block(&self.network)]);
        blocks
    }

    fn signals(&self) -> &[Signal] {
        &self.signals
    }

    fn budget(&self) -> Budget {
        budget::of(&self.network)
    }

    fn extra_waits(&self) -> Vec<Duration> {
        let (nodes, own_pres) = budget::extra_waits(&self.network);
        let status = nodes.iter().copied().max().unwrap_or_default();
        nodes.into_iter().flat_map(|wait| [wait; 2]).chain([status, own_pres]).collect()
    }

    fn peers(&self) -> Vec<Peer> {
        let network = as_simulated(&self.network);
        let signals = signals::process_signals(&network, Direction::Outgoing);
        let services = self.services.clone();
        vec![Peer::field_devices(Box::new(ControlledModel { network, signals, services }))]
    }

    fn start(&self, station: &Station) -> Result<Role, String> {
        let (cyclic, link) = cyclic::managing::Cycle::new(&self.network, station);
        let control = control::managing::Manager::new(&self.network, &self.services, station, link);
        Ok(Role { cyclic: Box::new(cyclic), control: Box::new(control) })
    }
}

/// A simulated node has the objects of its cross-traffic after its outputs.
fn as_simulated(network: &Network) -> Network {
    let mut network = network.clone();
    for node in &mut network.nodes {
        for entry in node.cross_traffic.iter().flat_map(|subscription| &subscription.entries) {
            if let Some(data_type) = type_of_size(entry.bits.into()) {
                node.outputs.append(entry.object, data_type, None);
            }
        }
    }
    network
}

/// All the controlled nodes of a network, on one port.
struct ControlledModel {
    network: Network,
    signals: Vec<Signal>,
    services: Services,
}

impl NetworkModel for ControlledModel {
    fn blocks(&self) -> Vec<Block> {
        signals::process_blocks(&self.network, Direction::Outgoing)
    }

    fn signals(&self) -> &[Signal] {
        &self.signals
    }

    fn budget(&self) -> Budget {
        Budget { chosen_by_peer: true, ..budget::of(&self.network) }
    }

    fn start(&self, station: &Station) -> Result<Role, String> {
        let (cyclic, link) = cyclic::controlled::Responder::new(&self.network, &[], station);
        let control =
            control::controlled::Devices::new(&self.network, &self.services, station, link)?;
        Ok(Role { cyclic: Box::new(cyclic), control: Box::new(control) })
    }
}
