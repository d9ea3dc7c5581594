//! How a node's SDO travels: in ASnd frames, or over its own IP stack.

use std::net::{Ipv4Addr, SocketAddrV4};

use super::sdo::Partner;
use crate::net::ethernet::HEADER_LEN;
use crate::net::ip::{Datagram, ETHERTYPE_ARP, IpSettings, IpStack, UdpPeer};
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::powerlink::wire::Source;
use crate::powerlink::wire::ip::{ROUTER, address_of};
use crate::powerlink::wire::sdo::{UDP_HEADER, UDP_PORT};
use crate::time::Instant;

/// The ID of the node that an IP or ARP frame is for.
pub fn addressee(frame: &EthernetFrame<'_>) -> Result<u8, DropReason> {
    let last_octet = if frame.header.ethertype == ETHERTYPE_ARP { 27 } else { 19 };
    frame.payload.get(last_octet).copied().ok_or(DropReason::Truncated)
}

pub fn over_udp(next_hop: MacAddress, address: Ipv4Addr) -> Partner {
    Partner::Udp(UdpPeer { next_hop, socket: SocketAddrV4::new(address, UDP_PORT) })
}

pub struct Transport {
    pub source: Source,
    /// Made at its first use, as most nodes never see IP.
    stack: Option<Box<IpStack>>,
}

/// What an IP or ARP frame led to.
pub struct Received {
    pub datagram: Option<Datagram>,
    /// To ARP or ping.
    pub answer: Option<Vec<u8>>,
}

impl Transport {
    pub fn new(source: Source) -> Self {
        Self { source, stack: None }
    }

    fn stack(&mut self) -> &mut IpStack {
        self.stack.get_or_insert_with(|| {
            let mut stack = IpStack::new(self.source.mac, UDP_PORT);
            let settings = IpSettings::new(address_of(self.source.node), 24, Some(ROUTER));
            // The address follows from the node's ID, so nobody needs to be told.
            stack.configure(settings.ok(), &mut |_| {});
            Box::new(stack)
        })
    }

    /// An answer that is longer than `mtu` would overrun the asynchronous slot.
    pub fn receive(
        &mut self,
        frame: &EthernetFrame<'_>,
        mtu: u16,
        now: Instant,
    ) -> Result<Received, DropReason> {
        let mut answer = None;
        let datagram = self.stack().receive(frame, now, &mut |it| answer = Some(it.to_vec()))?;
        if answer.as_ref().is_some_and(|answer| answer.len() > HEADER_LEN + usize::from(mtu)) {
            return Err(DropReason::TooLong);
        }
        Ok(Received { datagram, answer })
    }

    /// The whole frame that carries an SDO part.
    pub fn frame(&mut self, to: Partner, sdo: &[u8]) -> Vec<u8> {
        match to {
            Partner::Node(id) => self.source.sdo(id, sdo),
            Partner::Udp(peer) => {
                let (payload, mut frame) = ([&UDP_HEADER, sdo].concat(), Vec::new());
                self.stack().send(peer, &payload, &mut |sent| frame = sent.to_vec());
                frame
            }
        }
    }
}
