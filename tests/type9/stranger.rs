//! A scripted client of the gateway's server, which may send anything.
#![allow(dead_code, reason = "the live tests include this file and use a part of it")]

use std::net::{Ipv4Addr, SocketAddrV4};

use cyclegate::unstable::net::ip::{IpSettings, IpStack, UdpPeer};
use cyclegate::unstable::net::tcp::{Phase, TcpStack};
use cyclegate::unstable::net::{EthernetFrame, MacAddress};
use cyclegate::unstable::port::socket::{frame_of, message_of};
use cyclegate::unstable::sim::{Side, World};
use cyclegate::unstable::type9::wire::apdu::{Apdu, Content};
use cyclegate::unstable::type9::wire::hse::{Body, Header, Message, PORT, Terms};
use cyclegate::unstable::type9::wire::primitive::{Kind, Primitive, link_address};
use cyclegate::unstable::type9::wire::*;

use crate::type9_rig::{Link, NET, ms};

pub struct Stranger {
    link: Link,
    number: u8,
    gateway: UdpPeer,
    ip: IpStack,
    tcp: TcpStack,
    stream: Vec<u8>,
    seen: usize,
    /// What it says in Open session.
    pub max_len: u32,
    /// Session messages, and refusals by the data link.
    pub others: Vec<String>,
}

pub fn at(index: u16, sub_index: Option<u8>) -> Location {
    Location { index, sub_index }
}

impl Stranger {
    /// On `h1`, it calls the gateway's endpoint of that number.
    pub fn new(world: &mut World, link: Link, number: u8) -> Self {
        world.run_for(ms(1));
        let mac = MacAddress([2, 0, 0, 9, 9, number]);
        let own = IpSettings::new(Ipv4Addr::new(192, 168, 9, 100 + number), 24, None).unwrap();
        let socket = SocketAddrV4::new(Ipv4Addr::new(192, 168, 9, 1), PORT);
        let mut ip = IpStack::new(mac, 50_000);
        ip.configure(Some(own), &mut |_| {});
        let (gateway, tcp) = (
            UdpPeer { next_hop: world.gateway.mac(NET), socket },
            TcpStack::new(mac, own, 1, world.now().as_nanos()),
        );
        let seen = world.capture(NET).len();
        Self {
            link,
            number,
            gateway,
            ip,
            tcp,
            stream: Vec::new(),
            seen,
            max_len: 1400,
            others: Vec::new(),
        }
    }

    #[track_caller]
    pub fn connected(world: &mut World, link: Link, number: u8, credentials: Credentials) -> Self {
        let mut stranger = Self::new(world, link, number);
        let answer = stranger.initiate(world, credentials);
        assert!(matches!(answer[..], [Pdu::Accept(_)]), "{answer:?} {:?}", stranger.others);
        stranger
    }

    pub fn open_session(&mut self, world: &mut World) {
        if self.link == Link::Tcp {
            self.tcp.connect(0, self.gateway);
            self.listen(world);
        }
        let terms = Terms { session: 0, max_len: self.max_len, idle_seconds: 60 };
        self.send_octets(
            world,
            &Message { tag: "cyclegate".into(), ..Message::of(Body::Open(terms)) }
                .encode()
                .unwrap(),
        );
    }

    pub fn initiate(&mut self, world: &mut World, credentials: Credentials) -> Vec<Pdu> {
        let features = Features { requests: Features::CONFIRMED, answers: Features::REPORT };
        let limits = Limits { sending: 255, receiving: 255, as_client: 4, as_server: 0, features };
        let context = Context {
            profile: vec![0; 2],
            has_protection: true,
            credentials,
            ..Context::default()
        };
        let data = self.encode(Pdu::Initiate(context, Some(limits)));
        if self.link != Link::H1 {
            self.open_session(world);
            return self.send_octets(world, &data);
        }
        let (called, calling) =
            (link_address(16, 0x20 + self.number), link_address(40 + self.number, 1));
        self.indicate(
            world,
            Primitive { called, calling, data, ..Primitive::new(Kind::ConnectIndication, 0) },
        );
        let answer = self.listen(world);
        self.indicate(world, Primitive::new(Kind::Established, 0));
        answer
    }

    fn connection(&self) -> u16 {
        0x8000 + u16::from(self.number)
    }

    fn indicate(&self, world: &mut World, primitive: Primitive) {
        world.inject(
            NET,
            Side::Peers,
            &frame_of(&Primitive { connection: self.connection(), ..primitive }.encode()),
        );
    }

    pub fn encode(&self, pdu: Pdu) -> Vec<u8> {
        match self.link {
            Link::H1 => Apdu::of(0x20 + self.number, pdu).encode(),
            _ => Message::of(Body::Pdu(pdu)).encode(),
        }
        .unwrap()
    }

    /// Does not wait.
    pub fn post(&mut self, world: &mut World, octets: &[u8]) {
        match self.link {
            Link::H1 => self.indicate(
                world,
                Primitive { data: octets.into(), ..Primitive::new(Kind::DataIndication, 0) },
            ),
            Link::Udp => {
                self.ip.send(self.gateway, octets, &mut |it| world.inject(NET, Side::Peers, it))
            }
            Link::Tcp => _ = self.tcp.send(0, octets),
        }
    }

    /// Gives the PDUs that come back within 20 ms.
    pub fn send_octets(&mut self, world: &mut World, octets: &[u8]) -> Vec<Pdu> {
        self.post(world, octets);
        self.listen(world)
    }

    pub fn send(&mut self, world: &mut World, pdu: Pdu) -> Vec<Pdu> {
        self.send_octets(world, &self.encode(pdu))
    }

    #[track_caller]
    pub fn ask(&mut self, world: &mut World, request: Request) -> Result<Response, (u8, u8)> {
        match &self.send(world, Pdu::Request(7, request))[..] {
            [Pdu::Response(7, Response::Error(_, error))] => Err((error.class, error.code)),
            [Pdu::Response(7, response)] => Ok(response.clone()),
            other => panic!("{:?}: {other:?}", self.link),
        }
    }

    pub fn listen(&mut self, world: &mut World) -> Vec<Pdu> {
        let mut pdus = Vec::new();
        for _ in 0..5 {
            self.tcp.poll(world.now(), &mut |it| world.inject(NET, Side::Peers, it));
            world.run_for(ms(4));
            let new = world.capture(NET)[self.seen..].to_vec();
            self.seen += new.len();
            for captured in new.iter().filter(|it| it.from == Side::Gateway) {
                let frame = EthernetFrame::parse(&captured.bytes).unwrap();
                match self.link {
                    Link::H1 => pdus.extend(self.take_primitive(&frame)),
                    Link::Tcp if TcpStack::carries_segment(&frame) => {
                        _ = self.tcp.receive(&frame, world.now(), &mut |_| {})
                    }
                    _ => self.stream.extend(
                        self.ip
                            .receive(&frame, world.now(), &mut |_| {})
                            .into_iter()
                            .flatten()
                            .flat_map(|it| it.payload),
                    ),
                }
            }
            self.tcp.read(0, &mut self.stream);
            if self.tcp.phase(0) == Phase::Ended {
                self.tcp.close(0);
            }
            while let Ok(header) = Header::decode(&self.stream) {
                match Message::decode(self.stream.drain(..header.len).as_slice()).unwrap().body {
                    Body::Pdu(pdu) => pdus.push(pdu),
                    other => self.others.push(format!("{other:?}")),
                }
            }
        }
        pdus
    }

    fn take_primitive(&mut self, frame: &EthernetFrame<'_>) -> Option<Pdu> {
        let primitive = Primitive::decode(message_of(frame.payload).unwrap()).unwrap();
        match Apdu::decode(&primitive.data) {
            _ if primitive.connection != self.connection() => None,
            Ok(Apdu::Addressed { content: Content::Pdu(pdu), .. }) => Some(pdu),
            // The relationship machine ends a connection without a PDU.
            _ => Some(Pdu::Abort(Abort::new(Detector::FAS, Reason(primitive.code)))),
        }
    }
}
