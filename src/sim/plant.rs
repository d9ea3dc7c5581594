//! A gateway and its simulated peers in one process, in real time.

use std::sync::Arc;

use super::peers_of;
use crate::config::Config;
use crate::gateway::{Gateway, Links, Options, StartError, keep_off};
use crate::port::{Driver, lab};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wiring {
    /// Veth pairs where the process may make them, else memory.
    Best,
    /// Veth pairs in a private network namespace.
    Veth(Driver),
    Memory,
}

pub struct PlantOptions {
    pub wiring: Wiring,
    pub gateway: Options,
}

/// The gateway stops first, while its peers still listen.
pub struct Plant {
    pub gateway: Gateway,
    pub peers: Gateway,
}

impl Plant {
    /// No frame leaves the process's own links, whichever interfaces the configuration names.
    pub fn start(config: Arc<Config>, options: PlantOptions) -> Result<Self, StartError> {
        let peers = peers_of(&config, |_| true);
        let in_memory = |peers: &Config| Links::in_memory([&config, peers]);
        let [gateway_links, peer_links] = match options.wiring {
            Wiring::Memory => in_memory(&peers)?,
            Wiring::Veth(driver) => over_veth(&config, driver)?,
            Wiring::Best => over_veth(&config, Driver::Auto).or_else(|why_not| {
                if rustix::process::geteuid().is_root() {
                    tracing::warn!("using links in memory: {why_not}");
                }
                in_memory(&peers)
            })?,
        };
        // A core that has gone idle can take longer to wake than a short cycle allows.
        let (core, spin) = (options.gateway.core, options.gateway.spin);
        let gateway = Gateway::start(config, gateway_links, options.gateway)?;
        // On a thread of its own, so that the caller keeps its cores.
        let start = || {
            keep_off(core);
            quietly(|| {
                Gateway::start(Arc::new(peers), peer_links, Options { spin, ..Options::default() })
            })
        };
        let peers = std::thread::scope(|scope| scope.spawn(start).join());
        Ok(Self { gateway, peers: peers.unwrap_or_else(|panic| std::panic::resume_unwind(panic))? })
    }
}

/// Keeps the peers' side of each event out of the gateway's log.
fn quietly<T>(work: impl FnOnce() -> T) -> T {
    tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), work)
}

fn over_veth(config: &Config, driver: Driver) -> Result<[Links; 2], StartError> {
    // Both ends of a pair share a namespace, so their names must differ.
    let far_end =
        |near: &str| Some(format!("peer.{}", config.interfaces().position(|name| name == near)?));
    let mut peers = peers_of(config, |_| true);
    for name in peers.networks.iter_mut().flat_map(|network| &mut network.interfaces) {
        *name = far_end(name).unwrap_or(name.clone());
    }
    let open = || {
        for near in config.interfaces() {
            lab::add_veth_pair(near, &far_end(near).unwrap_or_default())
                .map_err(StartError::VirtualLinks)?;
        }
        Ok([Links::open(config, driver)?, quietly(|| Links::open(&peers, driver))?])
    };
    lab::in_private_namespace(open).map_err(StartError::VirtualLinks)?
}
