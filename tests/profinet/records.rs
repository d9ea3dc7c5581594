//! Reading and writing records.

use cyclegate::unstable::profinet::wire::codec::{Reader, Writer};
use cyclegate::unstable::profinet::wire::record::{RecordHeader, multiple_write};
use cyclegate::unstable::profinet::wire::rpc::operation;
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::signal::Value;

use crate::bench::{Bench, request_for};
use crate::rig::*;
use crate::tool::*;

fn connected() -> (Tool, Uuid) {
    let (mut tool, request) = (Tool::alone(), plc_request(&usual()));
    assert_eq!(tool.connect(&request), 0);
    (tool, request.ar.uuid)
}

fn write(ar: Uuid, (slot, subslot, index): (u16, u16, u16), data: &[u8]) -> Vec<u8> {
    RecordHeader { ar, slot, subslot, index, ..Default::default() }.write_request(data)
}

fn parameter(kind: u16) -> Vec<u8> {
    Writer::default().block(kind, |body| body.zeros(2).u32(1)).finish()
}

/// Each response block's index, length and status.
fn results(blocks: &[u8]) -> Vec<(u16, u32, u32)> {
    let result = |block: &[u8]| {
        let mut fields = Reader::new(&block[34..]);
        (fields.u16().unwrap(), fields.u32().unwrap(), Reader::new(&block[44..]).u32().unwrap())
    };
    blocks.chunks(64).map(result).collect()
}

#[test]
fn im0_names_the_product_with_the_mac_as_its_serial_number() {
    let (mut tool, ar) = connected();
    for (ar, subslot) in [(Uuid::NIL, 1), (ar, 0x8000)] {
        let (status, record) = tool.read(ar, (0, subslot, 0xAFF0));
        assert_eq!(
            (status, record.len(), &record[..8]),
            (0, 60, &[0, 0x20, 0, 56, 1, 0, 0xFF, 0xFE][..])
        );
        assert_eq!(record[8..44], *b"cyclegate           020000000101    ");
    }
}

#[test]
fn records_have_the_length_of_their_scope_and_wrong_addresses_their_code() {
    let (mut tool, ar) = connected();
    let listing = |modules: usize, submodules: usize| Ok(14 + modules * 8 + submodules * 6);
    let cases = [
        ((1, 1, 0x8001), listing(1, 1)),
        ((0, 0, 0xC000), listing(1, 3)),
        ((0, 0, 0xE000), listing(3, 5)),
        ((0, 0, 0xE001), listing(3, 5)),
        ((9, 9, 0xF000), listing(3, 5)),
        ((0, 0, 0xF821), Ok(12)),
        ((0, 0, 0xF840), Ok(3 * 28)),
        // Both slots have the diagnosis that the PLC of `far` is missing.
        ((0, 0, 0xE002), Ok(14 + 2 * 18)),
        ((2, 1, 0x800A), Ok(32)),
        ((0, 0, 0xC00C), Ok(0)),
        ((0, 0, 0xE00B), Ok(2 * 32)),
        ((0, 0, 0xF012), Ok(0)),
        ((0, 0, 0xF80C), Ok(2 * 32)),
        ((0, 0x8001, 0x802B), Ok(0)),
        ((0, 1, 0x802A), Err(0xDE80_B000)),
        ((0, 0x8001, 0x8072), Ok(32)),
        ((0, 0, 0xF842), Ok(0)),
        ((0, 1, 0xAFF1), Ok(60)),
        ((0, 1, 0xAFF5), Err(0xDE80_B000)),
        ((1, 2, 0xAFF0), Err(0xDE80_B200)),
        ((3, 1, 0xC001), Err(0xDE80_B200)),
    ];
    for (address, expected) in cases {
        let (status, record) = tool.read(ar, address);
        assert_eq!(
            if status == 0 { Ok(record.len()) } else { Err(status) },
            expected,
            "{address:X?}"
        );
    }
    assert_eq!(tool.read(Uuid::new(1), (0, 1, 0xAFF0)).0, 0xDE81_4005);
    assert_eq!(tool.read(Uuid::NIL, (0, 0, 0xE000)).0, 0xDE80_B600);
    assert_eq!(
        tool.call(operation::READ_IMPLICIT, &read_request(ar, (0, 1, 0xAFF0))).0,
        0xDE81_0805
    );
}

#[test]
fn a_read_returns_no_more_than_was_asked_for() {
    let mut request = read_request(Uuid::NIL, (0, 1, 0xAFF0));
    request[36..40].copy_from_slice(&6_u32.to_be_bytes());
    let (status, blocks) = Tool::alone().call(operation::READ_IMPLICIT, &request);
    assert_eq!((status, blocks[39], &blocks[64..]), (0, 6, &[0, 0x20, 0, 56, 1, 0][..]));
}

#[test]
fn a_single_write_gets_one_block_with_its_true_length_and_can_be_read_back() {
    let (mut tool, ar) = connected();
    let (address, data) = ((0, 0x8000, 0x8071), parameter(0x0250));
    let (status, blocks) = tool.call(operation::WRITE, &write(ar, address, &data));
    assert_eq!((status, results(&blocks)), (0, vec![(0x8071, 12, 0)]));
    assert_eq!(tool.read(ar, address), (0, data.clone()));
    assert_eq!(tool.call(operation::WRITE, &write(Uuid::new(1), address, &data)).0, 0xDF81_4005);
}

#[test]
fn a_multiple_write_reports_each_write() {
    let (mut tool, ar) = connected();
    let writes = [
        write(ar, (0, 0x8001, 0x802F), &parameter(0x0202)),
        write(ar, (1, 1, 0x007B), &[1]),
        write(ar, (0, 0x8001, 0x802B), &parameter(0x0202)),
        write(ar, (0, 0x8001, 0x802B), &parameter(0x0200)[..11]),
        write(ar, (0, 1, 0xAFF0), &[]),
        write(ar, (7, 1, 0x802B), &[]),
    ];
    let (status, blocks) = tool.call(operation::WRITE, &multiple_write(ar, &writes));
    let expected = [
        (0xE040, 6 * 64, 0xDF80_B000),
        (0x802F, 12, 0),
        (0x007B, 1, 0xDF80_B000),
        (0x802B, 12, 0xDF80_B800),
        (0x802B, 11, 0xDF80_B100),
        (0xAFF0, 0, 0xDF80_B600),
        (0x802B, 0, 0xDF80_B200),
    ];
    assert_eq!((status, results(&blocks)), (0xDF80_B000, expected.to_vec()));
}

#[test]
fn process_data_is_read_with_its_quality_and_stale_outputs_are_not_shown() {
    let (mut bench, whole) = Bench::usual("");
    bench.world().peers.write("far.sensors", Value::Integer(0x0102));
    let plc = bench.start(11, &request_for(&whole, 11, &[0, 1, 2]));
    bench.scripts[plc].set_output(2, &[3, 4]);
    bench.run(2);
    let mut read = |address| bench.tool.read(Uuid::NIL, address);
    assert_eq!(read((1, 1, 0x8028)).1[6..], [1, 0x80, 1, 0x80, 0, 2, 1, 2]);
    assert_eq!(read((2, 1, 0x8029)).1[6..16], [0, 0, 1, 1, 0, 2, 0x80, 3, 4, 0x80]);
    assert_eq!([read((1, 1, 0x8029)).0, read((2, 1, 0x8028)).0], [0xDE80_B000; 2]);
    bench.world().run_for(ms(300));
    assert_eq!(bench.tool.read(Uuid::NIL, (2, 1, 0x8029)).1[6..16], [0, 1, 1, 1, 0, 2, 0, 0, 0, 0]);
}

#[test]
fn the_logbook_keeps_the_last_sixteen_failures_with_the_newest_first() {
    let (mut tool, mut request) = (Tool::alone(), plc_request(&usual()));
    request.iocrs[0].phase = 0;
    for number in 1..=20 {
        request.ar.uuid = Uuid::new(number);
        tool.connect(&request);
    }
    let record = tool.read(Uuid::NIL, (0, 0, 0xF830)).1;
    let entries = record[16..].chunks(32).map(|entry| (entry[23], entry[24..28].to_vec()));
    assert!(entries.eq((5..=20).rev().map(|number| (number, vec![0xDB, 0x81, 2, 12]))));
}
