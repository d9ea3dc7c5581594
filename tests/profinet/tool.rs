//! A scripted station on the link of `plc`, for requests that the simulated PLC never makes.

use std::net::{Ipv4Addr, SocketAddrV4};

use cyclegate::unstable::net::MacAddress;
use cyclegate::unstable::net::ip::{UdpPath, UdpPeer};
use cyclegate::unstable::profinet::wire::codec::{Endian, Reader, Writer};
use cyclegate::unstable::profinet::wire::connect::ConnectRequest;
use cyclegate::unstable::profinet::wire::control::Session;
use cyclegate::unstable::profinet::wire::dcp::{self, Pdu, Service};
use cyclegate::unstable::profinet::wire::rpc::{
    self, Arguments, Header, PacketType, flags, operation,
};
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::sim::{Captured, LINK_DELAY, Side, World};

use crate::rig::*;

const TOOL: u8 = 9;
pub const TOOL_MAC: MacAddress = mac_of(TOOL);
pub const DEVICE_IP: Ipv4Addr = Ipv4Addr::new(192, 168, 0, 2);
pub const ADDRESS_KEY: &str = "address = '192.168.0.2/24'";

pub struct Tool {
    pub world: World,
    pub endian: Endian,
    pub sequence: u32,
    host: u8,
}

pub const fn mac_of(host: u8) -> MacAddress {
    MacAddress([2, 0, 0, 0, 9, host])
}

pub const fn ip_of(host: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 168, 0, host)
}

pub fn rpc_packet(frame: &Captured) -> Option<(Header, Vec<u8>)> {
    let is_udp = frame.bytes[12..14] == [8, 0] && frame.bytes[23] == 17;
    let (header, body) = Header::parse(frame.bytes.get(42..).filter(|_| is_udp)?).ok()?;
    Some((header, body.to_vec()))
}

/// What the simulated PLC asks of a configuration, as if the tool asked it.
pub fn plc_request(config: &str) -> ConnectRequest {
    let world = running(config);
    let packets = world.capture("plc").iter().filter_map(rpc_packet);
    let connect =
        packets.filter(|(header, _)| (header.kind, header.operation) == (PacketType::Request, 0));
    let body: Vec<u8> = connect.flat_map(|(_, body)| body).collect();
    let mut request =
        ConnectRequest::parse(Arguments::parse(&body, Endian::Little).unwrap().blocks).unwrap();
    request.ar.mac = TOOL_MAC;
    request
}

pub fn session(request: &ConnectRequest) -> Session {
    Session { ar: request.ar.uuid, key: request.ar.session_key }
}

/// `count` modules of one octet, whose far ends take turns.
pub fn many_modules(count: usize) -> String {
    let types: String = (0..count).map(|index| format!("signals.s{index}.type = 'u8'\n")).collect();
    let source =
        |index| if index % 2 == 0 { format!("far.s{index}") } else { "far.state".to_owned() };
    let routes: String =
        (0..count).map(|index| route(&source(index), &format!("plc.s{index}"))).collect();
    two_networks(&format!("{ADDRESS_KEY}\n{types}"), &routes)
}

impl Tool {
    pub fn joining(mut world: World) -> Self {
        world.run_for(ms(1));
        Self { world, endian: Endian::Big, sequence: 0, host: TOOL }
    }

    /// From now on it has this host's addresses.
    pub fn at(&mut self, host: u8) -> &mut Self {
        self.host = host;
        self
    }

    /// Alone with a device that has an address.
    pub fn alone() -> Self {
        Self::joining(World::without_peers(&config(ADDRESS_KEY, "u16")))
    }

    /// Sends a frame, and gives those that the device sends at once, but for cyclic ones.
    pub fn exchange(&mut self, frame: &[u8]) -> Vec<Captured> {
        self.world.inject("plc", Side::Peers, frame);
        let start = self.world.capture("plc").len();
        self.world.run_for(LINK_DELAY * 2);
        let frames = self.world.capture("plc")[start..].iter();
        frames
            .filter(|frame| frame.from == Side::Gateway && !is_cyclic(frame, Side::Gateway))
            .cloned()
            .collect()
    }

    pub fn dcp_frame(&self, service: Service, delay_factor: u16, data: &[u8]) -> Vec<u8> {
        let to = if service == Service::Identify {
            dcp::IDENTIFY_MULTICAST
        } else {
            self.world.gateway.mac("plc")
        };
        Pdu { service, is_response: false, xid: 77, delay_factor, data }.to_frame(
            to,
            mac_of(self.host),
            None,
        )
    }

    /// The blocks of the response, if one comes at once.
    pub fn dcp(&mut self, service: Service, data: &[u8]) -> Option<Vec<(u16, Vec<u8>)>> {
        let answers =
            self.exchange(&self.dcp_frame(service, u16::from(service == Service::Identify), data));
        let (frame_id, bytes) = answers.iter().find_map(pdu)?;
        let response = Pdu::parse(frame_id, bytes).unwrap();
        assert_eq!((response.service, response.is_response, response.xid), (service, true, 77));
        Some(
            response
                .blocks()
                .unwrap()
                .into_iter()
                .map(|(option, value)| (option, value.to_vec()))
                .collect(),
        )
    }

    /// Gives the BlockError.
    pub fn set(&mut self, option: u16, qualifier: u16, value: &[u8]) -> u8 {
        let results = self.dcp(Service::Set, &dcp::block(option, Some(qualifier), value)).unwrap();
        assert_eq!(
            (results.len(), results[0].0, &results[0].1[..2]),
            (1, 0x0504, &option.to_be_bytes()[..])
        );
        results[0].1[2]
    }

    pub fn next_header(&mut self, operation: u16) -> Header {
        self.sequence += 1;
        Header {
            kind: PacketType::Request,
            flags: flags::IDEMPOTENT,
            endian: self.endian,
            object: Uuid::object(0xFFFE, 1),
            interface: Uuid::DEVICE_INTERFACE,
            activity: Uuid::new(0xAC71),
            boot_time: 0,
            interface_version: 1,
            sequence: self.sequence,
            operation,
            fragment: 0,
            serial: 0,
        }
    }

    pub fn udp_frame(&self, payload: &[u8]) -> Vec<u8> {
        self.udp_frame_to(rpc::PORT, payload)
    }

    pub fn udp_frame_to(&self, port: u16, payload: &[u8]) -> Vec<u8> {
        let end = |next_hop, ip, port| UdpPeer { next_hop, socket: SocketAddrV4::new(ip, port) };
        let from = end(mac_of(self.host), ip_of(self.host), rpc::PORT);
        let to = end(self.world.gateway.mac("plc"), DEVICE_IP, port);
        UdpPath { from, to }.frame(None, payload)
    }

    pub fn packet(&mut self, packet: &[u8]) -> Vec<(Header, Vec<u8>)> {
        self.exchange(&self.udp_frame(packet)).iter().filter_map(rpc_packet).collect()
    }

    /// Gives the status and the blocks of the reply.
    pub fn call(&mut self, operation: u16, blocks: &[u8]) -> (u32, Vec<u8>) {
        let header = self.next_header(operation);
        let mut answers = self.packet(&header.packet(&rpc::call_body(blocks, self.endian)));
        if answers.is_empty() {
            // Another network or the data plane has to answer first.
            self.world.run_for(ms(2));
            answers.extend(self.world.capture("plc").iter().filter_map(rpc_packet).next_back());
        }
        let (reply, body) = answers.swap_remove(0);
        assert_eq!(
            (reply.kind, reply.sequence, reply.endian),
            (PacketType::Response, header.sequence, self.endian)
        );
        let arguments = Arguments::parse(&body, reply.endian).unwrap();
        (arguments.status().0, arguments.blocks.to_vec())
    }

    /// For a call of any length. Gives the status.
    #[allow(dead_code, reason = "only the corpus has calls that need it")]
    pub fn call_in_fragments(&mut self, operation: u16, blocks: &[u8]) -> u32 {
        let (header, body) = (self.next_header(operation), rpc::call_body(blocks, self.endian));
        let (last, mut answers) = ((body.len() - 1) / rpc::MAX_BODY_LEN, Vec::new());
        for (number, part) in body.chunks(rpc::MAX_BODY_LEN).enumerate() {
            let flags = flags::FRAGMENT
                | flags::NO_FACK
                | if number == last { flags::LAST_FRAGMENT } else { 0 };
            answers =
                self.packet(&Header { flags, fragment: number as u16, ..header }.packet(part));
        }
        Reader::with_endian(&answers[0].1, self.endian).u32().unwrap()
    }

    pub fn connect(&mut self, request: &ConnectRequest) -> u32 {
        self.call(operation::CONNECT, &request.to_blocks()).0
    }

    /// Gives the status and the record. A nil relation makes the read implicit.
    pub fn read(&mut self, ar: Uuid, address: (u16, u16, u16)) -> (u32, Vec<u8>) {
        let operation = if ar == Uuid::NIL { operation::READ_IMPLICIT } else { operation::READ };
        let (status, blocks) = self.call(operation, &read_request(ar, address));
        (status, blocks.get(64..).unwrap_or_default().to_vec())
    }

    /// Has the device learn the tool's address, and pings it.
    pub fn arp_and_ping(&mut self) -> [Vec<Captured>; 2] {
        let mut arp = Writer::default();
        arp.bytes(&[0xFF; 6]).bytes(&TOOL_MAC.0).u16(0x0806).u16(1).u16(0x0800).u8(6).u8(4).u16(1);
        arp.bytes(&TOOL_MAC.0).bytes(&[192, 168, 0, 9]).zeros(6).bytes(&DEVICE_IP.octets());
        let mut ping = self.udp_frame(b"ping");
        ping[23] = 1;
        ping[34..42].copy_from_slice(&[8, 0, 0, 0, 0, 5, 0, 1]);
        mend_checksum(&mut ping[14..34], 10);
        mend_checksum(&mut ping[34..46], 2);
        [self.exchange(&arp.finish()), self.exchange(&ping)]
    }

    /// Asks the endpoint mapper for everything, or for one interface.
    pub fn look_up(&mut self, interface: Option<Uuid>) -> Vec<u8> {
        let header = Header {
            interface: Uuid::ENDPOINT_MAPPER,
            interface_version: 3,
            ..self.next_header(2)
        };
        let mut body = Writer::with_endian(self.endian);
        body.u32(interface.is_some().into())
            .u32(1)
            .zeros(16)
            .u32(2)
            .uuid(interface.unwrap_or_default());
        body.u16(1).u16(0).u32(1).zeros(20).u32(1);
        self.packet(&header.packet(&body.finish())).swap_remove(0).1
    }
}

pub fn read_request(ar: Uuid, (slot, subslot, index): (u16, u16, u16)) -> Vec<u8> {
    let mut request = Writer::default();
    request.block(9, |body| {
        body.u16(1).uuid(ar).u32(0).u16(slot).u16(subslot).u16(0).u16(index).u32(4000).zeros(24)
    });
    request.finish()
}

/// Sets the Internet checksum at `position` in `octets`.
pub fn mend_checksum(octets: &mut [u8], position: usize) {
    octets[position..position + 2].fill(0);
    let sum: u32 = octets.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1])).sum();
    octets[position..position + 2].copy_from_slice(&(!((sum % 0xFFFF) as u16)).to_be_bytes());
}
