//! The IP addresses that follow from the nodes' IDs.

use std::net::Ipv4Addr;

pub const NETMASK: Ipv4Addr = Ipv4Addr::new(255, 255, 255, 0);
pub const ROUTER: Ipv4Addr = address_of(254);

pub const fn address_of(node: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 168, 100, node)
}
