//! Flags that several commands share.

use std::time::Duration;

use clap::ValueEnum;

use super::Failure;
use crate::config::Config;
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
    #[value(hide = true)]
    Dpdk,
}

impl DriverFlag {
    pub fn for_interfaces(self) -> Result<Driver, Failure> {
        let refusal = match self {
            Self::Auto => return Ok(Driver::Auto),
            Self::Xdp => return Ok(Driver::Xdp),
            Self::Packet => return Ok(Driver::Packet),
            Self::Memory => "the driver `memory` reaches no interface",
            Self::Dpdk => "this cyclegate has no DPDK port",
        };
        Err(Failure::Usage(format!("{refusal}; use --driver auto, xdp or packet")))
    }

    pub fn for_virtual_links(self) -> Result<Wiring, Failure> {
        match self {
            Self::Auto => Ok(Wiring::Best),
            Self::Memory => Ok(Wiring::Memory),
            _ => self.for_interfaces().map(Wiring::Veth),
        }
    }
}

#[derive(Clone, Debug)]
pub struct InterfaceFlag {
    pub network: String,
    interface: String,
}

pub fn interface(text: &str) -> Result<InterfaceFlag, &'static str> {
    match text.split_once('=') {
        Some((_, interfaces)) if interfaces.contains(',') => Err("a network has one interface"),
        Some((network, interface)) if !network.is_empty() && !interface.is_empty() => {
            Ok(InterfaceFlag { network: network.into(), interface: interface.into() })
        }
        _ => Err("write it as NETWORK=INTERFACE, such as plc=eth1"),
    }
}

pub fn assign_interfaces(config: &mut Config, flags: &[InterfaceFlag]) -> Result<(), Failure> {
    for InterfaceFlag { network, interface } in flags {
        let Some(index) = config.network_index(network) else {
            let names: Vec<&str> =
                config.networks.iter().map(|known| known.name.as_str()).collect();
            let hint = did_you_mean(network, names.iter().copied())
                .unwrap_or_else(|| format!("it has {}", names.join(", ")));
            return Err(Failure::Usage(format!(
                "the configuration has no network `{network}`; {hint}"
            )));
        };
        config.networks[index].interface.clone_from(interface);
    }
    Ok(())
}

pub fn refuse_shared_interfaces(config: &Config) -> Result<(), Failure> {
    for (index, network) in config.networks.iter().enumerate() {
        if let Some(other) =
            config.networks[..index].iter().find(|n| n.interface == network.interface)
        {
            return Err(Failure::Usage(format!(
                "networks `{}` and `{}` would share {}; give each its own with --interface",
                other.name, network.name, network.interface,
            )));
        }
    }
    Ok(())
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("write a number of seconds, such as 5 or 0.5")
}
