//! The two roles between their configuration and their start.

use std::sync::Arc;

use super::network::Network;
use super::{budget, control, cyclic, signals};
use crate::role::{Budget, NetworkModel, Peer, Role, Station};
use crate::service::{Offers, Store};
use crate::signal::{Block, Direction, Origin, Signal};

pub struct ManagingModel {
    network: Arc<Network>,
    signals: Vec<Signal>,
    offers: Offers,
    /// What the requests name, for the simulated nodes to hold.
    reached: Store,
}

impl ManagingModel {
    /// Plays the PLC of a gateway that is the network's one node, under that gateway's names.
    pub fn of_gateway(network: Network) -> Self {
        let prefix = network.nodes[0].name.len() + 1;
        let mut model = Self::new(network, Offers::default(), Store::default());
        for signal in model.signals.iter_mut().filter(|signal| signal.origin != Origin::Status) {
            signal.name.drain(..prefix);
        }
        model
    }

    pub fn new(network: Network, offers: Offers, reached: Store) -> Self {
        let mut signals = signals::process_signals(&network, Direction::Incoming);
        signals.extend(signals::status_signals(&network));
        Self { network: Arc::new(network), signals, offers, reached }
    }
}

impl NetworkModel for ManagingModel {
    fn blocks(&self) -> Vec<Block> {
        let mut blocks = signals::process_blocks(&self.network, Direction::Incoming);
        blocks.push(signals::status_block(&self.network));
        blocks
    }

    fn signals(&self) -> &[Signal] {
        &self.signals
    }

    fn budget(&self) -> Budget {
        budget::of(&self.network)
    }

    fn peers(&self) -> Vec<Peer> {
        let signals = signals::process_signals(&self.network, Direction::Outgoing);
        vec![Peer::field_devices(Box::new(ControlledModel {
            network: Arc::clone(&self.network),
            signals,
            parameters: self.reached.clone(),
        }))]
    }

    fn start(&self, station: &Station) -> Result<Role, String> {
        let (cyclic, link) = cyclic::managing::Cycle::new(&self.network, station);
        let control =
            control::managing::Manager::new(&self.network, self.offers.clone(), station, link);
        Ok(Role { cyclic: Box::new(cyclic), control: Box::new(control) })
    }
}

/// All the controlled nodes of a network, on one port.
struct ControlledModel {
    network: Arc<Network>,
    signals: Vec<Signal>,
    parameters: Store,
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
        let (cyclic, link) = cyclic::controlled::Responder::new(&self.network, station);
        let control = control::controlled::Devices::new(
            &self.network,
            self.parameters.clone(),
            station,
            link,
        );
        Ok(Role { cyclic: Box::new(cyclic), control: Box::new(control) })
    }
}
