//! An IP stack that has its address from a DHCP server, and answers ARP and ping.

use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{self, DeviceCapabilities};
use smoltcp::socket::dhcpv4::{Event, Socket};
use smoltcp::wire::{EthernetAddress, IpCidr};

use crate::net::MacAddress;
use crate::net::ip::{IpSettings, Transmit};
use crate::time::Instant;

const MAX_FRAME_LEN: usize = 1514;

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
        let mut tunnel = Tunnel { arrived: None, transmit: &mut |_| {} };
        let interface = Interface::new(config, &mut tunnel, smoltcp::time::Instant::ZERO);
        let mut sockets = SocketSet::new(Vec::new());
        let client = sockets.add(Socket::new());
        Self { lease: None, interface, sockets, client }
    }

    /// Takes a frame if one has arrived, and sends what is due.
    pub fn poll(&mut self, arrived: Option<&[u8]>, now: Instant, transmit: Transmit<'_>) {
        let now = smoltcp::time::Instant::from_micros((now.as_nanos() / 1000) as i64);
        self.interface.poll(now, &mut Tunnel { arrived, transmit }, &mut self.sockets);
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

struct Tunnel<'a> {
    arrived: Option<&'a [u8]>,
    transmit: Transmit<'a>,
}

struct Token<T>(T);

impl<'t> phy::Device for Tunnel<'t> {
    type RxToken<'a>
        = Token<&'a [u8]>
    where
        Self: 'a;
    type TxToken<'a>
        = Token<&'a mut Self>
    where
        Self: 'a;

    fn receive(&mut self, _: smoltcp::time::Instant) -> Option<(Token<&[u8]>, Token<&mut Self>)> {
        Some((Token(self.arrived.take()?), Token(self)))
    }

    fn transmit(&mut self, _: smoltcp::time::Instant) -> Option<Token<&mut Self>> {
        Some(Token(self))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.max_transmission_unit = MAX_FRAME_LEN;
        capabilities
    }
}

impl phy::RxToken for Token<&[u8]> {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(self.0)
    }
}

impl phy::TxToken for Token<&mut Tunnel<'_>> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let mut frame = vec![0; len];
        let result = write(&mut frame);
        (self.0.transmit)(&frame);
        result
    }
}
