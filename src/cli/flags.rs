//! Flags that several commands share.

use std::collections::HashSet;
use std::time::Duration;

use clap::ValueEnum;

use super::Failure;
use crate::config::{Config, Network};
use crate::port::Driver;
use crate::settings::did_you_mean;
use crate::sim::Wiring;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum DriverFlag {
    /// AF_XDP where it works, else AF_PACKET
    Auto,
    /// AF_XDP
    Xdp,
    /// AF_PACKET
    Packet,
    /// Links inside the process, for simulated peers only
    Memory,
    /// DPDK, in a build with the feature `dpdk`
    Dpdk,
}

impl DriverFlag {
    pub fn for_interfaces(self) -> Result<Driver, Failure> {
        match self {
            Self::Auto => Ok(Driver::Auto),
            Self::Xdp => Ok(Driver::Xdp),
            Self::Packet => Ok(Driver::Packet),
            Self::Dpdk => built_in(Driver::Dpdk),
            Self::Memory => Err(Failure::Usage(
                "the driver `memory` reaches no interface; use --driver auto, xdp or packet".into(),
            )),
        }
    }

    pub fn for_virtual_links(self) -> Result<Wiring, Failure> {
        match self {
            Self::Auto => Ok(Wiring::Best),
            Self::Memory => Ok(Wiring::Memory),
            Self::Dpdk => self.for_interfaces().map(|_| Wiring::Memif),
            _ => self.for_interfaces().map(Wiring::Veth),
        }
    }
}

pub fn built_in(driver: Driver) -> Result<Driver, Failure> {
    driver.if_built_in().map_err(|error| Failure::Usage(error.to_string()))
}

#[derive(Clone, Debug)]
pub struct InterfaceFlag {
    pub network: String,
    interfaces: Vec<String>,
}

pub fn interface(text: &str) -> Result<InterfaceFlag, &'static str> {
    let (network, list) = text.split_once('=').unwrap_or_default();
    let interfaces: Vec<String> = list.split(',').map(str::to_owned).collect();
    if network.is_empty()
        || interfaces.iter().any(|name| name.is_empty() || Network::is_inner_link(name))
    {
        return Err("write it as NETWORK=INTERFACE, such as plc=eth1 or line=eth1,eth2");
    }
    Ok(InterfaceFlag { network: network.into(), interfaces })
}

pub fn assign_interfaces(config: &mut Config, flags: &[InterfaceFlag]) -> Result<(), Failure> {
    for InterfaceFlag { network, interfaces } in flags {
        let Some(index) = config.network_index(network) else {
            let names: Vec<&str> =
                config.networks.iter().map(|known| known.name.as_str()).collect();
            let hint = did_you_mean(network, names.iter().copied())
                .unwrap_or_else(|| format!("it has {}", names.join(", ")));
            return Err(Failure::Usage(format!(
                "the configuration has no network `{network}`; {hint}"
            )));
        };
        let configured = &mut config.networks[index].interfaces;
        if configured.len() != interfaces.len() {
            return Err(Failure::Usage(format!(
                "network `{network}` is configured on {}; name as many interfaces with --interface",
                configured.join(" and "),
            )));
        }
        if Network::is_socket(&configured[0]) != interfaces.iter().any(|it| Network::is_socket(it))
        {
            return Err(Failure::Usage(format!(
                "network `{network}` is configured on {}; a card and a socket (unix:PATH) cannot \
                 stand in for each other",
                configured[0],
            )));
        }
        configured.clone_from(interfaces);
    }
    Ok(())
}

pub fn refuse_shared_interfaces(config: &Config) -> Result<(), Failure> {
    let mut used = HashSet::new();
    match config.interfaces().find(|name| !Network::is_inner_link(name) && !used.insert(*name)) {
        Some(name) => Err(Failure::Usage(format!(
            "two ports would share {name}; give each its own with --interface"
        ))),
        None => Ok(()),
    }
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("write a number of seconds, such as 5 or 0.5")
}
