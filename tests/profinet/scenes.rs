//! Requests, records and neighbours that the tests in virtual time share with those against tshark.

use std::net::{Ipv4Addr, SocketAddrV4};

use cyclegate::unstable::net::MacAddress;
use cyclegate::unstable::net::ip::{BROADCAST, UdpPath, UdpPeer};
use cyclegate::unstable::profinet::wire::codec::Writer;
use cyclegate::unstable::profinet::wire::connect::{ConnectRequest, Iocr, IocrApi, Placement};
use cyclegate::unstable::profinet::wire::lldp::Advertisement;
use cyclegate::unstable::profinet::wire::snmp::{self, binding, element};
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::{Captured, Side, World};

use crate::bench::*;
use crate::rig::*;
use crate::tool::*;

/// Its PLC has a cycle of 32 ms, and the source of `sensors`, at bit 3 of octet 2, one of 4 ms.
pub fn with_alarm(edge: &str) -> Bench {
    let keys = format!(
        "{ADDRESS_KEY}\nmin_cycle = '32ms'\nsignals.sensors.offset = 2\nsignals.sensors.bit = 3"
    );
    let request = plc_request(&config(&keys, "bool"));
    let mut bench =
        Bench::new(&config(&format!("{keys}\nsignals.sensors.alarm = '{edge}'"), "bool"));
    bench.start(11, &request_for(&request, 11, &[0, 1, 2]));
    bench.run(40);
    bench
}

pub fn pulse(bench: &mut Bench) {
    for value in [true, false] {
        bench.world().peers.write("far.sensors", Value::Bool(value));
        bench.run(4);
    }
}

pub fn switch_far_plc(bench: &mut Bench, on: bool) {
    let power =
        if on { Disturbance::PowerOn { peer: 0 } } else { Disturbance::PowerOff { peer: 0 } };
    bench.world().peers.disturb("far", power);
    bench.run(300);
}

/// A PDPortDataCheck for the first port, that expects port 2 of `switch` there.
pub fn expecting_a_switch() -> Vec<u8> {
    let peers = block(0x020A, b"\x01\x08port-002\x06switch\0");
    block(0x0200, &[&[0, 0, 0, 0, 0x80, 1], &peers[..], &block(0x021C, &[0, 1])].concat())
}

pub fn introduce(bench: &mut Bench, station: &str, port: &str) {
    let mac = MacAddress([2, 0, 0, 0, 7, 7]);
    let neighbour = Advertisement {
        station_name: station.into(),
        port_name: port.into(),
        time_to_live: 1,
        interface_mac: mac,
        ip: Some(ip_of(77)),
        ..Default::default()
    };
    bench.world().inject("plc", Side::Peers, &neighbour.to_frame(mac));
    bench.run(5);
}

pub const GROUP: MacAddress = MacAddress([0x01, 0x0E, 0xCF, 0, 2, 5]);

/// Slot 1 also goes to a group, and slot 2 comes from `sensor`, at offset 10 of its frame.
pub fn with_multicast(whole: &ConnectRequest) -> (ConnectRequest, Vec<u8>) {
    let mut request = request_for(whole, 11, &[0, 1, 2]);
    request.iocrs[1].apis[0].data.clear();
    let mut blocks = request.to_blocks();
    for (kind, slot, frame_id) in [(3, 1, 0xBC01), (4, 2, 0xBC02)] {
        let api = IocrApi {
            data: vec![Placement { slot, subslot: 1, offset: 10 }],
            ..Default::default()
        };
        let (reference, apis, watchdog_factor, data_hold_factor) = (kind, vec![api], 3, 3);
        let iocr = Iocr {
            kind,
            reference,
            frame_id,
            apis,
            watchdog_factor,
            data_hold_factor,
            ..request.iocrs[0].clone()
        };
        let alone = ConnectRequest { iocrs: vec![iocr], ..access_request(whole, 11) };
        let mut frame = alone.to_blocks().split_off(access_request(whole, 11).to_blocks().len());
        frame[38..44].copy_from_slice(&GROUP.0);
        blocks.extend(frame);
    }
    blocks.extend(block(0x0106, b"\0\x04\0\x01\0\x02\0\x01\0\x06sensor\0\0"));
    (request, blocks)
}

const OFFER: u8 = 2;
const ACK: u8 = 5;
pub const NAK: u8 = 6;

pub fn dhcp_messages(world: &World) -> Vec<(&Captured, &[u8])> {
    world.capture("plc").iter().filter_map(|frame| Some((frame, datagram(frame, 67)?))).collect()
}

/// Answers the last request with 192.168.0.`host`, for 40 s.
pub fn serve(world: &mut World, kind: u8, host: u8) {
    let mut reply = dhcp_messages(world).pop().unwrap().1[..240].to_vec();
    reply[0] = 2;
    reply[16..20].copy_from_slice(&ip_of(host).octets());
    reply.extend([
        53, 1, kind, 54, 4, 192, 168, 0, 1, 1, 4, 255, 255, 255, 0, 51, 4, 0, 0, 0, 40, 255,
    ]);
    let from = UdpPeer { next_hop: mac_of(1), socket: SocketAddrV4::new(ip_of(1), 67) };
    let to = UdpPeer { next_hop: BROADCAST, socket: SocketAddrV4::new(Ipv4Addr::BROADCAST, 68) };
    world.inject("plc", Side::Peers, &UdpPath { from, to }.frame(None, &reply));
    world.run_for(ms(1));
}

pub fn lease(world: &mut World, host: u8) {
    serve(world, OFFER, host);
    serve(world, ACK, host);
}

/// After 50 ms, and then twice more at 30 ms.
pub fn fast_start_up() -> Vec<u8> {
    let hello = Writer::default().zeros(2).u32(2).u32(30).u32(2).u32(50).finish();
    block(0x0608, &[&[0, 0][..], &block(0x0600, &hello)].concat())
}

pub fn tags() -> [(u16, Vec<u8>); 4] {
    let text = |text: &str, len: usize| format!("{text:len$}").into_bytes();
    [
        (0xAFF1, block(0x21, &[text("press", 32), text("hall 2", 22)].concat())),
        (0xAFF2, block(0x22, b"2026-01-02 03:04")),
        (0xAFF3, block(0x23, &[&b"T\xFCr"[..], &text("", 51)].concat())),
        (0xAFF4, block(0x24, &[&[0, 0xFF][..], &[0; 52]].concat())),
    ]
}

pub const GET: u8 = 0xA0;
pub const GET_NEXT: u8 = 0xA1;
pub const SET: u8 = 0xA3;
pub const GET_BULK: u8 = 0xA5;
pub const NAME: &[u32] = &[1, 3, 6, 1, 2, 1, 1, 5, 0];

/// `counts` are the error fields, or those of a GetBulk.
pub fn snmp_message(
    version: u8,
    community: &str,
    kind: u8,
    counts: [u8; 2],
    bindings: &[u8],
) -> Vec<u8> {
    let pdu = [&[2, 1, 7, 2, 1, counts[0], 2, 1, counts[1]][..], &element(0x30, bindings)].concat();
    element(
        0x30,
        &[vec![2, 1, version], element(4, community.as_bytes()), element(kind, &pdu)].concat(),
    )
}

pub fn unbound(names: &[&[u32]]) -> Vec<u8> {
    names.iter().flat_map(|name| binding(name, &snmp::Value::Null)).collect()
}

pub fn snmp_request(version: u8, kind: u8, counts: [u8; 2], names: &[&[u32]]) -> Vec<u8> {
    snmp_message(version, "public", kind, counts, &unbound(names))
}

pub fn ask(tool: &mut Tool, request: &[u8]) -> Option<Vec<u8>> {
    let answers = tool.exchange(&tool.udp_frame_to(snmp::PORT, request));
    answers.iter().find_map(|frame| datagram(frame, 34964)).map(<[u8]>::to_vec)
}
