//! The two roles between their configuration and their start.

use std::collections::HashMap;
use std::sync::Arc;

use super::network::Network;
use super::{budget, control, cyclic, signals};
use crate::dictionary::ObjectAddress;
use crate::role::{Budget, Lookup, NetworkDraft, NetworkModel, Peer, Role, Station};
use crate::service::{Address, Endpoint, Offer, Offers, ParameterType, Store};
use crate::settings::{Problems, Refusal, Span};
use crate::signal::{Block, ByteOrder, Direction, Origin, Signal};

pub struct ManagingModel {
    network: Arc<Network>,
    signals: Vec<Signal>,
    by_name: HashMap<String, usize>,
    offers: Offers,
    /// What the requests name, for the simulated nodes to hold.
    reached: Store,
}

impl ManagingModel {
    pub fn new(network: Network) -> Self {
        let mut signals = signals::process_signals(&network, Direction::Incoming);
        signals.extend(signals::status_signals(&network));
        let by_name = signals.iter().map(|signal| signal.name.clone()).zip(0..).collect();
        Self {
            network: Arc::new(network),
            signals,
            by_name,
            offers: Offers::default(),
            reached: Store::default(),
        }
    }
}

impl NetworkDraft for ManagingModel {
    fn look_up(&self, name: &str) -> Result<Lookup, Refusal> {
        let name = signals::resolve(&self.network, name)?;
        Ok(Lookup::Found(self.signals[self.by_name[&name]].clone()))
    }

    fn follows(&self) -> Option<(String, Span)> {
        self.network.lock.as_ref().map(|lock| (lock.network.clone(), lock.span.clone()))
    }

    fn offer(&mut self, offer: &Offer) -> Result<Endpoint, Refusal> {
        self.offers.place_object(offer)
    }

    fn reach(&mut self, name: &str, kind: ParameterType, _: bool) -> Result<Endpoint, Refusal> {
        let parts = name.split_once('.');
        let parts = parts.and_then(|(node, object)| Some((node, object.parse().ok()?)));
        let (node_name, object): (_, ObjectAddress) = parts.ok_or_else(|| {
            let fix = "name a node and its object in hexadecimal, such as `drive.6083/0`";
            Refusal::new(format!("`{name}` is not an object of a node"), fix)
        })?;
        let (position, node) = signals::find_node(&self.network, node_name)?;
        let address = Address::of(position, object);
        self.reached.define(address, kind, ByteOrder::Little);
        Ok(Endpoint {
            address,
            words: format!("node {}, object {object}", node.id),
            order: ByteOrder::Little,
            origin: Some(Origin::Peer(node.name.clone())),
        })
    }

    fn finish(self: Box<Self>, _: Span, _: &Problems) -> Box<dyn NetworkModel> {
        self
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
