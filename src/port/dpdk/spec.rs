//! A device as DPDK writes it: a name, and then `key=value` pairs, all joined by commas.

use std::sync::atomic::{AtomicU32, Ordering};

use super::DpdkError;
use crate::port::interface::Interface;
use crate::port::{DpdkSetup, PortError};

const AF_PACKET: &str = "net_af_packet";
/// DPDK's default of 2,048 does not fit in a buffer behind DPDK's headroom.
const AF_PACKET_FRAME_SIZE: usize = 7 * 256;

#[derive(Clone, Debug, PartialEq)]
pub struct Spec(String);

impl Spec {
    /// Adds what DPDK would otherwise get wrong.
    pub fn new(text: &str) -> Self {
        let mut spec = Self(text.to_owned());
        if spec.is_card() {
            let (name, options) = text.split_at(spec.name().len());
            let domain = if name.matches(':').count() == 1 { "0000:" } else { "" };
            spec.0 = format!("{domain}{}{options}", name.to_lowercase());
        } else if spec.is_af_packet() && spec.option("framesz").is_none() {
            // A block is whole pages, and the driver expects no gap at its end.
            let block_size = 7 * crate::port::pages::page_size();
            spec.0 += &format!(",framesz={AF_PACKET_FRAME_SIZE},blocksz={block_size}");
            if spec.option("framecnt").is_none() {
                spec.0 += ",framecnt=1024";
            }
        }
        spec
    }

    /// The device that the setup gives an interface's name, or that the name itself spells out.
    pub fn declared(setup: &DpdkSetup, interface: &str) -> Option<Self> {
        let named = setup.devices.get(interface).map(String::as_str);
        let spec = Self::new(named.unwrap_or(interface));
        let from_arguments = virtual_devices(setup).find(|other| other.name() == spec.name());
        let is_spelt_out = named.is_some() || spec.is_card() || interface.contains(',');
        from_arguments.or(is_spelt_out.then_some(spec))
    }

    /// Any other name is one of the kernel's interfaces, which DPDK reaches through AF_PACKET.
    pub fn find(setup: &DpdkSetup, interface: &str) -> Result<Self, PortError> {
        static MADE: AtomicU32 = AtomicU32::new(0);
        if let Some(spec) = Self::declared(setup, interface) {
            return Ok(spec);
        }
        match Interface::find(interface) {
            Ok(_) => {
                let number = MADE.fetch_add(1, Ordering::Relaxed);
                Ok(Self::new(&format!("{AF_PACKET}_{number},iface={interface}")))
            }
            Err(PortError::NoSuchInterface { existing, .. }) => {
                let declared = virtual_devices(setup).map(|spec| spec.name().to_owned());
                let known = setup.devices.keys().cloned().chain(declared).chain(existing).collect();
                Err(DpdkError::UnknownDevice { device: interface.to_owned(), known }.into())
            }
            Err(error) => Err(error),
        }
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn name(&self) -> &str {
        self.0.split(',').next().unwrap_or_default()
    }

    pub fn option(&self, key: &str) -> Option<&str> {
        self.0.split(',').skip(1).find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
    }

    /// Whether its name is a PCI address, with or without the domain.
    pub fn is_card(&self) -> bool {
        let shape: String =
            self.name().chars().map(|c| if c.is_ascii_hexdigit() { '0' } else { c }).collect();
        ["00:00.0", "0000:00:00.0", "00000:00:00.0"].contains(&shape.as_str())
    }

    pub fn is_af_packet(&self) -> bool {
        self.0.starts_with(AF_PACKET) || self.0.starts_with("eth_af_packet")
    }

    pub fn is_memif(&self) -> bool {
        self.0.starts_with("net_memif")
    }

    /// These drivers work out a buffer's address from the layout of DPDK's own memory.
    pub fn check_suitability(&self) -> Result<(), DpdkError> {
        let fix = if self.0.starts_with("net_af_xdp") {
            "use --driver xdp instead"
        } else if self.is_memif() && self.option("zero-copy").is_some_and(|it| it.contains("yes")) {
            "leave out zero-copy=yes"
        } else {
            return Ok(());
        };
        Err(DpdkError::Unsuitable { device: self.name().to_owned(), fix })
    }
}

/// Those of `--vdev`. They are made when a port is opened, as all others are.
pub fn virtual_devices(setup: &DpdkSetup) -> impl Iterator<Item = Spec> {
    split_off_devices(&setup.eal_arguments).1.into_iter().map(Spec::new)
}

/// The arguments without `--vdev`, and its values.
pub fn split_off_devices(arguments: &[String]) -> (Vec<&str>, Vec<&str>) {
    let (mut others, mut devices) = (Vec::new(), Vec::new());
    let mut words = arguments.iter().map(String::as_str);
    while let Some(word) = words.next() {
        match word.strip_prefix("--vdev=") {
            Some(device) => devices.push(device),
            None if word == "--vdev" => devices.extend(words.next()),
            None => others.push(word),
        }
    }
    (others, devices)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_found_by_each_of_its_spellings() {
        let setup = DpdkSetup {
            eal_arguments: ["--vdev", "net_memif0,id=7", "--vdev=net_null0"].map(Into::into).into(),
            devices: [("eth1", "3B:00.1,x=Y"), ("eth2", "net_memif0")]
                .map(|(name, device)| (name.into(), device.into()))
                .into(),
        };
        for (interface, device) in [
            ("eth1", Some("0000:3b:00.1,x=Y")),
            ("eth2", Some("net_memif0,id=7")),
            ("net_null0", Some("net_null0")),
            ("0001:03:00.0", Some("0001:03:00.0")),
            ("net_memif9,role=server", Some("net_memif9,role=server")),
            ("net_memif9", None),
            ("eth3", None),
        ] {
            assert_eq!(Spec::declared(&setup, interface).as_ref().map(Spec::text), device);
        }
    }
}
