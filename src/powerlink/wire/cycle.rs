//! The frames that make up a cycle (4.2).

use std::time::Duration;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::{MAX_PAYLOAD, NmtState, take};
use crate::net::DropReason;

/// The first octet of the signalling flags (4.2.12).
pub mod flag {
    /// RD: the payload is valid.
    pub const READY: u8 = 0x01;
    /// ER: the managing node starts error signalling afresh.
    pub const EXCEPTION_RESET: u8 = 0x02;
    /// EA: the managing node's copy of EN.
    pub const EXCEPTION_ACKNOWLEDGE: u8 = 0x04;
    /// EC: the controlled node's copy of ER.
    pub const EXCEPTION_CLEAR: u8 = 0x08;
    /// EN: inverted when the status has news.
    pub const EXCEPTION_NEW: u8 = 0x10;
    /// MS: the frame has a multiplexed slot.
    pub const MULTIPLEXED_SLOT: u8 = 0x20;
    /// PS: inverted after each prescaled cycle.
    pub const PRESCALED: u8 = 0x40;
    /// MC: inverted after each round of multiplexed cycles.
    pub const ROUND_COMPLETED: u8 = 0x80;

    pub fn when(condition: bool, flag: u8) -> u8 {
        if condition { flag } else { 0 }
    }
}

/// PR and RS: the frames that a node has waiting for the asynchronous slot.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(transparent)]
pub struct Requests(pub u8);

impl Requests {
    const MOST: u8 = 7;

    /// The priorities that the gateway uses, of the eight from 0 to 7.
    pub const LOW: u8 = 2;
    pub const ORDINARY: u8 = 3;
    pub const NMT: u8 = 7;

    pub fn new(priority: u8, count: usize) -> Self {
        match count {
            0 => Self(0),
            _ => Self(priority << 3 | count.min(Self::MOST.into()) as u8),
        }
    }

    pub fn priority(self) -> u8 {
        self.0 >> 3 & 7
    }

    pub fn count(self) -> u8 {
        self.0 & Self::MOST
    }

    pub fn less_one(self) -> Self {
        Self(self.0 - self.count().min(1))
    }

    /// The invitation that these frames need.
    pub fn service(self) -> Service {
        if self.priority() == Self::NMT { Service::NMT_REQUEST } else { Service::UNSPECIFIED }
    }
}

/// Counted from 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct NetTime {
    pub seconds: U32,
    pub nanoseconds: U32,
}

impl From<Duration> for NetTime {
    fn from(time: Duration) -> Self {
        Self { seconds: (time.as_secs() as u32).into(), nanoseconds: time.subsec_nanos().into() }
    }
}

#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Soc {
    pub reserved: u8,
    pub flags: [u8; 2],
    pub net_time: NetTime,
    pub relative_micros: U64,
}

/// A PReq leaves `state` and `requests` zero.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct PdoHeader {
    pub state: NmtState,
    pub flags: u8,
    pub requests: Requests,
    pub version: u8,
    pub reserved: u8,
    /// Two octets on the wire, although 4.2.14 gives it one.
    pub size: U16,
}

#[derive(Clone, Copy, Debug)]
pub struct Pdo<'a> {
    pub header: &'a PdoHeader,
    pub payload: &'a [u8],
}

impl<'a> Pdo<'a> {
    #[inline]
    pub(super) fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let (header, rest) = take::<PdoHeader>(bytes)?;
        let size = usize::from(header.size.get());
        if size > MAX_PAYLOAD {
            return Err(DropReason::Malformed);
        }
        Ok(Self { header, payload: rest.get(..size).ok_or(DropReason::Truncated)? })
    }

    pub fn is_ready(&self) -> bool {
        self.header.flags & flag::READY != 0
    }

    /// Mappings that differ only in the minor version, the low nibble, are compatible.
    pub fn has_version(&self, version: u8) -> bool {
        self.header.version >> 4 == version >> 4
    }
}

/// What an SoA invites a node to send (4.2.17).
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(transparent)]
pub struct Service(pub u8);

impl Service {
    pub const NONE: Self = Self(0);
    pub const IDENT: Self = Self(1);
    pub const STATUS: Self = Self(2);
    pub const NMT_REQUEST: Self = Self(3);
    pub const SYNC: Self = Self(6);
    pub const UNSPECIFIED: Self = Self(0xFF);
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Soa {
    pub state: NmtState,
    pub flags: u8,
    pub reserved: u8,
    pub service: Service,
    pub target: u8,
    pub version: u8,
}
