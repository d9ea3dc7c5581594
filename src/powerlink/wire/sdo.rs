//! SDO: the sequence layer (4.4.5.2) and the command layer (4.4.5.3).

use zerocopy::little_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::{asnd_service, message_type, take};
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::net::DropReason;

pub const UDP_PORT: u16 = 3819;
/// A datagram starts as an ASnd does, without the node IDs.
pub const UDP_HEADER: [u8; 4] = [message_type::ASND, 0, 0, asnd_service::SDO];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Connection {
    Closed,
    Opening,
    Open,
    /// As rcon it asks for a retransmission, as scon for an acknowledgement.
    Asking,
}

/// A sequence number, which runs modulo 64.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Number(pub u8);

impl Number {
    pub fn next(self) -> Self {
        Self((self.0 + 1) % 64)
    }

    /// By less than half a round.
    pub fn is_after(self, other: Self) -> bool {
        (1..32).contains(&(self.0.wrapping_sub(other.0) % 64))
    }
}

/// One direction of the sequence layer: rcon with its number, or scon with its.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Half(pub Connection, pub Number);

impl Half {
    fn from_octet(octet: u8) -> Self {
        use Connection::*;
        Self([Closed, Opening, Open, Asking][usize::from(octet & 3)], Number(octet >> 2))
    }

    fn to_octet(self) -> u8 {
        self.1.0 << 2 | self.0 as u8
    }
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct CommandHeader {
    reserved_1: u8,
    transaction: u8,
    flags: u8,
    id: u8,
    segment_size: U16,
    reserved_2: U16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    pub transaction: u8,
    pub flags: u8,
    pub id: u8,
    pub segment: &'a [u8],
}

impl<'a> Command<'a> {
    pub const WRITE_BY_INDEX: u8 = 1;
    pub const READ_BY_INDEX: u8 = 2;
    pub const WRITE_ALL: u8 = 3;
    pub const READ_ALL: u8 = 4;
    pub const WRITE_MULTIPLE: u8 = 0x31;
    pub const READ_MULTIPLE: u8 = 0x32;

    pub const RESPONSE: u8 = 0x80;
    pub const ABORT: u8 = 0x40;
    /// The bits that give one of the four positions below.
    pub const SEGMENTED: u8 = 0x30;
    pub const WHOLE: u8 = 0x00;
    pub const FIRST: u8 = 0x10;
    pub const MIDDLE: u8 = 0x20;
    pub const LAST: u8 = 0x30;

    pub fn has(&self, flags: u8) -> bool {
        self.flags & flags != 0
    }

    pub fn abort_code(&self) -> Option<AbortCode> {
        let code = self.segment.first_chunk().filter(|_| self.has(Self::ABORT))?;
        Some(AbortCode(u32::from_le_bytes(*code)))
    }

    /// The object that a request names, and the data after it.
    pub fn object_in(request: &[u8]) -> Option<(ObjectAddress, &[u8])> {
        let (&[low, high, sub_index], rest) = request.split_first_chunk()?;
        let address = ObjectAddress::new(u16::from_le_bytes([low, high]), sub_index);
        Some((address, rest.get(1..).unwrap_or_default()))
    }

    /// The octets of a request. A read has one pad octet, not the two of 4.4.5.9.
    pub fn segment_for(address: ObjectAddress, data: &[u8]) -> Vec<u8> {
        [&address.index.to_le_bytes()[..], &[address.sub_index, 0], data].concat()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sdo<'a> {
    pub receive: Half,
    pub send: Half,
    /// Frames that only open, acknowledge or close have none.
    pub command: Option<Command<'a>>,
}

impl<'a> Sdo<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let (&[receive, send, _, _], rest) = take::<[u8; 4]>(bytes)?;
        let command = match take::<CommandHeader>(rest) {
            Ok((&CommandHeader { transaction, flags, id, segment_size, .. }, rest))
                if (flags, id) != (0, 0) =>
            {
                let segment = rest.get(..segment_size.get().into()).ok_or(DropReason::Truncated)?;
                Some(Command { transaction, flags, id, segment })
            }
            Err(reason) if rest.iter().any(|&octet| octet != 0) => return Err(reason),
            _ => None,
        };
        Ok(Self { receive: Half::from_octet(receive), send: Half::from_octet(send), command })
    }

    pub fn of_datagram(payload: &'a [u8]) -> Result<Self, DropReason> {
        match take::<[u8; 4]>(payload)? {
            (&[message_type::ASND, _, _, asnd_service::SDO], rest) => Self::parse(rest),
            _ => Err(DropReason::Unsupported),
        }
    }

    pub fn to_octets(self) -> Vec<u8> {
        let mut octets = vec![self.receive.to_octet(), self.send.to_octet(), 0, 0];
        if let Some(Command { transaction, flags, id, segment }) = self.command {
            let segment_size = (segment.len() as u16).into();
            let (reserved_1, reserved_2) = (0, U16::ZERO);
            let header =
                CommandHeader { reserved_1, transaction, flags, id, segment_size, reserved_2 };
            octets.extend(header.as_bytes());
            octets.extend(segment);
        }
        octets
    }
}
