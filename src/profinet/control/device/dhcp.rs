//! The DHCP client (RFC 2131). smoltcp's knows only the MAC address as its identifier, and a
//! PROFINET station may have to give its name (4.3.1.4.23).

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::identity::Identity;
use crate::net::ip::{BROADCAST, IpSettings, UdpPath, UdpPeer};
use crate::net::{DropReason, MacAddress};
use crate::profinet::control::history::LogRation;
use crate::profinet::control::random::Random;
use crate::profinet::wire::dcp::IpSuite;
use crate::profinet::wire::dhcp::{self, Reply, kind, option};
use crate::role::ControlContext;
use crate::time::Instant;

const FIRST_WAIT: Duration = Duration::from_secs(4);
const MAX_DOUBLINGS: u32 = 4;
const MAX_REQUESTS: u32 = 4;
/// Also the shortest lease that is believed, so that no server can make the client spin.
const LEAST_WAIT: Duration = Duration::from_secs(10);
const RENEWAL_WAIT: Duration = Duration::from_secs(60);

/// It is stored, so its format is promised to users.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ClientId {
    Mac,
    StationName,
    Text(String),
}

impl ClientId {
    /// Takes the data of DCP's suboption 61.
    pub fn parse(data: &[u8]) -> Option<Self> {
        match data {
            [1] => Some(Self::Mac),
            [0] => Some(Self::StationName),
            [0, text @ ..] if text.len() < 255 => {
                Some(Self::Text(str::from_utf8(text).ok()?.into()))
            }
            _ => None,
        }
    }

    pub fn to_data(&self) -> Vec<u8> {
        match self {
            Self::Mac => vec![1],
            Self::StationName => vec![0],
            Self::Text(text) => [0].into_iter().chain(text.bytes().take(254)).collect(),
        }
    }
}

struct Lease {
    settings: IpSettings,
    server: UdpPeer,
    rebind_at: Instant,
    ends: Instant,
}

pub struct DhcpClient {
    mac: MacAddress,
    /// The identifier that the rest belongs to. Empty while DHCP is off.
    client_id: Vec<u8>,
    xid: u32,
    /// The address and the server.
    offer: Option<[[u8; 4]; 2]>,
    lease: Option<Lease>,
    sent: u32,
    due: Instant,
    log: LogRation,
}

impl DhcpClient {
    pub fn new(mac: MacAddress) -> Self {
        let (client_id, due, log) = (Vec::new(), Instant::NEVER, LogRation::default());
        Self { mac, client_id, xid: 0, offer: None, lease: None, sent: 0, due, log }
    }

    fn start_over(&mut self, due: Instant) {
        (self.offer, self.lease, self.sent, self.due) = (None, None, 0, due);
    }

    pub fn on_reply(
        &mut self,
        from: UdpPeer,
        message: &[u8],
        now: Instant,
    ) -> Result<(), DropReason> {
        let reply = Reply::parse(message)?;
        if (reply.xid, reply.client) != (self.xid, self.mac) || self.sent == 0 {
            return Err(DropReason::NotForUs);
        }
        let ([kind], server) =
            reply.get(option::KIND).zip(reply.get(option::SERVER)).ok_or(DropReason::Malformed)?;
        let is_asked = self.lease.is_some() || self.offer.is_some_and(|[_, from]| from == server);
        match kind {
            kind::OFFER if self.offer.is_none() && self.lease.is_none() => {
                (self.offer, self.sent, self.due) =
                    (Some([reply.offered.octets(), server]), 0, now);
            }
            kind::ACK if is_asked => {
                let socket = SocketAddrV4::new(server.into(), dhcp::SERVER_PORT);
                self.bind(&reply, UdpPeer { socket, ..from }, now).ok_or(DropReason::Malformed)?;
            }
            kind::NAK if is_asked => self.start_over(now + FIRST_WAIT),
            _ => return Err(DropReason::Unexpected),
        }
        Ok(())
    }

    fn bind(&mut self, reply: &Reply<'_>, server: UdpPeer, now: Instant) -> Option<()> {
        let suite = IpSuite {
            address: reply.offered,
            netmask: reply.get::<4>(option::NETMASK)?.into(),
            gateway: reply.get::<4>(option::ROUTER).unwrap_or_default().into(),
        };
        let settings = suite.settings().ok()??;
        let time = |code| {
            Some(Duration::from_secs(u32::from_be_bytes(reply.get(code)?).into()).max(LEAST_WAIT))
        };
        let whole = time(option::LEASE_TIME)?;
        let rebinding =
            time(option::REBINDING_TIME).filter(|it| *it < whole).unwrap_or(whole * 7 / 8);
        let renewal = time(option::RENEWAL_TIME).unwrap_or(whole / 2).min(rebinding);
        self.start_over(now + renewal);
        self.lease =
            Some(Lease { settings, server, rebind_at: now + rebinding, ends: now + whole });
        Some(())
    }

    /// Keeps the identity's address in step with the lease, but never under a connection.
    pub fn poll(
        &mut self,
        identity: &mut Identity,
        is_connected: bool,
        random: &mut Random,
        cx: &mut ControlContext<'_>,
    ) -> Instant {
        let client_id = match &identity.dhcp {
            None => Vec::new(),
            Some(ClientId::StationName) if !identity.name.is_empty() => {
                ClientId::Text(identity.name.clone()).to_data()
            }
            Some(text @ ClientId::Text(_)) => text.to_data(),
            Some(_) => [&[1][..], &self.mac.0].concat(),
        };
        if client_id != self.client_id {
            self.client_id = client_id;
            self.start_over(cx.now);
        }
        if identity.dhcp.is_none() {
            return Instant::NEVER;
        }
        if self.lease.as_ref().is_some_and(|lease| cx.now >= lease.ends) {
            if self.log.allows(cx.now) {
                tracing::warn!("the DHCP lease has run out; check the DHCP server");
            }
            self.start_over(cx.now);
        }
        if self.lease.is_none() && !cx.links.iter().any(|link| link.up) {
            self.start_over(cx.now);
        } else if cx.now >= self.due {
            self.send(identity, random, cx);
        }
        let leased = self.lease.as_ref().map(|lease| lease.settings);
        if !is_connected
            && std::mem::replace(&mut identity.ip, leased) != leased
            && self.log.allows(cx.now)
        {
            tracing::info!("DHCP set the address {}", identity.address_in_words());
        }
        if self.due > cx.now { self.due } else { Instant::NEVER }
    }

    fn send(&mut self, identity: &Identity, random: &mut Random, cx: &mut ControlContext<'_>) {
        if self.offer.is_some() && self.sent == MAX_REQUESTS {
            self.start_over(cx.now);
        }
        if self.sent == 0 && self.offer.is_none() {
            self.xid = random.next() as u32;
        }
        let is_discovery = self.offer.is_none() && self.lease.is_none();
        let kind = [if is_discovery { kind::DISCOVER } else { kind::REQUEST }];
        let wanted = [option::NETMASK, option::ROUTER];
        let mut options = vec![
            (option::KIND, &kind[..]),
            (option::CLIENT_ID, &self.client_id),
            (option::WANTED, &wanted),
        ];
        if !identity.name.is_empty() {
            options.push((option::HOST_NAME, identity.name.as_bytes()));
        }
        // An address that a connection still uses is asked for again.
        let in_use = identity.ip.filter(|_| is_discovery).map(|ip| ip.address().octets());
        options.extend(in_use.as_ref().map(|address| (option::REQUESTED_ADDRESS, &address[..])));
        if let Some([address, server]) = &self.offer {
            options.extend([(option::REQUESTED_ADDRESS, &address[..]), (option::SERVER, server)]);
        }

        let lease = self.lease.as_ref();
        let own = lease.map_or(Ipv4Addr::UNSPECIFIED, |lease| lease.settings.address());
        let from =
            UdpPeer { next_hop: self.mac, socket: SocketAddrV4::new(own, dhcp::CLIENT_PORT) };
        let socket = SocketAddrV4::new(Ipv4Addr::BROADCAST, dhcp::SERVER_PORT);
        let renewing = lease.filter(|lease| cx.now < lease.rebind_at);
        let to = renewing.map_or(UdpPeer { next_hop: BROADCAST, socket }, |lease| lease.server);
        cx.send(
            &UdpPath { from, to }.frame(None, &dhcp::request(self.xid, self.mac, own, &options)),
        );

        self.due = match lease {
            Some(lease) => {
                let limit = renewing.map_or(lease.ends, |lease| lease.rebind_at);
                limit.min(cx.now + ((limit - cx.now) / 2).max(RENEWAL_WAIT))
            }
            // Within a second either way, so that a line that is powered on does not ask at once.
            None => {
                let spread = Duration::from_millis(random.next() % 2000);
                cx.now
                    + (FIRST_WAIT * (1 << self.sent.min(MAX_DOUBLINGS)) + spread
                        - Duration::from_secs(1))
            }
        };
        self.sent = self.sent.saturating_add(1);
    }
}
