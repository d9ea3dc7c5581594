//! Opens a port on an interface, with the best driver that works.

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
    /// `xdp-zero-copy`, `xdp-copy`, `xdp-generic` or `packet`.
    pub mode: &'static str,
    pub monitor: Box<dyn PortMonitor>,
}

/// Opens the ports of one poll loop, which share a pool. The ports outlive it.
pub struct PortOpener {
    driver: Driver,
    umem: Umem,
    xdp_object: &'static [u8],
}

impl PortOpener {
    pub fn new(pool: FramePool, driver: Driver) -> Self {
        Self { driver, umem: Umem::new(pool), xdp_object: af_xdp::OBJECT }
    }

    /// Loads another build of the XDP program than the one checked in.
    #[cfg(feature = "unstable")]
    pub fn with_xdp_object(self, xdp_object: &'static [u8]) -> Self {
        Self { xdp_object, ..self }
    }

    /// Looks for the interface in the calling thread's network namespace.
    pub fn open(&mut self, interface: &str, duty: Duty) -> Result<OpenPort, PortError> {
        let found = Interface::find(interface)?;
        found.ethernet_address()?;
        if !found.is_up() {
            return Err(PortError::Down { interface: interface.to_owned() });
        }
        let host_address = found.host_address();

        let stamper = duty.wants_time_stamps.then(|| Stamper::open(&found, self.umem.pool()));
        let duty = Duty { wants_time_stamps: matches!(stamper, Some(Ok(_))), ..duty };
        let opened = match self.driver {
            Driver::Packet => packet::open(found, self.umem.pool(), duty),
            Driver::Xdp => af_xdp::open(found, &mut self.umem, self.xdp_object, duty),
            Driver::Auto => af_xdp::open(found, &mut self.umem, self.xdp_object, duty)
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
