//! The data-link service primitives of table 33, as the `h1` socket carries them (docs/type9-socket.md).

use super::syntax::{Malformed, Octets, Parsed};

const VERSION: u8 = 1;
/// The most that a data link carries at once.
pub const MAX_DATA_LEN: usize = 256;

/// A node in the upper octet and one of its endpoints in the lower.
pub type LinkAddress = u16;

pub fn link_address(node: u8, endpoint: u8) -> LinkAddress {
    u16::from_be_bytes([node, endpoint])
}

macro_rules! kinds {
    ($($name:ident = $code:literal,)*) => {
        /// The user sends those below 0x80, and the provider the others.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind {
            $($name = $code,)*
        }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

kinds! {
    ConnectRequest = 0x01,
    ConnectResponse = 0x02,
    DisconnectRequest = 0x03,
    DataRequest = 0x04,
    UnitdataRequest = 0x05,
    Put = 0x06,
    Get = 0x07,
    Compel = 0x08,
    ConnectIndication = 0x81,
    ConnectConfirm = 0x82,
    DisconnectIndication = 0x83,
    DataIndication = 0x84,
    UnitdataIndication = 0x85,
    PutResult = 0x86,
    GetResult = 0x87,
    CompelResult = 0x88,
    Established = 0x89,
    DataConfirm = 0x8A,
    UnitdataConfirm = 0x8B,
    BufferReceived = 0x8C,
    BufferSent = 0x8D,
}

/// The `code` of a connect request.
pub mod class {
    pub const PEER: u8 = 0;
    pub const PUBLISHER: u8 = 1;
    pub const SUBSCRIBER: u8 = 2;
}

/// The `code` of a result or a confirm.
pub mod status {
    pub const SUCCESS: u8 = 0;
    pub const FAILURE: u8 = 1;
}

pub mod flag {
    /// Of a disconnection: who caused it. With neither, it was the local provider.
    pub const BY_REMOTE_PROVIDER: u8 = 0x01;
    pub const BY_REMOTE_USER: u8 = 0x02;
    /// Of an indication: its data waits in a queue, for a Get.
    pub const QUEUED: u8 = 0x04;
    /// Of a buffer: its publisher has not written it since it was last sent.
    pub const DUPLICATE: u8 = 0x08;
    /// Of a buffer: either provider found it too old.
    pub const UNTIMELY: u8 = 0x10;
    /// Of a compel: the buffer is the publisher's, at the other end.
    pub const REMOTE: u8 = 0x20;
}

/// Fields that a kind does not use are zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Primitive {
    pub kind: Kind,
    /// A class, a reason or a status.
    pub code: u8,
    pub flags: u8,
    /// The user numbers those that it requests from 1 to 0x7FFF, and the provider the others.
    pub connection: u16,
    /// Comes back in the result or confirm.
    pub request: u16,
    pub called: LinkAddress,
    pub calling: LinkAddress,
    pub data: Vec<u8>,
}

impl Primitive {
    pub fn new(kind: Kind, connection: u16) -> Self {
        let data = Vec::new();
        Self { kind, code: 0, flags: 0, connection, request: 0, called: 0, calling: 0, data }
    }

    pub fn is_from_user(&self) -> bool {
        (self.kind as u8) < 0x80
    }

    pub fn encode(&self) -> Vec<u8> {
        let words =
            [self.connection, self.request, self.called, self.calling].map(u16::to_be_bytes);
        [&[VERSION, self.kind as u8, self.code, self.flags], words.as_flattened(), &self.data]
            .concat()
    }

    pub fn decode(message: &[u8]) -> Parsed<Self> {
        let mut it = Octets(message);
        let [version, kind, code, flags] = it.array()?;
        let known = Kind::ALL.iter().find(|known| **known as u8 == kind && version == VERSION);
        let kind = *known.ok_or(Malformed::UnknownTag)?;
        let (connection, request, called, calling) = (it.u16()?, it.u16()?, it.u16()?, it.u16()?);
        Ok(Self { kind, code, flags, connection, request, called, calling, data: it.rest() })
    }
}
