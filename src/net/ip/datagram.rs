//! UDP datagrams of one frame each, for senders and receivers that cannot wait for a stack.

use std::net::SocketAddrV4;

use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{IpProtocol, Ipv4Packet, Ipv4Repr, UdpPacket, UdpRepr};

use super::{ETHERTYPE_IPV4, UdpPeer};
use crate::net::EthernetFrame;
use crate::net::ethernet::{EthernetHeader, HEADER_LEN, TAG_LEN};

const UDP_HEADER_LEN: usize = 8;
pub const HOP_LIMIT: u8 = 64;

/// The way of a datagram. The next hop of `from` is the sender itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UdpPath {
    pub from: UdpPeer,
    pub to: UdpPeer,
}

impl UdpPath {
    /// The way and the payload of a frame that holds a whole, undamaged datagram. It never allocates.
    pub fn of<'a>(frame: &EthernetFrame<'a>) -> Option<(Self, &'a [u8])> {
        let EthernetHeader { destination, source, ethertype, .. } = frame.header;
        let ip = Ipv4Packet::new_checked(frame.payload).ok().filter(|ip| {
            let is_whole = !ip.more_frags() && ip.frag_offset() == 0;
            (ethertype, ip.version(), ip.next_header()) == (ETHERTYPE_IPV4, 4, IpProtocol::Udp)
                && is_whole
                && ip.verify_checksum()
        })?;
        let udp = UdpPacket::new_checked(ip.payload()).ok().filter(|udp| {
            udp.checksum() == 0 || udp.verify_checksum(&ip.src_addr().into(), &ip.dst_addr().into())
        })?;
        let end = |next_hop, address, port| UdpPeer {
            next_hop,
            socket: SocketAddrV4::new(address, port),
        };
        let from = end(source, ip.src_addr(), udp.src_port());
        Some((Self { from, to: end(destination, ip.dst_addr(), udp.dst_port()) }, udp.payload()))
    }

    /// `payload` fits one frame.
    pub fn frame(&self, tag: Option<u16>, payload: &[u8]) -> Vec<u8> {
        let (Self { from, to }, checksums) = (self, ChecksumCapabilities::default());
        let ip = Ipv4Repr {
            src_addr: *from.socket.ip(),
            dst_addr: *to.socket.ip(),
            next_header: IpProtocol::Udp,
            payload_len: UDP_HEADER_LEN + payload.len(),
            hop_limit: HOP_LIMIT,
        };
        let (destination, source) = (to.next_hop, from.next_hop);
        let mut frame = vec![0; HEADER_LEN + TAG_LEN];
        let start = EthernetHeader { destination, source, tag, ethertype: ETHERTYPE_IPV4 }
            .write(&mut frame);
        frame.resize(start + ip.buffer_len() + ip.payload_len, 0);
        let mut packet = Ipv4Packet::new_unchecked(&mut frame[start..]);
        ip.emit(&mut packet, &checksums);
        UdpRepr { src_port: from.socket.port(), dst_port: to.socket.port() }.emit(
            &mut UdpPacket::new_unchecked(packet.payload_mut()),
            &ip.src_addr.into(),
            &ip.dst_addr.into(),
            payload.len(),
            |room| room.copy_from_slice(payload),
            &checksums,
        );
        frame
    }
}
