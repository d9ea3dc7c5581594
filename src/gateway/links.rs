//! The open ports of a configuration's networks, with the pool that they share.

use std::collections::HashMap;
use std::io;

use super::StartError;
use super::planes::buffers_for_planes;
use crate::config::{Config, Network};
use crate::port::memory::{self, MemoryPort};
use crate::port::{
    self, CHUNK_SIZE, DpdkSetup, Driver, Duty, FramePool, OpenPort, PortMonitor, PortOpener,
    PortSample,
};

pub struct Links {
    pub(super) pool: FramePool,
    /// By network, then in the order of its interfaces.
    pub(super) ports: Vec<Vec<OpenPort>>,
}

impl Links {
    /// Opens the interfaces that the configuration names, and reports all that do not open.
    pub fn open(config: &Config, driver: Driver) -> Result<Self, StartError> {
        Self::open_some(&config.networks.iter().collect::<Vec<_>>(), driver, &config.runtime.dpdk)
    }

    /// The size of the frame pool, which AF_XDP locks in memory.
    pub fn pool_octets(config: &Config) -> usize {
        config.networks.iter().map(buffers_for).sum::<usize>() * CHUNK_SIZE
    }

    pub fn open_some(
        networks: &[&Network],
        driver: Driver,
        dpdk: &DpdkSetup,
    ) -> Result<Self, StartError> {
        Self::open_with(networks, driver, dpdk, None)
    }

    /// With `sockets`, each socket is a link in memory to the station that shares them.
    pub fn open_with(
        networks: &[&Network],
        driver: Driver,
        dpdk: &DpdkSetup,
        mut sockets: Option<&mut MemoryLinks>,
    ) -> Result<Self, StartError> {
        let buffers = networks.iter().copied().map(buffers_for);
        let pool = FramePool::new(buffers.sum::<usize>().max(1))?;
        let interfaces = networks.iter().flat_map(|network| network.interfaces.clone()).collect();
        let mut opener = PortOpener::new(pool.clone(), driver).with_dpdk(dpdk.clone(), interfaces);
        let mut inner_links = MemoryLinks::default();
        let (mut ports, mut failures) = (Vec::new(), Vec::new());
        for network in networks {
            let _naming = tracing::info_span!("network", name = %network.name).entered();
            let opened = ports.push_mut(Vec::new());
            for interface in &network.interfaces {
                if Network::is_inner_link(interface) {
                    opened.push(inner_links.open(interface)?);
                    continue;
                }
                let port = match (port::socket::path_of(interface), &mut sockets) {
                    (Some(_), Some(sockets)) => Ok(sockets.open(interface)?),
                    (Some(path), None) => {
                        port::socket::open(path, network.role == "simulated-peers")
                    }
                    (None, _) => opener.open(interface, duty_of(network)),
                };
                match port {
                    Ok(port) => opened.push(port),
                    Err(error) => failures.push((network.name.clone(), error)),
                }
            }
        }
        if failures.is_empty() {
            Ok(Self { pool, ports })
        } else {
            Err(StartError::Ports(failures))
        }
    }

    pub fn are_up(&mut self) -> bool {
        self.ports.iter_mut().flatten().all(|port| port.monitor.sample().link_up)
    }

    /// Joins two stations by links that exist only in this process.
    pub fn in_memory(sides: [&Config; 2]) -> io::Result<[Self; 2]> {
        let mut links = MemoryLinks::default();
        let mut open = |config: &Config| {
            let pool = FramePool::new(
                config.networks.iter().map(buffers_for_planes).sum::<usize>()
                    + config.interfaces().count() * memory::DEPTH,
            )?;
            let of_network = |network: &Network| {
                network.interfaces.iter().map(|name| links.open(name)).collect()
            };
            let ports = config.networks.iter().map(of_network).collect::<io::Result<_>>()?;
            io::Result::Ok(Self { pool, ports })
        };
        Ok([open(sides[0])?, open(sides[1])?])
    }
}

fn buffers_for(network: &Network) -> usize {
    buffers_for_planes(network) + buffers_for_ports(network)
}

pub(super) fn duty_of(network: &Network) -> Duty {
    Duty {
        background_limit: network.background_limit,
        is_in_line: network.interfaces.len() > 1,
        wants_time_stamps: network.model.wants_time_stamps(),
    }
}

fn buffers_for_ports(network: &Network) -> usize {
    let buffers = |name: &String| {
        if Network::is_inner_link(name) || Network::is_socket(name) {
            memory::DEPTH
        } else {
            port::buffers_needed(name, duty_of(network))
        }
    };
    network.interfaces.iter().map(buffers).sum()
}

/// Joins each two ports that are opened under the same name.
#[derive(Default)]
pub struct MemoryLinks {
    loose_ends: HashMap<String, MemoryPort>,
    opened: u16,
}

impl MemoryLinks {
    fn open(&mut self, name: &str) -> io::Result<OpenPort> {
        let end = match self.loose_ends.remove(name) {
            Some(end) => end,
            None => {
                let (end, other) = memory::waking_pair()?;
                self.loose_ends.insert(name.to_owned(), other);
                end
            }
        };
        self.opened += 1;
        let [high, low] = self.opened.to_be_bytes();
        Ok(OpenPort {
            port: Box::new(end),
            mac: [0x02, 0, 0, 0, high, low],
            mode: "memory",
            monitor: Box::new(AlwaysUp),
        })
    }
}

struct AlwaysUp;

impl PortMonitor for AlwaysUp {
    fn sample(&mut self) -> PortSample {
        PortSample { link_up: true, ..PortSample::default() }
    }
}
