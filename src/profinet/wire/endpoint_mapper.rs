//! The endpoint mapper's lookup (4.10.2.2), by which a tool finds a station's interface and port.

use std::net::SocketAddrV4;

use super::codec::{Endian, Reader, Truncated, Writer};
use super::uuid::Uuid;

pub const LOOKUP: u16 = 2;
pub const FREE_HANDLE: u16 = 4;
const NOT_REGISTERED: u32 = 0x16C9_A0D6;
const HANDLE_LEN: usize = 20;

pub struct Entry {
    pub object: Uuid,
    pub interface: Uuid,
    pub socket: SocketAddrV4,
    /// At most 63 characters.
    pub annotation: String,
}

/// Answers a lookup in a table of one entry. The handle that comes back is nil, which ends the
/// search, so there is nothing to remember.
pub fn look_up(body: &[u8], endian: Endian, entry: &Entry) -> Result<Vec<u8>, Truncated> {
    let mut request = Reader::with_endian(body, endian);
    let inquiry = request.u32()?;
    let object = if request.u32()? == 0 { Uuid::NIL } else { request.uuid()? };
    let mut interface = Uuid::NIL;
    if request.u32()? != 0 {
        (interface, _) = (request.uuid()?, request.u32()?);
    }
    let (_version_option, _attribute, handle) = (request.u32()?, request.u32()?, request.uuid()?);
    let room = request.u32()?;
    let (by_interface, by_object) = (inquiry & 1 != 0, inquiry & 2 != 0);
    let found = (inquiry <= 3 && room > 0 && handle == Uuid::NIL)
        && (!by_interface || interface == entry.interface)
        && (!by_object || object == entry.object);

    let mut reply = Writer::with_endian(endian);
    let count = u32::from(found);
    reply.zeros(HANDLE_LEN).u32(count).u32(room).u32(0).u32(count);
    if !found {
        return Ok(reply.u32(NOT_REGISTERED).finish());
    }
    let (tower_reference, tower) = (3, tower(entry));
    reply.uuid(entry.object).u32(tower_reference).u32(0).u32(entry.annotation.len() as u32 + 1);
    reply.bytes(entry.annotation.as_bytes()).u8(0).align(4);
    reply.u32(tower.len() as u32).u32(tower.len() as u32).bytes(&tower).align(4);
    Ok(reply.u32(0).finish())
}

pub fn handle_freed() -> Vec<u8> {
    vec![0; HANDLE_LEN + 4]
}

/// The five floors: interface, transfer syntax, connectionless RPC, UDP port and IP address.
fn tower(entry: &Entry) -> Vec<u8> {
    let writer = || Writer::with_endian(Endian::Little);
    let versioned = |uuid, major| writer().u8(0x0D).uuid(uuid).u16(major).finish();
    let floors = [
        (versioned(entry.interface, 1), vec![0; 2]),
        (versioned(Uuid::NDR_SYNTAX, 2), vec![0; 2]),
        (vec![0x0A], vec![0; 2]),
        (vec![0x08], entry.socket.port().to_be_bytes().to_vec()),
        (vec![0x09], entry.socket.ip().octets().to_vec()),
    ];
    let mut tower = writer();
    tower.list(&floors, |floor, (left, right)| floor.counted_bytes(left).counted_bytes(right));
    tower.finish()
}
