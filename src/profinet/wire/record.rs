//! The headers of Read and Write, and the indices of the records (5.2.3).

use super::codec::{Reader, Truncated, Writer};
use super::status::{CallError, Culprit, Service, Status};
use super::uuid::Uuid;

pub const HEADER_LEN: usize = 64;
const WRITE_REQUEST: u16 = 0x0008;
const READ_REQUEST: u16 = 0x0009;
const RESPONSE: u16 = 0x8000;

pub mod index {
    pub const SUBFRAME_DATA: u16 = 0x8020;
    pub const INPUT_DATA: u16 = 0x8028;
    pub const OUTPUT_DATA: u16 = 0x8029;
    pub const PORT_DATA_REAL: u16 = 0x802A;
    pub const PORT_DATA_CHECK: u16 = 0x802B;
    pub const IR_DATA: u16 = 0x802C;
    pub const SYNC_DATA: u16 = 0x802D;
    pub const PORT_DATA_ADJUST: u16 = 0x802F;
    pub const ISOCHRONOUS_MODE_DATA: u16 = 0x8030;
    pub const MRP_CHECK: u16 = 0x8051;
    pub const MRP_ADJUST: u16 = 0x8052;
    pub const PORT_MRP_ADJUST: u16 = 0x8053;
    pub const INTERFACE_ADJUST: u16 = 0x8071;
    pub const PORT_STATISTIC: u16 = 0x8072;
    pub const INTERFACE_DATA_REAL: u16 = 0x8080;
    pub const FAST_START_UP: u16 = 0x8090;
    pub const CONTAINER: u16 = 0x80B0;
    pub const IM0: u16 = 0xAFF0;
    pub const IM1: u16 = 0xAFF1;
    pub const IM4: u16 = 0xAFF4;
    pub const MODULE_DIFFERENCE: u16 = 0xE002;
    pub const MULTIPLE_WRITE: u16 = 0xE040;
    pub const RELATION_FAST_START_UP: u16 = 0xE050;
    pub const RELATIONS_OF_API: u16 = 0xF020;
    pub const RELATIONS: u16 = 0xF820;
    pub const API_DATA: u16 = 0xF821;
    pub const LOGBOOK: u16 = 0xF830;
    pub const PHYSICAL_DEVICE_DATA: u16 = 0xF831;
    pub const IM0_FILTER: u16 = 0xF840;
    pub const PHYSICAL_DEVICE_REAL: u16 = 0xF841;
    pub const PHYSICAL_DEVICE_EXPECTED: u16 = 0xF842;
    /// Read only to show that the controller is alive.
    pub const TRIGGER: u16 = 0xFBFF;
}

pub mod block_type {
    pub const EXPECTED_IDENTIFICATION: u16 = 0x0012;
    pub const REAL_IDENTIFICATION: u16 = 0x0013;
    pub const SUBSTITUTE_VALUE: u16 = 0x0014;
    pub const INPUT_DATA: u16 = 0x0015;
    pub const OUTPUT_DATA: u16 = 0x0016;
    pub const RELATIONS: u16 = 0x0018;
    pub const LOGBOOK: u16 = 0x0019;
    pub const API_DATA: u16 = 0x001A;
    pub const IM0: u16 = 0x0020;
    /// For submodules, modules and the device.
    pub const IM0_FILTERS: [u16; 3] = [0x0030, 0x0031, 0x0032];
    pub const PORT_DATA_CHECK: u16 = 0x0200;
    pub const PHYSICAL_DEVICE_DATA: u16 = 0x0201;
    pub const PORT_DATA_ADJUST: u16 = 0x0202;
    pub const CHECK_PEERS: u16 = 0x020A;
    pub const CHECK_MAU_TYPE: u16 = 0x020C;
    pub const PORT_DATA_REAL: u16 = 0x020F;
    pub const MRP_ADJUST: u16 = 0x0211;
    pub const MRP_CHECK: u16 = 0x0213;
    pub const PORT_MRP_ADJUST: u16 = 0x0214;
    pub const CHECK_LINK_STATE: u16 = 0x021C;
    pub const INTERFACE_DATA_REAL: u16 = 0x0240;
    pub const INTERFACE_ADJUST: u16 = 0x0250;
    pub const PORT_STATISTIC: u16 = 0x0251;
    pub const MULTIPLE: u16 = 0x0400;
    pub const CONTAINED: u16 = 0x0401;
    pub const HELLO: u16 = 0x0600;
    pub const FAST_START_UP: u16 = 0x0608;
    pub const RELATION_FAST_START_UP: u16 = 0x0609;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordHeader {
    pub sequence: u16,
    pub ar: Uuid,
    pub api: u32,
    pub slot: u16,
    pub subslot: u16,
    pub index: u16,
    /// Of the data that follows, or in a Read request the most that may come back.
    pub len: u32,
    /// The relation that an implicit read asks about.
    pub target_ar: Uuid,
}

impl RecordHeader {
    /// Takes the header of a Read or Write request.
    pub fn parse(reader: &mut Reader<'_>, service: Service) -> Result<Self, Status> {
        let mut block = reader.block().map_err(|_| Status::call(service, CallError::ArgsLength))?;
        let faulty = |field| Status::faulty(service, Culprit::Record, field);
        match (block.kind == request_type(service), block.body.rest().len() + 6, block.version) {
            (true, HEADER_LEN, [1, 0]) => Self::read(&mut block.body).map_err(|_| faulty(1)),
            (true, HEADER_LEN, [1, _]) => Err(faulty(3)),
            (true, HEADER_LEN, _) => Err(faulty(2)),
            (true, ..) => Err(faulty(1)),
            (false, ..) => Err(faulty(0)),
        }
    }

    fn read(body: &mut Reader<'_>) -> Result<Self, Truncated> {
        Ok(Self {
            sequence: body.u16()?,
            ar: body.uuid()?,
            api: body.u32()?,
            slot: body.u16()?,
            subslot: body.u16()?,
            index: body.u16().and_then(|_padding| body.u16())?,
            len: body.u32()?,
            target_ar: body.uuid()?,
        })
    }

    pub fn write_request(&self, data: &[u8]) -> Vec<u8> {
        self.with_data(WRITE_REQUEST, data)
    }

    pub fn read_request(&self, most: usize) -> Vec<u8> {
        self.with_len(READ_REQUEST, most).finish()
    }

    /// What a positive response to this request brings, which for a write is nothing.
    pub fn data_in_response<'a>(&self, blocks: &'a [u8]) -> Option<&'a [u8]> {
        let mut reader = Reader::new(blocks);
        let mut block = reader.block().ok()?;
        let header = Self::read(&mut block.body).ok().filter(|it| it.index == self.index)?;
        match block.kind ^ RESPONSE {
            READ_REQUEST => reader.bytes(header.len as usize).ok(),
            WRITE_REQUEST => Some(&[]),
            _ => None,
        }
    }

    pub fn read_response(&self, data: &[u8]) -> Vec<u8> {
        self.with_data(READ_REQUEST | RESPONSE, data)
    }

    pub fn write_response(&self, status: Status) -> Vec<u8> {
        let mut writer = Writer::default();
        writer.block(WRITE_REQUEST | RESPONSE, |body| {
            self.write_address(body).u32(self.len).zeros(4).u32(status.0).zeros(16)
        });
        writer.finish()
    }

    fn with_data(&self, kind: u16, data: &[u8]) -> Vec<u8> {
        self.with_len(kind, data.len()).bytes(data).finish()
    }

    fn with_len(&self, kind: u16, len: usize) -> Writer {
        let mut writer = Writer::default();
        writer.block(kind, |body| self.write_address(body).u32(len as u32).zeros(24));
        writer
    }

    fn write_address<'w>(&self, body: &'w mut Writer) -> &'w mut Writer {
        body.u16(self.sequence).uuid(self.ar).u32(self.api).u16(self.slot).u16(self.subslot);
        body.zeros(2).u16(self.index)
    }
}

fn request_type(service: Service) -> u16 {
    if service == Service::Write { WRITE_REQUEST } else { READ_REQUEST }
}

/// Takes one write: its header and its data.
pub fn take_write<'a>(reader: &mut Reader<'a>) -> Result<(RecordHeader, &'a [u8]), Status> {
    let header = RecordHeader::parse(reader, Service::Write)?;
    let too_long = |Truncated| Status::faulty(Service::Write, Culprit::Record, 11);
    Ok((header, reader.bytes(header.len as usize).map_err(too_long)?))
}

/// The writes within the data of a MultipleWrite.
pub fn split_writes(data: &[u8]) -> Result<Vec<(RecordHeader, &[u8])>, Status> {
    let mut reader = Reader::new(data);
    let mut writes = Vec::new();
    while !reader.is_empty() {
        let (header, data) = take_write(&mut reader)?;
        writes.push((header, data));
        // The last write may or may not be padded.
        let padding = data.len().next_multiple_of(4) - data.len();
        reader = Reader::new(reader.rest().get(padding..).unwrap_or_default());
    }
    Ok(writes)
}

/// The writes within the data of a CombinedObjectContainer, whose own header is `outer`.
pub fn split_container<'a>(
    outer: &RecordHeader,
    data: &'a [u8],
) -> Result<Vec<(RecordHeader, &'a [u8])>, Truncated> {
    let (mut reader, mut writes) = (Reader::new(data), Vec::new());
    while !reader.is_empty() {
        let block = reader.block()?;
        let mut body =
            (block.kind == block_type::CONTAINED).then_some(block.body).ok_or(Truncated)?;
        let (api, slot, subslot) = (body.u16().and_then(|_| body.u32())?, body.u16()?, body.u16()?);
        let index = body.u16().and_then(|_padding| body.u16())?;
        // Padding may follow the record's one block.
        let record = body.rest();
        let len = body.block().map_or(record.len(), |_| record.len() - body.rest().len());
        let header = RecordHeader { api, slot, subslot, index, len: len as u32, ..*outer };
        writes.push((header, &record[..len]));
    }
    Ok(writes)
}

/// Joins write requests of one relation into a MultipleWrite.
pub fn multiple_write(ar: Uuid, writes: &[Vec<u8>]) -> Vec<u8> {
    let mut data = Writer::default();
    for write in writes {
        data.align(4).bytes(write);
    }
    let (api, slot, subslot, index) = (u32::MAX, u16::MAX, u16::MAX, index::MULTIPLE_WRITE);
    RecordHeader { ar, api, slot, subslot, index, ..Default::default() }
        .write_request(&data.finish())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_of_odd_length_are_found_again_in_a_multiple_write() {
        let header = |index, len| RecordHeader { index, len, ..Default::default() };
        let writes = [header(1, 1).write_request(&[7]), header(2, 2).write_request(&[8, 9])];
        let blocks = multiple_write(Uuid::new(1), &writes);
        let (outer, data) = take_write(&mut Reader::new(&blocks)).unwrap();
        assert_eq!((outer.index, outer.len), (0xE040, 68 + 66));
        let expected = [(header(1, 1), &[7][..]), (header(2, 2), &[8, 9])];
        assert_eq!(split_writes(data).unwrap(), expected);
        assert_eq!(split_writes(&data[..133]), Err(Status(0xDF81_080B)));
    }
}
