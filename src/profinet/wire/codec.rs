//! A bounded reader and a writer for nested blocks. Only RPC ever leaves big endian.

use super::uuid::Uuid;
use crate::net::{DropReason, MacAddress};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Endian {
    #[default]
    Big,
    Little,
}

impl Endian {
    /// Turns big endian octets into this order, and back.
    fn arrange<const N: usize>(self, mut octets: [u8; N]) -> [u8; N] {
        if self == Self::Little {
            octets.reverse();
        }
        octets
    }

    /// A UUID starts with three integers.
    fn arrange_uuid(self, mut octets: [u8; 16]) -> [u8; 16] {
        if self == Self::Little {
            [0..4, 4..6, 6..8].into_iter().for_each(|integer| octets[integer].reverse());
        }
        octets
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Truncated;

impl From<Truncated> for DropReason {
    fn from(_: Truncated) -> Self {
        Self::Truncated
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Reader<'a> {
    rest: &'a [u8],
    endian: Endian,
}

/// One block of 5.1.2, without its header.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub kind: u16,
    pub version: [u8; 2],
    pub body: Reader<'a>,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self::with_endian(bytes, Endian::Big)
    }

    pub fn with_endian(bytes: &'a [u8], endian: Endian) -> Self {
        Self { rest: bytes, endian }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8], Truncated> {
        self.rest.split_off(..len).ok_or(Truncated)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Truncated> {
        self.bytes(N)?.try_into().map_err(|_| Truncated)
    }

    pub fn u8(&mut self) -> Result<u8, Truncated> {
        self.array().map(|[octet]| octet)
    }

    pub fn u16(&mut self) -> Result<u16, Truncated> {
        self.array().map(|octets| u16::from_be_bytes(self.endian.arrange(octets)))
    }

    pub fn u32(&mut self) -> Result<u32, Truncated> {
        self.array().map(|octets| u32::from_be_bytes(self.endian.arrange(octets)))
    }

    pub fn uuid(&mut self) -> Result<Uuid, Truncated> {
        self.array().map(|octets| Uuid(self.endian.arrange_uuid(octets)))
    }

    pub fn mac(&mut self) -> Result<MacAddress, Truncated> {
        self.array().map(MacAddress)
    }

    /// Octets after their number.
    pub fn counted_bytes(&mut self) -> Result<&'a [u8], Truncated> {
        let len = self.u16()?;
        self.bytes(usize::from(len))
    }

    /// Items after their number. Each takes some input, so the list cannot outgrow it.
    pub fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T, Truncated>,
    ) -> Result<Vec<T>, Truncated> {
        (0..self.u16()?).map(|_| item(self)).collect()
    }

    pub fn block(&mut self) -> Result<Block<'a>, Truncated> {
        let kind = self.u16()?;
        let mut body = Self::new(self.counted_bytes()?);
        Ok(Block { kind, version: body.array()?, body })
    }
}

#[derive(Clone, Debug, Default)]
pub struct Writer {
    bytes: Vec<u8>,
    endian: Endian,
}

impl Writer {
    pub fn with_endian(endian: Endian) -> Self {
        Self { bytes: Vec::new(), endian }
    }

    pub fn finish(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.bytes)
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.extend_from_slice(bytes);
        self
    }

    pub fn zeros(&mut self, len: usize) -> &mut Self {
        self.bytes.resize(self.bytes.len() + len, 0);
        self
    }

    /// Pads to a multiple of `size` octets from the writer's start.
    pub fn align(&mut self, size: usize) -> &mut Self {
        self.bytes.resize(self.bytes.len().next_multiple_of(size), 0);
        self
    }

    pub fn u8(&mut self, value: u8) -> &mut Self {
        self.bytes(&[value])
    }

    pub fn u16(&mut self, value: u16) -> &mut Self {
        self.bytes(&self.endian.arrange(value.to_be_bytes()))
    }

    pub fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&self.endian.arrange(value.to_be_bytes()))
    }

    pub fn uuid(&mut self, uuid: Uuid) -> &mut Self {
        self.bytes(&self.endian.arrange_uuid(uuid.0))
    }

    pub fn counted_bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.u16(bytes.len() as u16).bytes(bytes)
    }

    pub fn list<T>(
        &mut self,
        items: &[T],
        mut item: impl for<'w> FnMut(&'w mut Self, &T) -> &'w mut Self,
    ) -> &mut Self {
        items.iter().fold(self.u16(items.len() as u16), |writer, each| item(writer, each))
    }

    /// A block of version 1.0.
    pub fn block(&mut self, kind: u16, body: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        self.versioned_block(kind, 0, body)
    }

    /// Within `body`, alignment counts from the start of the block.
    pub fn versioned_block(
        &mut self,
        kind: u16,
        minor_version: u8,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        let mut block = body(Self::default().zeros(4).u8(1).u8(minor_version)).finish();
        self.u16(kind).counted_bytes(&block.split_off(4))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn little_endian_turns_integers_and_the_head_of_a_uuid() {
        let uuid = Uuid(std::array::from_fn(|index| index as u8));
        let bytes = Writer::with_endian(Endian::Little).u16(0x0102).uuid(uuid).finish();
        assert_eq!(bytes, [2, 1, 3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15]);
        let mut reader = Reader::with_endian(&bytes, Endian::Little);
        assert_eq!((reader.u16(), reader.uuid()), (Ok(0x0102), Ok(uuid)));
        assert_eq!(reader.u8(), Err(Truncated));
    }

    #[test]
    fn a_block_counts_its_version_and_padding_and_every_cut_is_refused() {
        let bytes = Writer::default().u8(9).block(0x0102, |body| body.u8(7).align(4)).finish();
        assert_eq!(bytes, [9, 1, 2, 0, 4, 1, 0, 7, 0]);
        assert_eq!(Reader::new(&bytes[1..]).block().unwrap().body.rest(), [7, 0]);
        assert!((1..bytes.len()).all(|end| Reader::new(&bytes[1..end]).block().is_err()));
    }
}
