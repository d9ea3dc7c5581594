//! The records that a controller writes for as long as its relation lasts.

use std::collections::BTreeMap;

use super::hello::HelloTerms;
use crate::profinet::catalog::{ACCESS_POINT_SLOT, INTERFACE};
use crate::profinet::wire::codec::{Block, Reader, Truncated};
use crate::profinet::wire::record::{HEADER_LEN, RecordHeader, block_type, index};
use crate::profinet::wire::status::RecordError;

/// Of one relation, headers included.
const MAX_OCTETS: usize = 1 << 20;

/// The block type of a record with which a controller sets up its relation, the interface or a port.
pub fn block_of(header: &RecordHeader) -> Option<u16> {
    let (is_interface, is_port) = (header.subslot == INTERFACE.0, header.subslot > INTERFACE.0);
    Some(match header.index {
        index::RELATION_FAST_START_UP => block_type::RELATION_FAST_START_UP,
        _ if header.slot != ACCESS_POINT_SLOT => return None,
        index::INTERFACE_ADJUST if is_interface => block_type::INTERFACE_ADJUST,
        index::FAST_START_UP if is_interface => block_type::FAST_START_UP,
        index::MRP_CHECK if is_interface => block_type::MRP_CHECK,
        index::MRP_ADJUST if is_interface => block_type::MRP_ADJUST,
        index::PORT_DATA_CHECK if is_port => block_type::PORT_DATA_CHECK,
        index::PORT_DATA_ADJUST if is_port => block_type::PORT_DATA_ADJUST,
        index::PORT_MRP_ADJUST if is_port => block_type::PORT_MRP_ADJUST,
        _ => return None,
    })
}

/// Whether the record is one that a declared submodule takes, as the device that it stands in for
/// would: those of its maker, and of profiles.
pub fn is_foreign(header: &RecordHeader, declared: &[(u16, u16)]) -> bool {
    matches!(header.index, ..0x8000 | 0xB000..0xC000)
        && declared.binary_search(&(header.slot, header.subslot)).is_ok()
}

pub fn check_block(kind: u16, data: &[u8]) -> Result<(), RecordError> {
    let mut reader = Reader::new(data);
    let block =
        reader.block().ok().filter(|_| reader.is_empty()).ok_or(RecordError::WriteLength)?;
    if (block.kind, block.version[0]) != (kind, 1) {
        return Err(RecordError::InvalidParameter);
    }
    match kind {
        block_type::FAST_START_UP => HelloTerms::parse(block.body).map(|_| ()),
        // A ring that relied on this device would not heal.
        block_type::MRP_ADJUST => match has_ring_role(block) {
            Ok(false) => Ok(()),
            Ok(true) => Err(RecordError::InvalidParameter),
            Err(Truncated) => Err(RecordError::WriteLength),
        },
        _ => Ok(()),
    }
}

/// Later editions list instances, each a block that starts as the record once did.
fn has_ring_role(Block { version, mut body, .. }: Block<'_>) -> Result<bool, Truncated> {
    let has_role = |mut body: Reader<'_>| Ok(body.bytes(2 + 16).and_then(|_| body.u16())? != 0);
    if version[1] == 0 {
        return has_role(body);
    }
    let [_padding, instances] = body.array()?;
    (0..instances).try_fold(false, |any, _| Ok(any | has_role(body.block()?.body)?))
}

#[derive(Default)]
pub struct Written {
    /// By slot, subslot and index.
    records: BTreeMap<(u16, u16, u16), Vec<u8>>,
    octets: usize,
}

impl Written {
    pub fn keep(&mut self, header: &RecordHeader, data: &[u8]) -> Result<(), RecordError> {
        let key = (header.slot, header.subslot, header.index);
        let replaced = self.records.get(&key).map_or(0, |old| HEADER_LEN + old.len());
        let octets = self.octets - replaced + HEADER_LEN + data.len();
        if octets > MAX_OCTETS {
            return Err(RecordError::NoRoom);
        }
        self.records.insert(key, data.to_vec());
        self.octets = octets;
        Ok(())
    }

    pub fn get(&self, slot: u16, subslot: u16, index: u16) -> Option<&[u8]> {
        self.records.get(&(slot, subslot, index)).map(Vec::as_slice)
    }

    /// The standard's own records of the interface or a port.
    pub fn of_physical(&self, subslot: u16) -> impl Iterator<Item = &[u8]> {
        let at = |index| (ACCESS_POINT_SLOT, subslot, index);
        self.records.range(at(0x8000)..at(0xB000)).map(|(_, record)| record.as_slice())
    }

    pub fn hello(&self) -> Option<HelloTerms> {
        let record = self.get(ACCESS_POINT_SLOT, INTERFACE.0, index::FAST_START_UP)?;
        HelloTerms::parse(Reader::new(record).block().ok()?.body).ok()?
    }
}
