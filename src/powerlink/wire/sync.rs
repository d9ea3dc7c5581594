//! The request and response that set up PRes chaining (4.3.1, 4.4.6).
//!
//! Each time has a second word, for the other direction of a ring. It is zero on a line.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::{Soa, take};
use crate::net::{DropReason, MacAddress};

/// The bits of a request's control word. A response's status has the first and the last.
pub mod sync_flag {
    pub const PRES_TIME_VALID: u32 = 1 << 0;
    pub const FALLBACK_VALID: u32 = 1 << 4;
    pub const MAC_VALID: u32 = 1 << 5;
    pub const END_CHAINING: u32 = 1 << 30;
    pub const CHAINING: u32 = 1 << 31;
}

/// It follows the fields of an SoA.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct SyncRequest {
    pub redundancy: u8,
    pub control: U32,
    /// From the end of the managing node's PRes to the start of the node's own.
    pub pres_nanos: [U32; 2],
    pub delay_nanos: [U32; 2],
    /// How long a node in PRE_OPERATIONAL_2 stays chained without an SoC.
    pub fallback_nanos: U32,
    pub mac: MacAddress,
}

impl SyncRequest {
    /// `packet` is all that follows the EtherType of an SoA.
    pub fn of(packet: &[u8]) -> Result<&Self, DropReason> {
        let (_, rest) = take::<[u8; 3 + size_of::<Soa>()]>(packet)?;
        Ok(take(rest)?.0)
    }

    pub fn has(&self, flag: u32) -> bool {
        self.control.get() & flag != 0
    }
}

#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct SyncResponse {
    pub reserved: [u8; 2],
    pub status: U32,
    pub latency_nanos: U32,
    /// The last other node that was heard to answer a request, and how long it took.
    pub node: U32,
    pub delay_nanos: U32,
    pub pres_nanos: [U32; 2],
}
