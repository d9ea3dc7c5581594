//! The open ports of a configuration's networks, with the pool that they share.

use std::io;

use super::StartError;
use super::planes::buffers_for_planes;
use crate::config::Config;
use crate::port::{self, Driver, FramePool, OpenPort, PortMonitor, PortOpener, PortSample, memory};

pub struct Links {
    pub(super) pool: FramePool,
    /// In the order of the networks.
    pub(super) ports: Vec<OpenPort>,
}

impl Links {
    /// Opens the interfaces that the configuration names, and reports all that do not open.
    pub fn open(config: &Config, driver: Driver) -> Result<Self, StartError> {
        let networks = &config.networks;
        let for_ports: usize =
            networks.iter().map(|net| port::buffers_needed(&net.interface)).sum();
        let pool = FramePool::new(buffers_for_planes(networks.len()) + for_ports)?;
        let mut opener = PortOpener::new(pool.clone(), driver);
        let (mut ports, mut failures) = (Vec::new(), Vec::new());
        for network in networks {
            let _naming = tracing::info_span!("network", name = %network.name).entered();
            match opener.open(&network.interface, network.background_limit) {
                Ok(port) => ports.push(port),
                Err(error) => failures.push((network.name.clone(), error)),
            }
        }
        if failures.is_empty() {
            Ok(Self { pool, ports })
        } else {
            Err(StartError::Ports(failures))
        }
    }

    /// The two ends of `count` links that exist only in this process.
    pub fn in_memory(count: usize) -> io::Result<[Self; 2]> {
        let side = || {
            let pool = FramePool::new(buffers_for_planes(count) + count * memory::DEPTH)?;
            io::Result::Ok(Self { pool, ports: Vec::new() })
        };
        let mut sides = [side()?, side()?];
        for link in 1..=count as u8 {
            let ends: [_; 2] = memory::waking_pair()?.into();
            for ((side, end), station) in sides.iter_mut().zip(ends).zip(1..) {
                side.ports.push(OpenPort {
                    port: Box::new(end),
                    mac: [0x02, 0, 0, 0, station, link],
                    mode: "memory",
                    monitor: Box::new(AlwaysUp),
                });
            }
        }
        Ok(sides)
    }
}

struct AlwaysUp;

impl PortMonitor for AlwaysUp {
    fn sample(&mut self) -> PortSample {
        PortSample { link_up: true, ..PortSample::default() }
    }
}
