//! UDP datagrams of one frame each, for senders and receivers that cannot wait for a stack.

use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{IpProtocol, Ipv4Packet, Ipv4Repr, UdpPacket, UdpRepr};

use super::{ETHERTYPE_IPV4, UdpPeer};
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
