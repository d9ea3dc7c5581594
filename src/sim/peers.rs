//! The configuration that plays the other ends of a gateway's links.

use std::collections::{HashMap, VecDeque};

use crate::config::{Config, NamedRoute, Network};
use crate::role::Peer;
use crate::signal::{Direction, OnFault, Origin, Route, Signal};

/// Plays the peers of the networks that `wanted` picks. Ports that share a link have the same
/// interface name, whether the other one is the gateway's or another peer's.
pub fn peers_of(config: &Config, wanted: impl Fn(&Network) -> bool) -> Config {
    let mut networks = Vec::new();
    let mut routes = Vec::new();
    for network in config.networks.iter().filter(|network| wanted(network)) {
        for Peer { suffix, model, links, loops_back } in network.model.peers() {
            let name =
                suffix.map_or(network.name.clone(), |suffix| format!("{}-{suffix}", network.name));
            if loops_back {
                routes.extend(loopbacks(networks.len(), &name, model.signals()));
            }
            let interface = |link: usize| {
                network.interfaces.get(link).cloned().unwrap_or(network.inner_link(link))
            };
            networks.push(Network {
                name,
                role: "simulated-peers",
                interfaces: links.into_iter().map(interface).collect(),
                follows: None,
                settings: String::new(),
                model,
                ..*network
            });
        }
    }
    Config::new(config.runtime.clone(), networks, routes)
}

/// Wires each output of a device to its next free input of the same type.
fn loopbacks<'a>(network: usize, network_name: &str, signals: &'a [Signal]) -> Vec<NamedRoute> {
    let process_data = |direction| {
        signals.iter().filter(move |s| s.direction == direction && s.origin != Origin::Status)
    };
    let mut free: HashMap<_, VecDeque<&Signal>> = HashMap::new();
    for input in process_data(Direction::Outgoing) {
        free.entry((&input.origin, input.field.data_type)).or_default().push_back(input);
    }
    let wire = |output: &'a Signal| {
        let Signal { origin, field, name, .. } = output;
        let input = free.get_mut(&(origin, field.data_type))?.pop_front()?;
        let (from, to) = (output.place(network), input.place(network));
        Some(NamedRoute {
            from: format!("{network_name}.{name}"),
            to: format!("{network_name}.{}", input.name),
            route: Route { from, to, scaling: None, on_fault: OnFault::Hold },
            stated_type: None,
            narrow: false,
        })
    };
    process_data(Direction::Incoming).filter_map(wire).collect()
}
