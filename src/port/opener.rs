//! Opens a port on an interface, with the best driver that works.

use std::collections::BTreeMap;

use super::af_xdp::{self, Umem};
use super::interface::Interface;
use super::stamping::{self, Stamper};
use super::{FramePool, Port, PortError, PortMonitor, packet};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Driver {
    /// AF_XDP, or else AF_PACKET with a warning that says why.
    #[default]
    Auto,
    Xdp,
    Packet,
    Dpdk,
}

impl Driver {
    /// Fails for one that this build lacks.
    pub fn if_built_in(self) -> Result<Self, PortError> {
        if self == Self::Dpdk && !cfg!(feature = "dpdk") {
            Err(PortError::NoDpdk)
        } else {
            Ok(self)
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DpdkSetup {
    pub eal_arguments: Vec<String>,
    /// By interface name: a PCI address or a virtual device, with its options.
    pub devices: BTreeMap<String, String>,
}

/// What a network asks of each of its ports.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Duty {
    /// The frames per second that AF_XDP admits of each class that is not real-time.
    pub background_limit: u32,
    /// It passes other stations' frames on, up to a full link of them.
    pub is_in_line: bool,
    pub wants_time_stamps: bool,
}

pub struct OpenPort {
    pub port: Box<dyn Port>,
    pub mac: [u8; 6],
    /// `xdp-zero-copy`, `xdp-copy`, `xdp-generic`, `packet` or `dpdk`.
    pub mode: &'static str,
    pub monitor: Box<dyn PortMonitor>,
}

/// Opens the ports of one poll loop, which share a pool. The ports outlive it.
pub struct PortOpener {
    driver: Driver,
    umem: Umem,
    xdp_object: &'static [u8],
    /// With all the interfaces that will be opened.
    dpdk_setup: (DpdkSetup, Vec<String>),
    #[cfg(feature = "dpdk")]
    dpdk: super::dpdk::Opener,
}

impl PortOpener {
    pub fn new(pool: FramePool, driver: Driver) -> Self {
        Self {
            driver,
            umem: Umem::new(pool),
            xdp_object: af_xdp::OBJECT,
            dpdk_setup: Default::default(),
            #[cfg(feature = "dpdk")]
            dpdk: Default::default(),
        }
    }

    /// Without this, DPDK takes an interface's name for a PCI address, for a virtual device with
    /// its options, or for an interface of the kernel's.
    pub fn with_dpdk(mut self, setup: DpdkSetup, interfaces: Vec<String>) -> Self {
        self.dpdk_setup = (setup, interfaces);
        self
    }

    /// Loads another build of the XDP program than the one checked in.
    #[cfg(feature = "unstable")]
    pub fn with_xdp_object(self, xdp_object: &'static [u8]) -> Self {
        Self { xdp_object, ..self }
    }

    /// Looks for the interface in the calling thread's network namespace.
    pub fn open(&mut self, interface: &str, duty: Duty) -> Result<OpenPort, PortError> {
        #[cfg(feature = "dpdk")]
        if self.driver == Driver::Dpdk {
            return self.dpdk.open(interface, duty, self.umem.pool(), &self.dpdk_setup);
        }
        self.driver.if_built_in()?;
        let found = Interface::find_usable(interface)?;
        let host_address = found.host_address();

        let stamper = duty.wants_time_stamps.then(|| Stamper::open(&found, self.umem.pool()));
        let duty = Duty { wants_time_stamps: matches!(stamper, Some(Ok(_))), ..duty };
        let opened = match self.driver {
            Driver::Packet => packet::open(found, self.umem.pool(), duty),
            Driver::Xdp => af_xdp::open(found, &mut self.umem, self.xdp_object, duty),
            _ => af_xdp::open(found, &mut self.umem, self.xdp_object, duty)
                .or_else(|why_not| self.fall_back(interface, duty, why_not)),
        }?;

        tracing::info!("{interface} is open in {} mode", opened.mode);
        if let Some(address) = host_address {
            let effect = if opened.mode == packet::MODE {
                "and may answer frames that are meant for the gateway"
            } else {
                "which is unreachable while the gateway runs"
            };
            tracing::warn!(
                "the host has the address {address} on {interface}, {effect}; remove it with: \
                 sudo ip address flush dev {interface}"
            );
        }
        Ok(match stamper {
            Some(Ok(stamper)) => stamper.join(opened),
            Some(Err(why_not)) => {
                tracing::warn!(
                    "the poll loop takes the time stamps, which is less exact: {why_not}"
                );
                opened
            }
            None => opened,
        })
    }

    fn fall_back(
        &self,
        interface: &str,
        duty: Duty,
        why_not: PortError,
    ) -> Result<OpenPort, PortError> {
        // The other program would take the frames first, and may be a gateway that is running.
        if matches!(why_not, PortError::HasXdpProgram { .. } | PortError::QueueInUse { .. }) {
            return Err(why_not);
        }
        match packet::open(Interface::find(interface)?, self.umem.pool(), duty) {
            Ok(opened) => {
                tracing::warn!(
                    "{interface} falls back to AF_PACKET, which has no storm limit: {why_not}"
                );
                Ok(opened)
            }
            // The command in the first error mends both drivers.
            Err(PortError::MissingCapabilities { .. }) => Err(why_not),
            Err(error) => Err(error),
        }
    }
}

/// The most buffers that a port on this interface holds at once, whichever its driver.
pub fn buffers_needed(interface: &str, duty: Duty) -> usize {
    let queues = Interface::find(interface).map_or(1, |found| found.receive_queues());
    let for_stamps = if duty.wants_time_stamps { stamping::BUFFERS_NEEDED } else { 0 };
    af_xdp::buffers_needed(queues, duty).max(packet::BUFFERS_NEEDED) + for_stamps
}
