//! RT_CLASS_UDP (4.14): what follows the EtherType of a cyclic or alarm frame, in a datagram.

use super::ETHERTYPE;
use crate::net::EthernetFrame;
use crate::net::ip::UdpPath;

pub const PORT: u16 = ETHERTYPE;
/// In IOCRProperties.
pub const CLASS_CODE: u32 = 4;
pub const MIN_DATA_LEN: usize = 12;
/// The cycle counter counts milliseconds, each of so many of the usual counts.
pub const TICKS_PER_COUNT: u32 = 32;

/// The same frame, tag included, over UDP. It has no checksum, so its PDU may change afterwards.
pub fn wrap(path: &UdpPath, frame: &[u8]) -> Vec<u8> {
    let Ok(EthernetFrame { header, payload }) = EthernetFrame::parse(frame) else {
        return Vec::new();
    };
    let mut wrapped = path.frame(header.tag, payload);
    let start = wrapped.len() - payload.len();
    wrapped[start - 2..start].fill(0);
    wrapped
}
