//! Connectionless DCE RPC and the NDR wrapping of PROFINET's arguments (4.10).

use super::codec::{Endian, Reader, Truncated, Writer};
use super::status::Status;
use super::uuid::Uuid;
use crate::net::DropReason;
use crate::service::MAX_TRANSFER;

pub const PORT: u16 = 0x8894;
/// The most that one packet of ours carries: a multiple of 8 that fits a frame with room to spare.
pub const MAX_BODY_LEN: usize = 1384;
/// The most that a call or its reply may hold, unless it carries a record.
pub const MAX_CALL_LEN: usize = 65_536;
/// The largest record with its headers.
pub const MAX_RECORD_CALL_LEN: usize = MAX_TRANSFER + 128;
const HEADER_LEN: usize = 80;
const VERSION: u8 = 4;
const NO_HINT: u16 = 0xFFFF;

pub mod flags {
    pub const LAST_FRAGMENT: u8 = 0x02;
    pub const FRAGMENT: u8 = 0x04;
    pub const NO_FACK: u8 = 0x08;
    pub const IDEMPOTENT: u8 = 0x20;
}

pub mod operation {
    pub const CONNECT: u16 = 0;
    pub const RELEASE: u16 = 1;
    pub const READ: u16 = 2;
    pub const WRITE: u16 = 3;
    pub const CONTROL: u16 = 4;
    pub const READ_IMPLICIT: u16 = 5;
}

/// The body of a Reject.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    UnknownOperation = 0x1C01_0002,
    UnknownInterface = 0x1C01_0003,
    ProtocolError = 0x1C01_000B,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PacketType {
    Request = 0,
    Ping = 1,
    Response = 2,
    Fault = 3,
    Working = 4,
    NoCall = 5,
    Reject = 6,
    Ack = 7,
    Fack = 9,
}

impl PacketType {
    fn from_code(code: u8) -> Option<Self> {
        use PacketType::*;
        let all = [Request, Ping, Response, Fault, Working, NoCall, Reject, Ack, Fack];
        all.into_iter().find(|kind| *kind as u8 == code)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: PacketType,
    pub flags: u8,
    pub endian: Endian,
    pub object: Uuid,
    pub interface: Uuid,
    pub activity: Uuid,
    pub boot_time: u32,
    pub interface_version: u32,
    pub sequence: u32,
    pub operation: u16,
    pub fragment: u16,
    pub serial: u16,
}

impl Header {
    /// Gives the body as well.
    pub fn parse(packet: &[u8]) -> Result<(Self, &[u8]), DropReason> {
        let mut start = Reader::new(packet);
        let [version, kind, flags, _, representation, _, _, serial_high] = start.array()?;
        let endian = match (version, representation >> 4) {
            (VERSION, 0) => Endian::Big,
            (VERSION, 1) => Endian::Little,
            _ => return Err(DropReason::Malformed),
        };
        let mut reader = Reader::with_endian(start.rest(), endian);
        let (object, interface, activity) = (reader.uuid()?, reader.uuid()?, reader.uuid()?);
        let (boot_time, interface_version, sequence) =
            (reader.u32()?, reader.u32()?, reader.u32()?);
        let (operation, _hints) = (reader.u16()?, reader.u32()?);
        let (body_len, fragment) = (reader.u16()?, reader.u16()?);
        let [authentication, serial_low] = reader.array()?;
        let kind = PacketType::from_code(kind).filter(|_| authentication == 0);
        let header = Self {
            kind: kind.ok_or(DropReason::Unsupported)?,
            flags,
            endian,
            object,
            interface,
            activity,
            boot_time,
            interface_version,
            sequence,
            operation,
            fragment,
            serial: u16::from_be_bytes([serial_high, serial_low]),
        };
        Ok((header, reader.bytes(usize::from(body_len))?))
    }

    pub fn packet(&self, body: &[u8]) -> Vec<u8> {
        let representation = if self.endian == Endian::Little { 0x10 } else { 0 };
        let [serial_high, serial_low] = self.serial.to_be_bytes();
        let mut packet = Writer::with_endian(self.endian);
        packet.bytes(&[VERSION, self.kind as u8, self.flags, 0, representation, 0, 0, serial_high]);
        packet.uuid(self.object).uuid(self.interface).uuid(self.activity);
        packet.u32(self.boot_time).u32(self.interface_version).u32(self.sequence);
        packet.u16(self.operation).u16(NO_HINT).u16(NO_HINT).u16(body.len() as u16);
        packet.u16(self.fragment).u8(0).u8(serial_low).bytes(body).finish()
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// The header of another packet of the same call.
    pub fn of_kind(&self, kind: PacketType) -> Self {
        Self { kind, flags: 0, fragment: 0, serial: 0, ..*self }
    }

    /// Answers this fragment. `received` counts the fragments that have arrived without a gap.
    pub fn fack(&self, received: u16) -> Vec<u8> {
        let largest = (HEADER_LEN + MAX_BODY_LEN) as u32;
        let mut body = Writer::with_endian(self.endian);
        let window = 1;
        body.zeros(2).u16(window).u32(largest).u32(largest).u16(self.serial).u16(0);
        let fragment = received.wrapping_sub(1);
        Self { fragment, ..self.of_kind(PacketType::Fack) }.packet(&body.finish())
    }
}

/// The arguments of a call or of its reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arguments<'a> {
    /// In a call, the room for the reply's blocks; in a reply, the status.
    head: u32,
    pub blocks: &'a [u8],
}

impl<'a> Arguments<'a> {
    pub fn parse(body: &'a [u8], endian: Endian) -> Result<Self, Truncated> {
        let mut reader = Reader::with_endian(body, endian);
        let (head, len, _maximum) = (reader.u32()?, reader.u32()?, reader.u32()?);
        if (reader.u32()?, reader.u32()?) != (0, len) {
            return Err(Truncated);
        }
        Ok(Self { head, blocks: reader.bytes(len as usize)? })
    }

    pub fn room(&self) -> usize {
        self.head as usize
    }

    pub fn status(&self) -> Status {
        Status(self.head)
    }
}

#[cfg(feature = "unstable")]
pub fn call_body(blocks: &[u8], endian: Endian) -> Vec<u8> {
    call_body_with_room(blocks, 0, endian)
}

pub fn call_body_with_room(blocks: &[u8], room: usize, endian: Endian) -> Vec<u8> {
    // Small devices refuse a call that offers more room than they have themselves.
    let room = room.max(blocks.len()).max(4096) as u32;
    wrap(room, room, blocks, endian)
}

pub fn reply_body(status: Status, room: usize, blocks: &[u8], endian: Endian) -> Vec<u8> {
    wrap(status.0, room as u32, blocks, endian)
}

fn wrap(head: u32, room: u32, blocks: &[u8], endian: Endian) -> Vec<u8> {
    let len = blocks.len() as u32;
    Writer::with_endian(endian).u32(head).u32(len).u32(room).u32(0).u32(len).bytes(blocks).finish()
}
