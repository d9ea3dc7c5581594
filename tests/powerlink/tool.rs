//! An engineering tool that speaks SDO over UDP, by offsets and with none of our own SDO code.

use cyclegate::unstable::sim::{Captured, Side, World};

use crate::rig::*;

const MAC: [u8; 6] = [2, 0xAA, 0, 0, 0, 9];

pub const WRITE: u8 = 1;
pub const READ: u8 = 2;

pub struct Tool {
    pub port: u16,
    /// The gateway's network, and its node ID there.
    target: (&'static str, u8),
    sent: u8,
    received: u8,
}

impl Tool {
    pub fn new(network: &'static str, id: u8) -> Self {
        Self { port: 2000, target: (network, id), sent: 0, received: 0 }
    }

    /// The SDO part of the answer, if one comes.
    fn exchange(&self, world: &mut World, sdo: &[u8]) -> Option<Vec<u8>> {
        let (network, id) = self.target;
        let udp_len = 12 + sdo.len() as u16;
        let mut ip =
            vec![0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17, 0, 0, 192, 168, 100, 253, 192, 168, 100, id];
        ip[2..4].copy_from_slice(&(20 + udp_len).to_be_bytes());
        let sum: u32 = ip.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1])).sum();
        ip[10..12].copy_from_slice(&(!(sum as u16 + (sum >> 16) as u16)).to_be_bytes());
        let udp = [self.port, 3819, udp_len, 0].map(u16::to_be_bytes).concat();
        let frame =
            [&world.gateway.mac(network).0[..], &MAC, &[8, 0], &ip, &udp, &[6, 0, 0, 5], sdo];
        world.take_capture(network);
        world.inject(network, Side::Peers, &frame.concat());
        let is_answer =
            |it: &Captured| it.bytes[..6] == MAC && it.bytes[36..38] == self.port.to_be_bytes();
        world.run_until(ms(100), |world| world.capture(network).iter().any(is_answer))?;
        let bytes = &world.capture(network).iter().find(|it| is_answer(it))?.bytes;
        Some(bytes[46..34 + usize::from(u16::from_be_bytes([bytes[38], bytes[39]]))].to_vec())
    }

    pub fn connect(&mut self, world: &mut World) -> bool {
        (self.sent, self.received) = (0, 0);
        self.exchange(world, &[0, 1, 0, 0]).is_some_and(|answer| answer == [1, 1, 0, 0])
            && self.exchange(world, &[1, 2, 0, 0]).is_some_and(|answer| answer == [2, 2, 0, 0])
    }

    /// Gives the response's data, joined from its segments, or its abort code.
    pub fn call(&mut self, world: &mut World, id: u8, data: &[u8]) -> Result<Vec<u8>, u32> {
        self.sent += 1;
        let [low, high] = (data.len() as u16).to_le_bytes();
        let mut command = [&[0, self.sent, 0, id, low, high, 0, 0], data].concat();
        let mut response = Vec::new();
        loop {
            let numbers = [self.received << 2 | 2, self.sent << 2 | 2, 0, 0];
            let mut answer =
                self.exchange(world, &[&numbers, &command[..]].concat()).expect("it answers");
            command.clear();
            if answer.len() == 4 {
                world.run_for(ms(20));
                let later =
                    world.capture(self.target.0).iter().rfind(|it| it.bytes[..6] == MAC).unwrap();
                answer = later.bytes[46..].to_vec();
            }
            self.received = answer[1] >> 2;
            let segment = &answer[12..12 + usize::from(u16::from_le_bytes([answer[8], answer[9]]))];
            match answer[6] {
                0xC0 => return Err(u32::from_le_bytes(segment.try_into().unwrap())),
                0x80 | 0xB0 => return Ok([&response, segment].concat()),
                flags => {
                    assert_eq!(
                        answer[1] & 3,
                        3,
                        "a segment in mid-transfer asks for an acknowledgement"
                    );
                    response.extend(&segment[if flags == 0x90 { 4 } else { 0 }..]);
                }
            }
        }
    }

    pub fn read(&mut self, world: &mut World, index: u16, sub_index: u8) -> Result<Vec<u8>, u32> {
        self.call(world, READ, &object(index, sub_index))
    }

    pub fn write(
        &mut self,
        world: &mut World,
        (index, sub_index): (u16, u8),
        data: &[u8],
    ) -> Result<(), u32> {
        self.call(world, WRITE, &[&object(index, sub_index), data].concat()).map(drop)
    }
}

pub fn object(index: u16, sub_index: u8) -> [u8; 4] {
    let [low, high] = index.to_le_bytes();
    [low, high, sub_index, 0]
}

/// A gateway that is node 1 and has heard no managing node for long enough, and a tool on it.
pub fn on_the_bench(keys: &str) -> (World, Tool) {
    let mut world = watching(World::without_peers(&controlled_node(1, keys)));
    let tool = reconnect(&mut world);
    (world, tool)
}

pub fn reconnect(world: &mut World) -> Tool {
    world.run_for(ms(5010));
    let mut tool = Tool::new("plc", 1);
    assert!(tool.connect(world));
    tool
}
