//! The link that smoltcp sees during one call: at most one packet comes in, and its answers stay here.

use smoltcp::phy::{self, DeviceCapabilities, Medium};

use super::ethernet::HEADER_LEN;
use crate::time::Instant;

const MTU: usize = 1500;

pub fn stack_time(now: Instant) -> smoltcp::time::Instant {
    smoltcp::time::Instant::from_micros((now.as_nanos() / 1000) as i64)
}

pub struct Wire<'a> {
    medium: Medium,
    max_len: usize,
    arrived: Option<&'a [u8]>,
    pub departed: Vec<Vec<u8>>,
}

impl<'a> Wire<'a> {
    pub fn ethernet(arrived: Option<&'a [u8]>) -> Self {
        Self { medium: Medium::Ethernet, max_len: HEADER_LEN + MTU, arrived, departed: Vec::new() }
    }

    /// Of bare IP packets, on which smoltcp needs no ARP.
    pub fn ip(arrived: Option<&'a [u8]>) -> Self {
        Self { medium: Medium::Ip, max_len: MTU, arrived, departed: Vec::new() }
    }
}

pub struct Arrival<'a>(&'a [u8]);

pub struct Departure<'a>(&'a mut Vec<Vec<u8>>);

impl phy::Device for Wire<'_> {
    type RxToken<'a>
        = Arrival<'a>
    where
        Self: 'a;
    type TxToken<'a>
        = Departure<'a>
    where
        Self: 'a;

    fn receive(&mut self, _: smoltcp::time::Instant) -> Option<(Arrival<'_>, Departure<'_>)> {
        Some((Arrival(self.arrived.take()?), Departure(&mut self.departed)))
    }

    fn transmit(&mut self, _: smoltcp::time::Instant) -> Option<Departure<'_>> {
        Some(Departure(&mut self.departed))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        (capabilities.medium, capabilities.max_transmission_unit) = (self.medium, self.max_len);
        capabilities
    }
}

impl phy::RxToken for Arrival<'_> {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(self.0)
    }
}

impl phy::TxToken for Departure<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        write(self.0.push_mut(vec![0; len]))
    }
}
