//! Calls that wait for another network, as a scripted PROFINET station makes them.

use cyclegate::unstable::profinet::wire::codec::Endian;
use cyclegate::unstable::profinet::wire::record::{RecordHeader, multiple_write};
use cyclegate::unstable::profinet::wire::rpc::{
    Arguments, Header, PacketType, call_body, operation,
};
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::sim::{Fate, Side, World, peers_of};

use crate::plant::*;
use crate::rig::ms;
use crate::tool::{Tool, plc_request, read_request, rpc_packet};

fn configuration() -> String {
    let tables = [
        writable("plc.ramp", "io.drive.6083/0", "u32"),
        writable("plc.device_type", "io.drive.1000/0", "u32"),
        writable("plc.delay", "io.valves.2001/0", "u16"),
    ];
    PLANT.to_owned() + &tables.concat()
}

/// The nodes run, and the tool has the link of `plc` to itself.
fn tool() -> Tool {
    let config = || World::config(&configuration());
    let mut world = World::with_peers(config(), peers_of(&config(), |it| it.name == "io"));
    world.run_until(ms(5000), |world| world.gateway.is_good("io.valves.6000/1")).unwrap();
    world.run_for(ms(100));
    world.clear_captures();
    Tool::joining(world)
}

fn connect(tool: &mut Tool) -> Uuid {
    let request = plc_request(&configuration());
    assert_eq!(tool.connect(&request), 0);
    request.ar.uuid
}

fn packet(header: Header, blocks: &[u8]) -> Vec<u8> {
    header.packet(&call_body(blocks, Endian::Big))
}

fn write_request(ar: Uuid, index: u16, data: &[u8]) -> Vec<u8> {
    RecordHeader { ar, subslot: 1, index, ..RecordHeader::default() }.write_request(data)
}

/// The status and blocks of each response within that time.
fn responses(tool: &mut Tool, millis: u64) -> Vec<(u32, Vec<u8>)> {
    tool.world.run_for(ms(millis));
    let frames = tool.world.take_capture("plc");
    let packets = frames.iter().filter(|it| it.from == Side::Gateway).filter_map(rpc_packet);
    let response = |(header, body): (Header, Vec<u8>)| {
        let arguments = Arguments::parse(&body, header.endian).ok()?;
        (header.kind == PacketType::Response)
            .then(|| (arguments.status().0, arguments.blocks.to_vec()))
    };
    packets.filter_map(response).collect()
}

fn call(tool: &mut Tool, operation: u16, blocks: &[u8]) -> (u32, Vec<u8>) {
    tool.world.take_capture("plc");
    let header = tool.next_header(operation);
    tool.packet(&packet(header, blocks));
    responses(tool, 100).pop().unwrap()
}

#[test]
fn a_waiting_call_is_working_and_is_carried_out_once_however_often_it_comes() {
    let mut tool = tool();
    let ar = connect(&mut tool);
    let header = tool.next_header(operation::WRITE);
    let request = packet(header, &write_request(ar, 1, &[1, 2, 3, 4]));
    tool.world.clear_captures();
    assert_eq!(tool.packet(&request), []);
    for again in [request.clone(), header.of_kind(PacketType::Ping).packet(&[])] {
        assert_eq!(tool.packet(&again)[0].0.kind, PacketType::Working);
    }
    assert_eq!(responses(&mut tool, 50).iter().map(|it| it.0).collect::<Vec<_>>(), [0]);
    assert_eq!(tool.packet(&request)[0].0.kind, PacketType::Response);
    tool.world.run_for(ms(50));
    let is_write = |bytes: &[u8]| bytes.ends_with(&[0x83, 0x60, 0, 0, 4, 3, 2, 1]);
    let frames = tool.world.capture("io").iter().filter(|it| sdo_node(&it.bytes).is_some());
    assert_eq!(frames.filter(|it| it.bytes.get(..38).is_some_and(is_write)).count(), 1);
}

#[test]
fn a_tool_reads_without_a_connection_but_gets_no_part_of_a_value() {
    let mut tool = tool();
    let mut request = read_request(Uuid::NIL, (0, 1, 1));
    let (status, blocks) = call(&mut tool, operation::READ_IMPLICIT, &request);
    assert_eq!((status, &blocks[64..]), (0, &[0, 0, 0x60, 0x83][..]));
    request[36..40].copy_from_slice(&2_u32.to_be_bytes());
    assert_eq!(call(&mut tool, operation::READ_IMPLICIT, &request).0, 0xDE80_B300);
    assert_eq!(tool.read(Uuid::NIL, (1, 1, 1)).0, 0xDE80_B000, "another slot has no such record");
    let write = write_request(Uuid::NIL, 1, &[0; 4]);
    assert_eq!(call(&mut tool, operation::WRITE, &write).0, 0xDF81_4005);
}

#[test]
fn a_multiple_write_goes_in_order_and_reports_each_with_its_abort_code() {
    let mut tool = tool();
    let ar = connect(&mut tool);
    let writes: [(u16, &[u8]); 5] =
        [(1, &[0, 0, 0, 1]), (2, &[0; 4]), (9, &[0]), (3, &[0, 5]), (1, &[0, 0, 0, 2])];
    let blocks = multiple_write(ar, &writes.map(|(index, data)| write_request(ar, index, data)));
    let (status, blocks) = call(&mut tool, operation::WRITE, &blocks);
    let word = |block: &[u8], at: usize| u32::from_be_bytes(block[at..at + 4].try_into().unwrap());
    let results: Vec<_> =
        blocks.chunks(64).skip(1).map(|it| (word(it, 44), word(it, 40))).collect();
    assert_eq!(results, [(0, 0), (0xDF80_B600, 0x0601_0002), (0xDF80_B000, 0), (0, 0), (0, 0)]);
    assert_eq!(status, 0xDF80_B600);
    assert_eq!(
        call(&mut tool, operation::READ, &read_request(ar, (0, 1, 1))).1[64..],
        [0, 0, 0, 2]
    );
}

#[test]
fn a_flood_for_a_silent_node_is_bounded_and_other_calls_go_on() {
    let mut tool = tool();
    tool.world.set_filter("io", |frame| match sdo_node(&frame.bytes) {
        Some(1) => Fate::Vanish,
        _ => Fate::Arrive,
    });
    for activity in 1..=500 {
        let header = tool.next_header(operation::READ_IMPLICIT);
        let header = Header { activity: Uuid::new(activity), ..header };
        tool.packet(&packet(header, &read_request(Uuid::NIL, (0, 1, 1))));
    }
    let statuses = |tool: &mut Tool, millis| -> Vec<u32> {
        responses(tool, millis).into_iter().map(|(status, _)| status).collect()
    };
    assert_eq!(statuses(&mut tool, 1), [0xDE80_C200; 500 - 32]);
    assert_eq!(tool.read(Uuid::NIL, (0, 1, 0xAFF0)).0, 0);
    let other = call(&mut tool, operation::READ_IMPLICIT, &read_request(Uuid::NIL, (0, 1, 3)));
    assert_eq!((other.0, &other.1[64..]), (0, &[0x20, 1][..]));
    assert_eq!(statuses(&mut tool, 3000), [0xDE80_A200; 32]);
}
