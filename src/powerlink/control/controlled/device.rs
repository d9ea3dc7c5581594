//! One controlled node's dictionary, and what follows from it for the poll loop.

use std::time::Duration;

use zerocopy::FromZeros;

use crate::dictionary::{AbortCode, Access, Dictionary, ObjectAddress, ObjectType, Variable};
use crate::powerlink::cyclic::controlled::{Mapping, Mappings, Setup};
use crate::powerlink::cyclic::threshold_tolerating;
use crate::powerlink::network::{Node, Payload};
use crate::powerlink::objects::{self, Channel, MappingEntry};
use crate::powerlink::wire::{ASYNC_MTU, IdentResponse, MAX_PAYLOAD, MIN_PAYLOAD, VERSION};
use crate::service::Operation;
use crate::signal::{Direction, Field};

const RESPONSE_NANOS: u32 = 10_000;
const GATEWAY_RESPONSE_NANOS: u32 = 50_000;
const DEFAULT_BASIC_ETHERNET_MICROS: u32 = 5_000_000;
const PRES_LATENCY: ObjectAddress = ObjectAddress::new(0x1F98, 3);
const DEFAULT_SOC_TOLERANCE_NANOS: u32 = 100_000;
/// A node has room for its own objects in a mapping, and never for fewer than this.
const LEAST_MAPPING_ENTRIES: usize = 8;
/// 192.168.100.0, to which a node adds its ID.
const SUBNET: u32 = 0xC0A8_6400;
const ROUTER: u32 = 254;

pub struct Device {
    id: u8,
    dictionary: Dictionary,
    mapping_changed: bool,
}

impl Device {
    /// A device that is just what `node` expects.
    pub fn matching(node: &Node) -> Self {
        let mut dictionary = Dictionary::default();
        for write in &node.parameters {
            let blank = vec![0; write.data.len()];
            let variable = Variable::new(ObjectType::Domain, Access::ReadWrite, blank);
            dictionary.define_variable(write.address, variable);
        }
        for (channel, payload) in node.payloads() {
            for object in &payload.objects {
                dictionary.define_process_data(object.address, direction(channel), object.field);
            }
        }
        for (address, value) in objects::IDENTITY.into_iter().zip(node.identity) {
            dictionary.define_constant(address, value.unwrap_or(0));
        }
        let dynamic = if node.fixed_mapping { 0 } else { IdentResponse::DYNAMIC_MAPPING };
        let features = IdentResponse::ISOCHRONOUS
            | IdentResponse::SDO_BY_ASND
            | IdentResponse::EXTENDED_COMMANDS
            | dynamic;
        dictionary.define_constant(objects::FEATURES, features);
        for (address, default) in [
            (objects::CYCLE_MICROS, 0),
            (objects::BASIC_ETHERNET_MICROS, DEFAULT_BASIC_ETHERNET_MICROS),
            (objects::CONFIGURATION_STAMP[0], 0),
            (objects::CONFIGURATION_STAMP[1], 0),
            (objects::SOC_LOSS_THRESHOLD, threshold_tolerating(1)),
            (objects::PREQ_LOSS_THRESHOLD, threshold_tolerating(1)),
            (objects::SOC_TOLERANCE_NANOS, DEFAULT_SOC_TOLERANCE_NANOS),
        ] {
            dictionary.define_parameter(address, default, 0..=u32::MAX);
        }
        let define = if node.fixed_mapping { define_fixed_channel } else { define_dynamic_channel };
        for (channel, payload) in node.payloads() {
            define(&mut dictionary, channel, payload);
        }
        dictionary.define_constant(PRES_LATENCY, RESPONSE_NANOS);
        if node.is_gateway {
            define_gateway(&mut dictionary, node);
        }
        Self { id: node.id, dictionary, mapping_changed: false }
    }

    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    pub fn restore_defaults(&mut self) {
        self.dictionary.restore_defaults();
    }

    pub fn setup(&self) -> Setup {
        let word = |address| self.number(address) as u32;
        let limit = |channel: Channel| (self.number(channel.payload_limit) as u16).into();
        let mut ident = IdentResponse {
            version: VERSION,
            features: word(objects::FEATURES).into(),
            mtu: ASYNC_MTU.into(),
            preq_limit: limit(Channel::PREQ),
            pres_limit: limit(Channel::PRES),
            response_nanos: word(PRES_LATENCY).into(),
            identity: objects::IDENTITY.map(|address| word(address).into()),
            configuration_stamp: objects::CONFIGURATION_STAMP.map(|address| word(address).into()),
            ip_address: (SUBNET | u32::from(self.id)).into(),
            subnet_mask: 0xFFFF_FF00.into(),
            default_gateway: (SUBNET | ROUTER).into(),
            ..IdentResponse::new_zeroed()
        };
        let host_name = format!("{:02x}-{:08x}", self.id, word(objects::IDENTITY[1]));
        ident.host_name[..host_name.len()].copy_from_slice(host_name.as_bytes());
        Setup {
            ident,
            cycle: Duration::from_micros(self.number(objects::CYCLE_MICROS)),
            basic_ethernet_timeout: Duration::from_micros(
                self.number(objects::BASIC_ETHERNET_MICROS),
            ),
            soc_tolerance: Duration::from_nanos(self.number(objects::SOC_TOLERANCE_NANOS)),
            soc_loss_threshold: word(objects::SOC_LOSS_THRESHOLD),
            preq_loss_threshold: word(objects::PREQ_LOSS_THRESHOLD),
        }
    }

    pub fn mappings(&self) -> Box<Mappings> {
        let in_force = |channel: Channel| {
            self.compile(channel, self.number(channel.count)).unwrap_or_default()
        };
        Box::new(Mappings { preq: in_force(Channel::PREQ), pres: in_force(Channel::PRES) })
    }

    pub fn take_mapping_changed(&mut self) -> bool {
        std::mem::take(&mut self.mapping_changed)
    }

    fn number(&self, address: ObjectAddress) -> u64 {
        self.dictionary.read(address).map_or(0, |number| number.value)
    }

    fn compile(&self, channel: Channel, count: u64) -> Result<Mapping, AbortCode> {
        let mut mapping = Mapping::default();
        mapping.version = self.number(channel.version) as u8;
        for position in 0..count as usize {
            let entry = MappingEntry::from(self.number(channel.entry(position)));
            let field = self.mapped_field(channel, entry)?;
            mapping.add(entry.bit_offset.into(), field.bit_offset, entry.bits.into());
        }
        if mapping.octets() as u64 > self.number(channel.payload_limit) {
            return Err(AbortCode::MAPPING_TOO_LONG);
        }
        Ok(mapping)
    }

    fn mapped_field(&self, channel: Channel, entry: MappingEntry) -> Result<Field, AbortCode> {
        let field = self.dictionary.mappable(entry.object, direction(channel))?;
        let is_aligned = entry.bits == 1 || entry.bit_offset.is_multiple_of(8);
        let fits = is_aligned && usize::from(entry.bits) == field.data_type.bits();
        if fits { Ok(field) } else { Err(AbortCode::NOT_MAPPABLE) }
    }

    fn check_mapping_write(
        &self,
        channel: Channel,
        address: ObjectAddress,
        value: u64,
    ) -> Result<(), AbortCode> {
        let is_entry = address.index == channel.count.index;
        if address == channel.count {
            self.compile(channel, value)?;
        } else if is_entry || address == channel.payload_limit {
            let in_force = self.compile(channel, self.number(channel.count))?.octets() as u64;
            if in_force > 0 && (is_entry || value < in_force) {
                return Err(AbortCode::WRONG_STATE);
            }
            if is_entry && value != 0 {
                self.mapped_field(channel, value.into())?;
            }
        }
        Ok(())
    }

    pub fn serve(
        &mut self,
        address: ObjectAddress,
        operation: &Operation,
    ) -> Result<Vec<u8>, AbortCode> {
        match operation {
            Operation::Read => self.dictionary.read_octets(address),
            Operation::Write(octets) => self.write(address, octets).map(|()| Vec::new()),
        }
    }

    fn write(&mut self, address: ObjectAddress, octets: &[u8]) -> Result<(), AbortCode> {
        let value = match self.dictionary.check_write(address, octets) {
            // Not a number of the communication profile.
            Err(AbortCode::UNSUPPORTED_ACCESS) => return self.dictionary.write(address, octets),
            checked => checked?,
        };
        for channel in [Channel::PREQ, Channel::PRES] {
            self.check_mapping_write(channel, address, value)?;
            self.mapping_changed |= address == channel.count || address == channel.version;
        }
        self.dictionary.write(address, octets)
    }
}

fn direction(channel: Channel) -> Direction {
    if channel == Channel::PREQ { Direction::Incoming } else { Direction::Outgoing }
}

/// What engineering tools expect besides, and a default mapping of all objects.
fn define_gateway(dictionary: &mut Dictionary, node: &Node) {
    let at = ObjectAddress::new;
    dictionary.define_constant(at(0x1001, 0), 0_u8);
    dictionary.define_constant(at(0x1F83, 0), VERSION);
    dictionary.define_constant(PRES_LATENCY, GATEWAY_RESPONSE_NANOS);
    dictionary.define_constant(at(0x1F98, 6), GATEWAY_RESPONSE_NANOS);
    // The length of a multiplexed round, the MTU and the prescaler are taken, and change nothing.
    dictionary.define_parameter(at(0x1F98, 7), 0, 0..=u8::MAX);
    dictionary.define_parameter(at(0x1F98, 8), ASYNC_MTU, ASYNC_MTU..=1500);
    dictionary.define_parameter(at(0x1F98, 9), 2_u16, 0..=1000);
    for (channel, payload) in node.payloads() {
        let (least, most) = (MIN_PAYLOAD as u16, MAX_PAYLOAD as u16);
        dictionary.define_constant(channel.largest_payload, most);
        dictionary.define_parameter(channel.payload_limit, payload.limit(), least..=most);
        let entries = payload.objects.len().max(LEAST_MAPPING_ENTRIES) as u8;
        dictionary.define_parameter(channel.count, payload.objects.len() as u8, 0..=entries);
        for (position, object) in payload.objects.iter().enumerate() {
            let entry = u64::from(object.mapping_entry());
            dictionary.define_parameter(channel.entry(position), entry, 0..=u64::MAX);
        }
    }
    let addresses: Vec<ObjectAddress> = dictionary.list().map(|(address, ..)| address).collect();
    for record in addresses.chunk_by(|a, b| a.index == b.index).filter(|it| it[0].sub_index != 0) {
        dictionary.define_constant(at(record[0].index, 0), record[record.len() - 1].sub_index);
    }
}

fn define_fixed_channel(dictionary: &mut Dictionary, channel: Channel, payload: &Payload) {
    dictionary.define_constant(channel.partner, 0_u8);
    dictionary.define_constant(channel.version, 0_u8);
    dictionary.define_constant(channel.payload_limit, payload.limit());
    dictionary.define_constant(channel.count, payload.objects.len() as u8);
    for (position, object) in payload.objects.iter().enumerate() {
        dictionary.define_constant(channel.entry(position), u64::from(object.mapping_entry()));
    }
}

fn define_dynamic_channel(dictionary: &mut Dictionary, channel: Channel, payload: &Payload) {
    let (least, most) = (MIN_PAYLOAD as u16, MAX_PAYLOAD as u16);
    let entries = payload.objects.len().max(LEAST_MAPPING_ENTRIES);
    // Other nodes' payloads cannot be mapped.
    dictionary.define_parameter(channel.partner, 0_u8, 0..=0);
    dictionary.define_parameter(channel.version, 0, 0..=u8::MAX);
    dictionary.define_parameter(channel.payload_limit, least, least..=most);
    dictionary.define_parameter(channel.count, 0, 0..=entries as u8);
    for position in 0..entries {
        dictionary.define_parameter(channel.entry(position), 0, 0..=u64::MAX);
    }
}
