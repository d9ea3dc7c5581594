//! A network as its configuration describes it, once checked.

use std::time::Duration;

use super::described::Description;
use super::description::Write;
use super::objects::{Channel, MappingEntry};
use super::wire::MIN_PAYLOAD;
use crate::dictionary::ObjectAddress;
use crate::settings::Span;
use crate::signal::{BlockId, ByteOrder, DataType, Field};

/// In the order of [`super::wire::IdentResponse::identity`].
pub const IDENTITY_KEYS: [&str; 5] =
    ["device_type", "vendor_id", "product_code", "revision", "serial_number"];

#[derive(Clone, Debug)]
pub struct Network {
    pub cycle: Duration,
    /// In the order of the file, which is the order of polling.
    pub nodes: Vec<Node>,
    pub lock: Option<CycleLock>,
}

/// Cycles start `phase` after each whole multiple of their length in another network's time.
#[derive(Clone, Debug)]
pub struct CycleLock {
    pub network: String,
    /// Where the file names that network.
    pub span: Span,
    pub phase: Duration,
}

impl Network {
    /// How late an SoC may leave. A later one is left out, and the nodes are told to wait as long.
    pub fn soc_tolerance(&self) -> Duration {
        self.cycle / 2
    }

    pub fn status_block(&self) -> BlockId {
        input_block(self.nodes.len())
    }

    pub fn positions(&self) -> Positions {
        let mut positions = [None; 256];
        for (position, node) in self.nodes.iter().enumerate() {
            positions[usize::from(node.id)] = Some(position as u8);
        }
        Positions(positions)
    }
}

pub fn input_block(position: usize) -> BlockId {
    BlockId(2 * position as u16)
}

pub fn output_block(position: usize) -> BlockId {
    BlockId(2 * position as u16 + 1)
}

/// Finds a node's position in [`Network::nodes`] from its ID.
pub struct Positions([Option<u8>; 256]);

impl Positions {
    #[inline]
    pub fn of(&self, id: u8) -> Option<usize> {
        self.0[usize::from(id)].map(usize::from)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub name: String,
    pub id: u8,
    /// What is expected, by [`IDENTITY_KEYS`].
    pub identity: [Option<u32>; 5],
    pub optional: bool,
    pub fixed_mapping: bool,
    /// The gateway itself, and not a field device.
    pub is_gateway: bool,
    pub response_timeout: Duration,
    pub tolerated_losses: u16,
    /// From the node, in its PRes.
    pub inputs: Payload,
    /// To the node, in its PReq.
    pub outputs: Payload,
    pub description: Option<Description>,
    /// Written at every start-up, before the mappings.
    pub parameters: Vec<Write>,
}

impl Node {
    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.inputs.objects.iter().chain(&self.outputs.objects)
    }

    pub fn payload(&self, channel: Channel) -> &Payload {
        if channel == Channel::PRES { &self.inputs } else { &self.outputs }
    }

    pub fn payload_mut(&mut self, channel: Channel) -> &mut Payload {
        if channel == Channel::PRES { &mut self.inputs } else { &mut self.outputs }
    }

    pub fn payloads(&self) -> [(Channel, &Payload); 2] {
        [(Channel::PRES, &self.inputs), (Channel::PREQ, &self.outputs)]
    }
}

#[derive(Clone, Debug, Default)]
pub struct Payload {
    pub objects: Vec<Object>,
}

impl Payload {
    /// Neighbouring bits share an octet, and everything else starts the next one.
    pub fn next_field(&self, data_type: DataType) -> Field {
        let bit_offset = if data_type == DataType::Bool { self.bits() } else { self.octets() * 8 };
        Field { bit_offset, data_type, order: ByteOrder::Little }
    }

    pub fn append(&mut self, address: ObjectAddress, data_type: DataType, name: Option<String>) {
        self.objects.push(Object { address, name, field: self.next_field(data_type) });
    }

    fn bits(&self) -> usize {
        self.objects.iter().map(|object| object.field.bits().end).max().unwrap_or(0)
    }

    pub fn octets(&self) -> usize {
        self.bits().div_ceil(8)
    }

    /// The room that it takes in a frame.
    pub fn limit(&self) -> u16 {
        self.octets().max(MIN_PAYLOAD) as u16
    }
}

#[derive(Clone, Debug)]
pub struct Object {
    pub address: ObjectAddress,
    pub name: Option<String>,
    pub field: Field,
}

impl Object {
    /// By its name, or by any spelling of its address.
    pub fn is_called(&self, name: &str) -> bool {
        self.name.as_deref() == Some(name) || name.parse() == Ok(self.address)
    }

    pub fn mapping_entry(&self) -> MappingEntry {
        let (bit_offset, bits) = (self.field.bit_offset as u16, self.field.data_type.bits() as u16);
        MappingEntry { object: self.address, bit_offset, bits }
    }
}
