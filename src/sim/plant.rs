//! A gateway and its simulated peers in one process, in real time.

use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::peers_of;
use crate::config::{Config, Network};
use crate::gateway::{Gateway, Links, MemoryLinks, Options, StartError, keep_off};
use crate::port::{DpdkSetup, Driver, lab};

const MEMIF_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wiring {
    /// Veth pairs where the process may make them, else memory.
    Best,
    /// Veth pairs in a private network namespace.
    Veth(Driver),
    /// Pairs of DPDK's shared-memory devices.
    Memif,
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
            Wiring::Memif => over_memif(&config, &peers)?,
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

fn cards(config: &Config) -> impl Iterator<Item = &str> {
    config.interfaces().filter(|name| !Network::is_socket(name))
}

fn over_veth(config: &Config, driver: Driver) -> Result<[Links; 2], StartError> {
    // Both ends of a pair share a namespace, so their names must differ.
    let far_end =
        |near: &str| Some(format!("peer.{}", cards(config).position(|name| name == near)?));
    let mut peers = peers_of(config, |_| true);
    for name in peers.networks.iter_mut().flat_map(|network| &mut network.interfaces) {
        *name = far_end(name).unwrap_or(name.clone());
    }
    let open = || {
        for near in cards(config) {
            lab::add_veth_pair(near, &far_end(near).unwrap_or_default())
                .map_err(StartError::VirtualLinks)?;
        }
        let mut sockets = MemoryLinks::default();
        let mut open = |side: &Config| {
            let networks: Vec<_> = side.networks.iter().collect();
            Links::open_with(&networks, driver, &side.runtime.dpdk, Some(&mut sockets))
        };
        Ok([open(config)?, quietly(|| open(&peers))?])
    };
    lab::in_private_namespace(open).map_err(StartError::VirtualLinks)?
}

/// The two ends of each link meet at a socket, in a private folder that goes once they have.
fn over_memif(config: &Config, peers: &Config) -> Result<[Links; 2], StartError> {
    let unique = format!("{:08x}", RandomState::new().hash_one(0) as u32);
    let folder = std::env::temp_dir().join(format!("cyclegate-{unique}"));
    std::fs::DirBuilder::new().mode(0o700).create(&folder)?;
    let mut sockets = MemoryLinks::default();
    let mut open = |side: &Config, role| {
        let networks: Vec<_> = side.networks.iter().collect();
        let dpdk = memifs(config, role, &folder, &unique);
        Links::open_with(&networks, Driver::Dpdk, &dpdk, Some(&mut sockets))
    };
    let links = open(config, "server").and_then(|near| {
        let mut links = [near, quietly(|| open(peers, "client"))?];
        let deadline = Instant::now() + MEMIF_PATIENCE;
        while !links[1].are_up() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(links)
    });
    let _ = std::fs::remove_dir_all(folder);
    links
}

fn memifs(config: &Config, role: &str, folder: &Path, unique: &str) -> DpdkSetup {
    let device = |(link, interface): (usize, &str)| {
        let socket = format!("{}/{link}", folder.display());
        let options = format!("role={role},socket={socket},socket-abstract=no");
        (interface.to_owned(), format!("net_memif_{role}{link}_{unique},{options}"))
    };
    DpdkSetup { devices: cards(config).enumerate().map(device).collect(), ..DpdkSetup::default() }
}
