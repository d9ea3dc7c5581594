//! The communication objects of a controlled node that its boot-up touches.

use crate::dictionary::ObjectAddress;

const fn at(index: u16, sub_index: u8) -> ObjectAddress {
    ObjectAddress::new(index, sub_index)
}

/// In the order of [`super::wire::IdentResponse::identity`].
pub const IDENTITY: [ObjectAddress; 5] =
    [at(0x1000, 0), at(0x1018, 1), at(0x1018, 2), at(0x1018, 3), at(0x1018, 4)];
pub const CYCLE_MICROS: ObjectAddress = at(0x1006, 0);
pub const CONFIGURATION_STAMP: [ObjectAddress; 2] = [at(0x1020, 1), at(0x1020, 2)];
pub const SOC_LOSS_THRESHOLD: ObjectAddress = at(0x1C0B, 3);
pub const PREQ_LOSS_THRESHOLD: ObjectAddress = at(0x1C0D, 3);
pub const SOC_TOLERANCE_NANOS: ObjectAddress = at(0x1C14, 0);
pub const BASIC_ETHERNET_MICROS: ObjectAddress = at(0x1F99, 0);
pub const FEATURES: ObjectAddress = at(0x1F82, 0);

/// The objects that describe one of a node's two payloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    /// What the settings call its objects.
    pub key: &'static str,
    /// The node at the other end; 0 stands for the node's own PReq or PRes.
    pub partner: ObjectAddress,
    pub version: ObjectAddress,
    pub payload_limit: ObjectAddress,
    /// The most that the limit can be.
    pub largest_payload: ObjectAddress,
    /// How many entries are in force. They may change only while it is 0.
    pub count: ObjectAddress,
}

impl Channel {
    pub const MAX_ENTRIES: usize = 254;

    pub const PREQ: Self = Self::new("outputs", 0x1400, 0x1600, [4, 2]);
    pub const PRES: Self = Self::new("inputs", 0x1800, 0x1A00, [5, 1]);

    const fn new(key: &'static str, communication: u16, mapping: u16, limits: [u8; 2]) -> Self {
        Self {
            key,
            partner: at(communication, 1),
            version: at(communication, 2),
            payload_limit: at(0x1F98, limits[0]),
            largest_payload: at(0x1F98, limits[1]),
            count: at(mapping, 0),
        }
    }

    /// `position` counts from 0 and is less than [`Self::MAX_ENTRIES`].
    pub fn entry(self, position: usize) -> ObjectAddress {
        at(self.count.index, position as u8 + 1)
    }
}

/// Where one object lies in a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MappingEntry {
    pub object: ObjectAddress,
    pub bit_offset: u16,
    pub bits: u16,
}

impl From<u64> for MappingEntry {
    fn from(raw: u64) -> Self {
        let object = at(raw as u16, (raw >> 16) as u8);
        Self { object, bit_offset: (raw >> 32) as u16, bits: (raw >> 48) as u16 }
    }
}

impl From<MappingEntry> for u64 {
    fn from(MappingEntry { object, bit_offset, bits }: MappingEntry) -> Self {
        u64::from(object.index)
            | u64::from(object.sub_index) << 16
            | u64::from(bit_offset) << 32
            | u64::from(bits) << 48
    }
}
