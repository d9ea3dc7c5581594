//! Writing frames. Each method takes a buffer that holds a whole frame and returns the length used.

use zerocopy::{FromBytes, IntoBytes};

use super::{
    BROADCAST, ETHERTYPE, ErrorEntry, IdentResponse, MANAGING_NODE, NmtCommand, PdoHeader, Soa,
    Soc, StatusHeader, SyncRequest, SyncResponse, asnd_service, message_type,
};
use crate::net::MacAddress;
use crate::net::ethernet::{EthernetHeader, HEADER_LEN};

const fn multicast(group: u8) -> MacAddress {
    MacAddress([0x01, 0x11, 0x1E, 0, 0, group])
}

const SOC_GROUP: MacAddress = multicast(1);
const PRES_GROUP: MacAddress = multicast(2);
const SOA_GROUP: MacAddress = multicast(3);
/// Also for an ASnd that has a single addressee.
const ASND_GROUP: MacAddress = multicast(4);

/// The node that sends.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub mac: MacAddress,
    pub node: u8,
}

impl Source {
    pub fn soc(self, buffer: &mut [u8], soc: &Soc) -> usize {
        self.write(buffer, (SOC_GROUP, BROADCAST), message_type::SOC, [soc.as_bytes()])
    }

    #[inline]
    pub fn preq(
        self,
        buffer: &mut [u8],
        to: (MacAddress, u8),
        header: &PdoHeader,
        payload: &[u8],
    ) -> usize {
        self.write(buffer, to, message_type::PREQ, [header.as_bytes(), payload])
    }

    /// `fill` gets `room` octets of zeros: the payload limit fixes the length of the frame.
    #[inline]
    pub fn pres(
        self,
        buffer: &mut [u8],
        header: &PdoHeader,
        room: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> usize {
        let to = (PRES_GROUP, BROADCAST);
        let start = self.write(buffer, to, message_type::PRES, [header.as_bytes()]);
        let payload = &mut buffer[start..start + room];
        payload.fill(0);
        fill(payload);
        start + room
    }

    /// The header and the payload of a frame that [`Self::pres`] wrote.
    #[inline]
    pub fn parts_of_pres(frame: &mut [u8]) -> (&mut PdoHeader, &mut [u8]) {
        PdoHeader::mut_from_prefix(&mut frame[HEADER_LEN + 3..]).expect("a PRes has its header")
    }

    pub fn soa(self, buffer: &mut [u8], soa: &Soa) -> usize {
        self.write(buffer, (SOA_GROUP, BROADCAST), message_type::SOA, [soa.as_bytes()])
    }

    pub fn sync_request(self, buffer: &mut [u8], soa: &Soa, request: &SyncRequest) -> usize {
        let parts = [soa.as_bytes(), request.as_bytes()];
        self.write(buffer, (SOA_GROUP, BROADCAST), message_type::SOA, parts)
    }

    pub fn sync_response(self, buffer: &mut [u8], response: &SyncResponse) -> usize {
        self.asnd(buffer, BROADCAST, [&[asnd_service::SYNC], response.as_bytes()])
    }

    pub fn ident(self, buffer: &mut [u8], ident: &IdentResponse) -> usize {
        self.asnd(buffer, BROADCAST, [&[asnd_service::IDENT], ident.as_bytes()])
    }

    /// The status entries go before the history entry. The list ends with an empty one.
    pub fn status(
        self,
        buffer: &mut [u8],
        header: &StatusHeader,
        active: &[ErrorEntry],
        history: ErrorEntry,
    ) -> usize {
        let end = [history, ErrorEntry::default()];
        let parts = [&[asnd_service::STATUS], header.as_bytes(), active.as_bytes(), end.as_bytes()];
        self.asnd(buffer, BROADCAST, parts)
    }

    pub fn command(self, buffer: &mut [u8], to: u8, command: NmtCommand, data: &[u8]) -> usize {
        self.asnd(buffer, to, [&[asnd_service::NMT_COMMAND, command.0, 0], data])
    }

    /// For the control plane, as it allocates.
    pub fn sdo(self, to: u8, sdo: &[u8]) -> Vec<u8> {
        self.whole_asnd(to, asnd_service::SDO, sdo)
    }

    /// For the control plane, as it allocates.
    pub fn request(self, command: NmtCommand, target: u8) -> Vec<u8> {
        self.whole_asnd(MANAGING_NODE, asnd_service::NMT_REQUEST, &[command.0, target])
    }

    fn whole_asnd(self, to: u8, service: u8, body: &[u8]) -> Vec<u8> {
        let mut frame = vec![0; HEADER_LEN + 4 + body.len()];
        self.asnd(&mut frame, to, [&[service], body]);
        frame
    }

    fn asnd<const N: usize>(self, buffer: &mut [u8], to: u8, parts: [&[u8]; N]) -> usize {
        self.write(buffer, (ASND_GROUP, to), message_type::ASND, parts)
    }

    #[inline]
    fn write<const N: usize>(
        self,
        buffer: &mut [u8],
        (destination, node): (MacAddress, u8),
        kind: u8,
        parts: [&[u8]; N],
    ) -> usize {
        let header =
            EthernetHeader { destination, source: self.mac, tag: None, ethertype: ETHERTYPE };
        let mut len = header.write(buffer);
        let mut append = |part: &[u8]| {
            buffer[len..len + part.len()].copy_from_slice(part);
            len += part.len();
        };
        append(&[kind, node, self.node]);
        parts.into_iter().for_each(append);
        len
    }
}
