//! Packed frames: their subframes (4.7.2.1.5.2), and the blocks that describe them (5.2.22).

use super::codec::{Reader, Truncated, Writer};
use super::schedule::{BadRecord, expect, only_block};
use super::uuid::Uuid;
use crate::net::DropReason;

const SUBFRAME_DATA: u16 = 0x022A;
const SUBFRAME_BLOCK: u16 = 0x022B;
const OUTBOUND: u32 = 1 << 29;
const REVERSED_WHEN_REDUNDANT: u32 = 1 << 30;
const WITH_CRC: u32 = 1 << 31;

pub const CRC_LEN: usize = 2;
/// The position, length, cycle counter and data status.
pub const HEAD_LEN: usize = 4;
pub const END_DELIMITER: [u8; 2] = [0, 0];

/// SFCRC16: the polynomial 0x8005 with its bits reflected, starting from zero.
pub fn crc(octets: &[u8]) -> [u8; CRC_LEN] {
    static TABLE: [u16; 256] = {
        let (mut table, mut step) = ([0; 256], 0);
        while step < 256 * 8 {
            let value = if step % 8 == 0 { step as u16 / 8 } else { table[step / 8] };
            table[step / 8] = value >> 1 ^ if value & 1 == 1 { 0xA001 } else { 0 };
            step += 1;
        }
        table
    };
    let next = |crc: u16, octet: &u8| crc >> 8 ^ TABLE[usize::from(crc as u8 ^ octet)];
    octets.iter().fold(0, next).to_le_bytes()
}

/// A subframe's place in the order of its frame, and the length of its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub position: u8,
    pub len: u8,
}

impl Shape {
    pub fn whole_len(self) -> usize {
        HEAD_LEN + usize::from(self.len) + CRC_LEN
    }

    /// The data length that a frame with these subframes needs.
    pub fn packed_len(shapes: &[Self]) -> usize {
        CRC_LEN + shapes.iter().map(|shape| shape.whole_len()).sum::<usize>() + END_DELIMITER.len()
    }

    fn read(body: &mut Reader<'_>) -> Result<Self, Truncated> {
        body.array().map(|[_, _, len, position]| Self { position: position & 0x7F, len })
    }

    fn write<'w>(body: &'w mut Writer, shape: &Self) -> &'w mut Writer {
        body.bytes(&[0, 0, shape.len, shape.position])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subframe<'a> {
    pub shape: Shape,
    pub counter: u8,
    pub status: u8,
    pub data: &'a [u8],
}

impl<'a> Subframe<'a> {
    /// The one that `octets` start with, or `None` at the end delimiter.
    pub fn parse(octets: &'a [u8], has_crc: bool) -> Result<Option<Self>, DropReason> {
        if octets.starts_with(&END_DELIMITER) {
            return Ok(None);
        }
        let mut reader = Reader::new(octets);
        let [position, len, counter, status] = reader.array()?;
        let (data, given) = (reader.bytes(len.into())?, reader.array()?);
        if has_crc && given != crc(&octets[..HEAD_LEN + data.len()]) {
            return Err(DropReason::BadCrc);
        }
        Ok(Some(Self { shape: Shape { position: position & 0x7F, len }, counter, status, data }))
    }
}

/// How one frame is packed: a SubframeBlock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packing {
    pub frame_id: u16,
    /// It carries outputs, and shrinks on its way.
    pub is_outbound: bool,
    pub has_crc: bool,
    pub is_reversed_when_redundant: bool,
    /// This station's position, or zero at the end that makes or takes all subframes.
    pub own: u8,
    /// The cycles after which a stored subframe is too old. Zero leaves that to its consumer.
    pub watchdog_factor: u8,
    /// How long it is then withheld, in tenths of a second.
    pub restart_factor: u8,
    pub shapes: Vec<Shape>,
}

impl Packing {
    /// Reads PDIRSubframeData.
    pub fn parse_all(record: &[u8]) -> Result<Vec<Self>, BadRecord> {
        let mut body = only_block(record, SUBFRAME_DATA, 0..=0)?.body;
        let blocks = body.list(Reader::block)?;
        let read = |block| {
            let mut body = expect(block, SUBFRAME_BLOCK, 0..=0)?.body;
            let (frame_id, properties) = (body.u16()?, body.u32()?);
            let [_, own, restart_factor, watchdog_factor] = properties.to_be_bytes();
            let shapes = std::iter::from_fn(|| (!body.is_empty()).then(|| Shape::read(&mut body)));
            Ok(Self {
                frame_id,
                is_outbound: properties & OUTBOUND != 0,
                has_crc: properties & WITH_CRC != 0,
                is_reversed_when_redundant: properties & REVERSED_WHEN_REDUNDANT != 0,
                own,
                watchdog_factor,
                restart_factor,
                shapes: shapes.collect::<Result<_, _>>()?,
            })
        };
        if body.is_empty() {
            blocks.into_iter().map(read).collect()
        } else {
            Err(BadRecord::Length)
        }
    }

    /// As it applies to one frame of a redundant pair, or to a frame without a twin.
    pub fn of_frame(&self, frame_id: u16) -> Self {
        let mut packing = Self { frame_id, ..self.clone() };
        if frame_id != self.frame_id && self.is_reversed_when_redundant {
            packing.shapes.reverse();
        }
        packing
    }

    /// The subframes that leave this station: outputs for those beyond it, or inputs from it on.
    pub fn leaving(&self) -> &[Shape] {
        match self.shapes.iter().position(|shape| shape.position == self.own) {
            None => &self.shapes,
            Some(own) if self.is_outbound => &self.shapes[..own],
            Some(own) => &self.shapes[own..],
        }
    }

    pub fn to_record(all: &[Self]) -> Vec<u8> {
        let mut record = Writer::default();
        record.block(SUBFRAME_DATA, |body| body.list(all, |body, packing| packing.write(body)));
        record.finish()
    }

    fn write<'w>(&self, record: &'w mut Writer) -> &'w mut Writer {
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        let properties =
            u32::from_be_bytes([0, self.own, self.restart_factor, self.watchdog_factor])
                | flag(self.is_outbound, OUTBOUND)
                | flag(self.has_crc, WITH_CRC)
                | flag(self.is_reversed_when_redundant, REVERSED_WHEN_REDUNDANT);
        record.block(SUBFRAME_BLOCK, |body| {
            self.shapes.iter().fold(body.u16(self.frame_id).u32(properties), Shape::write)
        })
    }
}

/// The IRInfoBlock of a Connect request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IrInfo {
    /// That of the schedule which the relation relies on.
    pub uuid: Uuid,
    /// Empty without packing.
    pub subframes: Vec<SubframePlace>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubframePlace {
    pub iocr_reference: u16,
    /// Of its data, within the data of the fully packed frame.
    pub offset: u16,
    pub shape: Shape,
}

impl IrInfo {
    pub(super) fn read(body: &mut Reader<'_>) -> Result<Self, Truncated> {
        let (_padding, uuid, _) = (body.u16()?, body.uuid()?, body.u16()?);
        let subframes = body.list(|body| {
            let (iocr_reference, offset) = (body.u16()?, body.u16()?);
            Ok(SubframePlace { iocr_reference, offset, shape: Shape::read(body)? })
        })?;
        Ok(Self { uuid, subframes })
    }

    pub(super) fn write<'w>(&self, body: &'w mut Writer) -> &'w mut Writer {
        body.align(4).uuid(self.uuid).zeros(2).list(&self.subframes, |body, place| {
            Shape::write(body.u16(place.iocr_reference).u16(place.offset), &place.shape)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crc_is_crc_16_arc_with_its_low_octet_first() {
        assert_eq!(crc(b"123456789"), [0x3D, 0xBB]);
        assert_eq!(crc(&[1, 4, 1, 0x35, 0xDE, 0xAD, 0xBE, 0x80]), [0xD2, 0x10]);
    }

    #[test]
    fn every_flipped_bit_and_every_cut_spoils_a_subframe() {
        let good = [2, 2, 1, 0x35, 0x11, 0x80, 0x64, 0x20];
        assert_eq!(Subframe::parse(&good, true).unwrap().unwrap().data, [0x11, 0x80]);
        for bit in 0..good.len() * 8 {
            let mut bad = good;
            bad[bit / 8] ^= 1 << (bit % 8);
            assert!(Subframe::parse(&bad, true).is_err());
            assert!(Subframe::parse(&good[..bit / 8], false).is_err());
        }
    }
}
