//! One controlled node's dictionary, and what follows from it for the poll loop.

use std::time::Duration;

use super::profile::{self, direction};
use super::storage::{COMMUNICATION, EVERYTHING, Storage};
use crate::dictionary::{AbortCode, Dictionary, ObjectAddress, Unsigned};
use crate::net::MacAddress;
use crate::powerlink::cyclic::controlled::{Mapping, Mappings, Setup};
use crate::powerlink::network::Node;
use crate::powerlink::objects::{self, Channel, MappingEntry};
use crate::powerlink::wire::{IdentResponse, MAX_PAYLOAD, NmtCommand};
use crate::signal::Field;

const LONGEST_HOST_NAME: usize = 32;

pub struct Device {
    id: u8,
    dictionary: Dictionary,
    receive_channels: usize,
    pub storage: Storage,
    pub mapping_changed: bool,
    /// What was written to 1F9Eh.
    pub wanted_reset: Option<NmtCommand>,
}

impl Device {
    /// A device that is just what `node` expects.
    pub fn matching(node: &Node, mac: MacAddress) -> Self {
        Self {
            id: node.id,
            dictionary: profile::dictionary(node, mac),
            receive_channels: profile::receive_channels(node),
            storage: Storage::new(node),
            mapping_changed: false,
            wanted_reset: None,
        }
    }

    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// Goes back to the stored values, or else the defaults, as far as that reset does.
    pub fn reset(&mut self, command: NmtCommand) {
        let indices = match command {
            NmtCommand::RESET_CONFIGURATION => return,
            NmtCommand::RESET_COMMUNICATION => COMMUNICATION,
            _ => EVERYTHING,
        };
        self.dictionary.restore_defaults_in(&indices);
        self.storage.apply(&mut self.dictionary, &indices);
    }

    pub fn setup(&self) -> Setup {
        let word = |address| self.number(address) as u32;
        let half = |address| (self.number(address) as u16).into();
        let host_name = self.dictionary.read_octets(profile::HOST_NAME).unwrap_or_default();
        let ident = IdentResponse {
            features: word(objects::FEATURES).into(),
            mtu: half(objects::ASYNC_MTU),
            preq_limit: half(Channel::PREQ.payload_limit),
            pres_limit: half(Channel::PRES.payload_limit),
            response_nanos: word(profile::PRES_LATENCY).into(),
            identity: objects::IDENTITY.map(|address| word(address).into()),
            configuration_stamp: objects::CONFIGURATION_STAMP.map(|address| word(address).into()),
            ..IdentResponse::of_node(self.id, &host_name)
        };
        Setup {
            ident,
            cycle: Duration::from_micros(self.number(objects::CYCLE_MICROS)),
            basic_ethernet_timeout: Duration::from_micros(
                self.number(objects::BASIC_ETHERNET_MICROS),
            ),
            soc_tolerance: Duration::from_nanos(self.number(objects::SOC_TOLERANCE_NANOS)),
            jitter_range: Duration::from_nanos(self.number(objects::SOC_JITTER_NANOS)),
            loss_thresholds: profile::LOSS_THRESHOLDS.map(word),
            round: word(objects::MULTIPLEXED_CYCLES).max(1),
            is_multiplexed: word(ObjectAddress::new(objects::MULTIPLEXED_SLOTS, self.id)) != 0,
        }
    }

    pub fn mappings(&self) -> Box<Mappings> {
        let in_force = |channel: Channel| {
            self.compile(channel, self.number(channel.count)).unwrap_or_default()
        };
        let receive = (0..self.receive_channels).map(|number| Channel::receiving(number as u8));
        let receive =
            receive.map(|channel| (self.number(channel.partner) as u8, in_force(channel)));
        Box::new(Mappings { receive: receive.collect(), pres: in_force(Channel::PRES) })
    }

    pub fn number(&self, address: ObjectAddress) -> u64 {
        self.dictionary.read(address).map_or(0, |number| number.value)
    }

    fn compile(&self, channel: Channel, count: u64) -> Result<Mapping, AbortCode> {
        let mut mapping = Mapping::default();
        mapping.version = self.number(channel.version) as u8;
        let entries =
            (0..count as usize).map(|at| MappingEntry::from(self.number(channel.entry(at))));
        for entry in entries.filter(|entry| !entry.is_gap()) {
            let field = self.mapped_field(channel, entry)?;
            mapping.add(entry.bit_offset.into(), field.bit_offset, entry.bits.into());
        }
        if mapping.octets() > self.room(channel) {
            return Err(AbortCode::MAPPING_TOO_LONG);
        }
        Ok(mapping)
    }

    /// The payload limits are for the node's own frames only.
    fn room(&self, channel: Channel) -> usize {
        match self.number(channel.partner) {
            0 => self.number(channel.payload_limit) as usize,
            _ => MAX_PAYLOAD,
        }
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
        let is_limit = address == channel.payload_limit && self.number(channel.partner) == 0;
        if address == channel.count {
            self.compile(channel, value)?;
        } else if is_entry || is_limit {
            let in_force = self.compile(channel, self.number(channel.count)).unwrap_or_default();
            if in_force.octets() > 0 && (is_entry || value < in_force.octets() as u64) {
                return Err(AbortCode::WRONG_STATE);
            }
            if is_entry && !MappingEntry::from(value).is_gap() {
                self.mapped_field(channel, value.into())?;
            }
        }
        Ok(())
    }

    pub fn write(&mut self, address: ObjectAddress, octets: &[u8]) -> Result<(), AbortCode> {
        if address == profile::HOST_NAME && octets.len() > LONGEST_HOST_NAME {
            return Err(AbortCode::WRONG_LENGTH);
        }
        let value = match self.dictionary.check_write(address, octets) {
            // Not a number of the communication profile.
            Err(AbortCode::UNSUPPORTED_ACCESS) => return self.dictionary.write(address, octets),
            checked => checked?,
        };
        if matches!(address.index, objects::STORE | objects::RESTORE) {
            return self.storage.command(address, octets, &self.dictionary);
        }
        if address == profile::RESET {
            return match NmtCommand(value as u8) {
                NmtCommand::INVALID_SERVICE => Ok(()),
                command if command.is_reset() => {
                    self.wanted_reset = Some(command);
                    Ok(())
                }
                _ => Err(AbortCode::OUT_OF_RANGE),
            };
        }
        if let Some(channel) = Channel::owning(address) {
            self.check_mapping_write(channel, address, value)?;
            self.mapping_changed |=
                [channel.count, channel.version, channel.partner].contains(&address);
        }
        self.dictionary.write(address, octets)
    }

    /// What a refused write to a mapping asked for, and what the node has instead.
    pub fn explain(
        &self,
        address: ObjectAddress,
        octets: &[u8],
        code: AbortCode,
    ) -> Option<String> {
        let channel = Channel::owning(address)?;
        let value = Unsigned::from_octets(octets)?.value;
        let entry = MappingEntry::from(value);
        let is_entry = address.index == channel.count.index && address != channel.count;
        let way = if channel == Channel::PRES { "sends" } else { "receives" };
        let asked =
            format!("to map {} with {} bits at bit {}", entry.object, entry.bits, entry.bit_offset);
        Some(match self.dictionary.mappable(entry.object, direction(channel)) {
            _ if code == AbortCode::MAPPING_TOO_LONG => {
                format!(
                    "to enable {address}, whose objects exceed the limit of {} octets",
                    self.room(channel)
                )
            }
            Err(_) if is_entry => format!("{asked}, but it {way} no such object"),
            Ok(field) if is_entry && code == AbortCode::NOT_MAPPABLE => {
                format!(
                    "{asked}, but that is of type {}, with {} bits",
                    field.data_type,
                    field.data_type.bits()
                )
            }
            _ => format!("to take 0x{value:X} for {address}, but {code}"),
        })
    }
}
