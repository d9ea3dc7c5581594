//! Reads the link state and the counters of a DPDK port.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use super::device::Device;
use super::sys;
use crate::port::interface::Interface;
use crate::port::monitor::Losses;
use crate::port::{PortMonitor, PortSample};

pub struct DpdkMonitor {
    pub device: Weak<Device>,
    /// The one behind `net_af_packet`, whose driver always reports a link.
    pub interface: Option<Interface>,
    /// `None` for a device that turns frames away by itself while it has no link.
    pub is_cut_off: Option<Arc<AtomicBool>>,
    pub losses: Losses,
    pub latest: sys::Sample,
}

impl PortMonitor for DpdkMonitor {
    fn sample(&mut self) -> PortSample {
        match self.device.upgrade() {
            Some(device) => device.sample(&mut self.latest),
            None => self.latest.is_up = false,
        }
        let sys::Sample { drops, megabits, is_up } = self.latest;
        let (link_up, megabits) = match &self.interface {
            Some(interface) => (is_up && interface.has_carrier(), interface.megabits()),
            None => (is_up, Some(megabits).filter(|&speed| speed != 0)),
        };
        if let Some(is_cut_off) = &self.is_cut_off {
            is_cut_off.store(!link_up, Ordering::Relaxed);
        }
        let kernel_drops = drops + self.losses.total();
        PortSample { link_up, megabits, filter: Vec::new(), kernel_drops }
    }
}
