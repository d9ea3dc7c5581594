//! An IP stack that has its address from a DHCP server, and answers ARP and ping.

use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::socket::dhcpv4::{Event, Socket};
use smoltcp::wire::{EthernetAddress, IpCidr};

use crate::net::MacAddress;
use crate::net::ip::{IpSettings, Transmit};
use crate::net::wire::{Wire, stack_time};
use crate::time::Instant;

pub struct DhcpStack {
    pub lease: Option<IpSettings>,
    interface: Interface,
    sockets: SocketSet<'static>,
    client: SocketHandle,
}

impl DhcpStack {
    /// `seed` keeps its transactions apart from those of other stations.
    pub fn new(mac: MacAddress, seed: u64) -> Self {
        let mut config = Config::new(EthernetAddress(mac.0).into());
        config.random_seed = seed;
        let interface =
            Interface::new(config, &mut Wire::ethernet(None), smoltcp::time::Instant::ZERO);
        let mut sockets = SocketSet::new(Vec::new());
        let client = sockets.add(Socket::new());
        Self { lease: None, interface, sockets, client }
    }

    /// Takes a frame if one has arrived, and sends what is due.
    pub fn poll(&mut self, arrived: Option<&[u8]>, now: Instant, transmit: Transmit<'_>) {
        let mut wire = Wire::ethernet(arrived);
        self.interface.poll(stack_time(now), &mut wire, &mut self.sockets);
        wire.departed.iter().for_each(|frame| transmit(frame));
        self.lease = match self.sockets.get_mut::<Socket>(self.client).poll() {
            None => return,
            Some(Event::Deconfigured) => None,
            Some(Event::Configured(lease)) => {
                let (address, prefix_len) = (lease.address.address(), lease.address.prefix_len());
                let with = |gateway| IpSettings::new(address, prefix_len, gateway).ok();
                with(lease.router).or_else(|| with(None))
            }
        };
        let own = self.lease.map(|it| IpCidr::new(it.address().into(), it.prefix_len()));
        self.interface.update_ip_addrs(|addresses| *addresses = own.into_iter().collect());
        let routes = self.interface.routes_mut();
        routes.remove_default_ipv4_route();
        if let Some(gateway) = self.lease.and_then(|it| it.gateway()) {
            routes.add_default_ipv4_route(gateway).expect("the table is empty");
        }
    }
}
