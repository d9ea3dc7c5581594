//! A piece of a message, with the acknowledgement of the other direction.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::PACKET_HEAD_LEN;
use crate::net::DropReason;

/// What a segment takes in a frame besides its data.
pub const SEGMENT_OVERHEAD: usize = PACKET_HEAD_LEN + size_of::<Head>() + size_of::<u32>();

/// Short messages overtake long ones, so that a large transfer holds up no emergency.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Short,
    Long,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// It only acknowledges.
    Nothing,
    /// A whole message outside any session, which is neither numbered nor acknowledged.
    Datagram,
    More(Lane),
    Last(Lane),
}

/// By their code on the wire.
const PARTS: [Part; 6] = [
    Part::Nothing,
    Part::Datagram,
    Part::More(Lane::Short),
    Part::Last(Lane::Short),
    Part::More(Lane::Long),
    Part::Last(Lane::Long),
];

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Head {
    part: u8,
    session: U16,
    number: U32,
    expected: U32,
    received: U32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment<'a> {
    pub source: u8,
    pub destination: u8,
    pub part: Part,
    pub session: u16,
    pub number: u32,
    /// Every segment before this one has arrived.
    pub expected: u32,
    /// Bit `n` says that segment `expected + n` has.
    pub received: u32,
    pub data: &'a [u8],
}

impl<'a> Segment<'a> {
    pub fn datagram(source: u8, destination: u8, data: &'a [u8]) -> Self {
        let part = Part::Datagram;
        Self { source, destination, part, session: 0, number: 0, expected: 0, received: 0, data }
    }

    /// The two addresses, then the packet's body.
    pub fn encode(&self) -> Vec<u8> {
        let head = Head {
            part: PARTS.iter().position(|part| *part == self.part).unwrap_or(0) as u8,
            session: self.session.into(),
            number: self.number.into(),
            expected: self.expected.into(),
            received: self.received.into(),
        };
        let mut bytes = [&[self.source, self.destination], head.as_bytes(), self.data].concat();
        // Each device on a line makes a new check sequence, so Ethernet's does not reach far.
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(source: u8, destination: u8, body: &'a [u8]) -> Result<Self, DropReason> {
        let (checked, crc) = body.split_last_chunk().ok_or(DropReason::Truncated)?;
        let (head, data) = Head::read_from_prefix(checked).map_err(|_| DropReason::Truncated)?;
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&[source, destination]);
        hasher.update(checked);
        if hasher.finalize() != u32::from_le_bytes(*crc) {
            return Err(DropReason::Malformed);
        }
        Ok(Self {
            source,
            destination,
            part: *PARTS.get(usize::from(head.part)).ok_or(DropReason::Malformed)?,
            session: head.session.get(),
            number: head.number.get(),
            expected: head.expected.get(),
            received: head.received.get(),
            data,
        })
    }
}
