//! A DHCP client's messages (RFC 2131, RFC 2132).

use std::net::Ipv4Addr;

use super::codec::{Reader, Truncated, Writer};
use crate::net::{DropReason, MacAddress};

pub const SERVER_PORT: u16 = 67;
pub const CLIENT_PORT: u16 = 68;

pub mod kind {
    pub const DISCOVER: u8 = 1;
    pub const OFFER: u8 = 2;
    pub const REQUEST: u8 = 3;
    pub const ACK: u8 = 5;
    pub const NAK: u8 = 6;
}

pub mod option {
    pub const NETMASK: u8 = 1;
    pub const ROUTER: u8 = 3;
    pub const HOST_NAME: u8 = 12;
    pub const REQUESTED_ADDRESS: u8 = 50;
    pub const LEASE_TIME: u8 = 51;
    pub const KIND: u8 = 53;
    pub const SERVER: u8 = 54;
    pub const WANTED: u8 = 55;
    pub const RENEWAL_TIME: u8 = 58;
    pub const REBINDING_TIME: u8 = 59;
    pub const CLIENT_ID: u8 = 61;
    pub const END: u8 = 255;
}

const PAD: u8 = 0;
const MAGIC: u32 = 0x6382_5363;
/// The rest of the hardware address, the server's name and the boot file.
const UNUSED_LEN: usize = 10 + 64 + 128;
/// Old relays drop anything shorter.
const MIN_LEN: usize = 300;

/// `own` is unspecified until the client has a lease. No option is longer than 255 octets.
pub fn request(xid: u32, mac: MacAddress, own: Ipv4Addr, options: &[(u8, &[u8])]) -> Vec<u8> {
    let (boot_request, ethernet, hops) = (1, 1, 0);
    let mut message = Writer::default();
    message.bytes(&[boot_request, ethernet, 6, hops]).u32(xid).zeros(4).bytes(&own.octets());
    message.zeros(12).bytes(&mac.0).zeros(UNUSED_LEN).u32(MAGIC);
    for (code, value) in options {
        message.u8(*code).u8(value.len() as u8).bytes(value);
    }
    let mut message = message.u8(option::END).finish();
    message.resize(message.len().max(MIN_LEN), PAD);
    message
}

pub struct Reply<'a> {
    pub xid: u32,
    pub client: MacAddress,
    pub offered: Ipv4Addr,
    options: Vec<(u8, &'a [u8])>,
}

impl<'a> Reply<'a> {
    pub fn parse(message: &'a [u8]) -> Result<Self, DropReason> {
        let mut reader = Reader::new(message);
        let ([operation, ..], xid) = (reader.array::<4>()?, reader.u32()?);
        let offered = reader.bytes(8).and_then(|_| reader.array::<4>())?.into();
        let client = reader.bytes(8).and_then(|_| reader.mac())?;
        if (operation, reader.bytes(UNUSED_LEN).and_then(|_| reader.u32())?) != (2, MAGIC) {
            return Err(DropReason::Malformed);
        }
        let mut options = Vec::new();
        loop {
            match reader.u8() {
                Ok(PAD) => {}
                Ok(option::END) | Err(Truncated) => {
                    return Ok(Self { xid, client, offered, options });
                }
                Ok(code) => {
                    let len = reader.u8()?;
                    options.push((code, reader.bytes(len.into())?));
                }
            }
        }
    }

    /// The first octets of an option, such as the first of several routers.
    pub fn get<const N: usize>(&self, code: u8) -> Option<[u8; N]> {
        self.options.iter().find(|(found, _)| *found == code)?.1.first_chunk().copied()
    }
}
