//! Fragments of a frame, which exist on one link only (4.9).
//!
//! A fragment keeps its frame's addresses and tag. The fragments' data, joined, is the rest of that
//! frame from its EtherType on.

use std::ops::RangeInclusive;

use super::ETHERTYPE;
use crate::net::DropReason;

pub const FRAME_IDS: RangeInclusive<u16> = 0xFF80..=0xFF8F;
/// The EtherType, the frame ID, the length and the status.
pub const HEADER_LEN: usize = 6;
/// Every fragment but the last carries a multiple of this.
pub const UNIT: usize = 8;

/// Table 216 starts at five, but Table 213 allows a last fragment that has four.
const LEAST_UNITS: usize = 4;
const MORE_FOLLOWS: u8 = 0x80;
const NUMBER: u8 = 0x3F;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment<'a> {
    /// Counts the frames that were cut, modulo 16.
    pub sequence: u8,
    pub number: u8,
    pub more_follows: bool,
    pub data: &'a [u8],
}

impl<'a> Fragment<'a> {
    pub fn parse(frame_id: u16, pdu: &'a [u8]) -> Result<Self, DropReason> {
        let [units, status, data @ ..] = pdu else { return Err(DropReason::Truncated) };
        let (units, more_follows) = (usize::from(*units), status & MORE_FOLLOWS != 0);
        if data.len() < units * UNIT {
            return Err(DropReason::Truncated);
        }
        // Only the frame's length tells the last fragment's odd octets.
        let data = if more_follows { &data[..units * UNIT] } else { data };
        if units < LEAST_UNITS || units != data.len() / UNIT {
            return Err(DropReason::Malformed);
        }
        Ok(Self { sequence: frame_id as u8 & 0x0F, number: status & NUMBER, more_follows, data })
    }

    /// Writes it from the EtherType on, and returns the length.
    pub fn write(&self, buffer: &mut [u8]) -> usize {
        let frame_id = FRAME_IDS.start() | u16::from(self.sequence & 0x0F);
        buffer[..2].copy_from_slice(&ETHERTYPE.to_be_bytes());
        buffer[2..4].copy_from_slice(&frame_id.to_be_bytes());
        buffer[4] = (self.data.len() / UNIT) as u8;
        buffer[5] = self.number & NUMBER | if self.more_follows { MORE_FOLLOWS } else { 0 };
        buffer[HEADER_LEN..][..self.data.len()].copy_from_slice(self.data);
        HEADER_LEN + self.data.len()
    }
}
