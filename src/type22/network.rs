//! Networks and devices as their configuration describes them, once checked.

use std::net::SocketAddrV4;
use std::time::Duration;

use super::wire::{self, Carrier, Transmission};
use crate::dictionary::{ObjectAddress, Variable};
use crate::net::MacAddress;
use crate::net::ip::IpSettings;
use crate::service::Store;
use crate::signal::{BlockId, DataType};

/// In the order of [`wire::Identity::numbers`].
pub const IDENTITY_KEYS: [&str; 5] =
    ["device_type", "vendor_id", "product_code", "revision", "serial_number"];

/// Each object has a block of its own after this one, and thus a quality of its own.
pub const STATUS_BLOCK: BlockId = BlockId(0);

/// An event-driven PDO is sent after this many cycles even if nothing has changed.
pub const EVENT_REFRESH_CYCLES: u16 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// RTFL.
    Line,
    /// RTFN.
    Ethernet,
    /// RTFN.
    Udp { ip: IpSettings, port: u16 },
}

impl Medium {
    pub fn carrier(self, mac: MacAddress) -> Carrier {
        match self {
            Self::Udp { ip, port } => {
                Carrier { mac, udp: Some(SocketAddrV4::new(ip.address(), port)) }
            }
            _ => Carrier { mac, udp: None },
        }
    }

    /// The same medium, as the station with that address sees it.
    pub fn at(self, address: Option<IpSettings>) -> Self {
        match (self, address) {
            (Self::Udp { port, .. }, Some(ip)) => Self::Udp { ip, port },
            _ => self,
        }
    }
}

/// What a manager runs.
#[derive(Clone, Debug)]
pub struct Network {
    pub medium: Medium,
    pub ports: usize,
    pub cycle: Duration,
    pub tolerated_losses: u16,
    /// In the order of the file, which is the order on a line.
    pub nodes: Vec<Node>,
    /// What a simulated manager holds for requests from other networks.
    pub store: Store,
}

impl Network {
    /// The longest silence after something that is sent every `cycles` cycles.
    pub fn timeout(&self, cycles: u16) -> Duration {
        self.cycle * (u32::from(cycles) + u32::from(self.tolerated_losses)) + self.cycle / 2
    }
}

/// A device, as its manager expects it or as the gateway plays it.
#[derive(Clone, Debug)]
pub struct Node {
    pub name: String,
    /// Its device address. With 0 it takes any that its root device gives it.
    pub id: u8,
    /// By [`IDENTITY_KEYS`].
    pub identity: [Option<u32>; 5],
    pub optional: bool,
    pub transmission: Transmission,
    pub ip: Option<IpSettings>,
    /// From the device.
    pub inputs: Vec<Object>,
    /// To the device.
    pub outputs: Vec<Object>,
    /// Only SDOs reach these. A manager writes their defaults at each start of the node.
    pub parameters: Vec<(ObjectAddress, Variable)>,
    /// What requests from other networks expect of the node, for its simulation.
    pub store: Store,
}

impl Node {
    pub fn input_packet_id(&self) -> u16 {
        0x100 | u16::from(self.id)
    }

    pub fn output_packet_id(&self) -> u16 {
        0x200 | u16::from(self.id)
    }

    /// The most cycles between two of its PDOs.
    pub fn interval(&self) -> u16 {
        if self.transmission == Transmission::Event { EVENT_REFRESH_CYCLES } else { 1 }
    }

    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.inputs.iter().chain(&self.outputs)
    }

    pub fn addresses(&self) -> impl Iterator<Item = ObjectAddress> {
        let parameters = self.parameters.iter().map(|(address, _)| *address);
        self.objects().map(|object| object.address).chain(parameters)
    }

    /// Gives its objects the blocks after `last`, and returns the new last one.
    pub fn number_blocks(&mut self, mut last: BlockId) -> BlockId {
        for list in [&mut self.inputs, &mut self.outputs] {
            // An empty block before each list makes it a run of its own.
            last = BlockId(last.0.saturating_add(1));
            for object in list {
                last = BlockId(last.0.saturating_add(1));
                object.block = last;
            }
        }
        last
    }
}

#[derive(Clone, Debug)]
pub struct Object {
    pub address: ObjectAddress,
    pub name: Option<String>,
    pub data_type: DataType,
    pub block: BlockId,
}

pub fn values_len(objects: &[Object]) -> usize {
    objects.iter().map(|object| object.data_type.octets()).sum()
}

/// What the PDO of these objects takes in a frame.
pub fn packet_len(objects: &[Object]) -> usize {
    match objects.len() {
        0 => 0,
        count => wire::PACKET_HEAD_LEN + values_len(objects) + wire::marks_len(count),
    }
}
