//! The objects that a device starts with.

use std::fmt::Write;

use super::DeviceSettings;
use crate::dictionary::{Access, Dictionary, ObjectAddress, ObjectType, Variable};
use crate::signal::{ByteOrder, Direction, Field};
use crate::type22::control::sdo_server::DEFAULT_TIMEOUT;
use crate::type22::objects::{self, PdoObjects};
use crate::type22::wire::{self, Transmission};

pub fn dictionary(settings: &DeviceSettings) -> Dictionary {
    let (node, mut dictionary) = (&settings.node, Dictionary::default());
    for (address, value) in objects::IDENTITY.into_iter().zip(node.identity) {
        dictionary.define_constant(address, value.unwrap_or(0));
    }
    dictionary.define_constant(objects::PROTOCOL_VERSION, u32::from(wire::VERSION));
    define_count(&mut dictionary, objects::PROTOCOL_VERSION.index, 5);
    define_text(&mut dictionary, objects::DEVICE_NAME, env!("CARGO_PKG_NAME"));
    define_text(&mut dictionary, objects::HARDWARE_VERSION, std::env::consts::ARCH);
    define_text(&mut dictionary, objects::SOFTWARE_VERSION, env!("CARGO_PKG_VERSION"));
    for index in [objects::STORE, objects::RESTORE] {
        // Each of the four groups says that it obeys the command.
        define_record(&mut dictionary, index, &[1; 4]);
    }
    dictionary.define_constant(objects::EDS_FORMAT, 0_u8);
    define_record(&mut dictionary, objects::MODULES, &[]);
    define_record(&mut dictionary, objects::EMERGENCY_SUBSCRIPTIONS, &[wire::MANAGER.into()]);
    define_record(&mut dictionary, objects::SDO_SERVERS, &[wire::MANAGER.into()]);

    dictionary.define_parameter(objects::EMERGENCY_INHIBIT_MICROS, 0_u32, 0..=10_000_000);
    dictionary.define_parameter(objects::SYNC_ID, objects::CYCLE_SYNC_ID, 1..=u16::MAX);
    define_count(&mut dictionary, objects::SYNC_CONFIGURATION, 1);
    dictionary.define_parameter(objects::CORRUPT_THRESHOLD, 0, 0..=u32::MAX);
    define_count(&mut dictionary, objects::CORRUPT_THRESHOLD.index, 1);
    let sdo_timeout = DEFAULT_TIMEOUT.as_millis() as u32;
    dictionary.define_parameter(objects::SDO_TIMEOUT_MILLIS, sdo_timeout, 10..=600_000);
    dictionary.define_parameter(objects::SDO_CLIENT_ENABLED, 1_u8, 0..=1);
    dictionary.define_parameter(objects::EMERGENCY_ENABLED, 1_u8, 0..=1);
    dictionary.define_parameter(objects::TOLERATED_LOSSES, 0_u16, 0..=1000);

    for pdo in PdoObjects::all() {
        let mappable = settings.objects(pdo.direction).len();
        let transmissions = Transmission::Cyclic as u8..=Transmission::Event as u8;
        define_count(&mut dictionary, pdo.packet_id().index, 3);
        dictionary.define_parameter(pdo.packet_id(), 0, 0..=u16::MAX);
        dictionary.define_parameter(pdo.transmission(), Transmission::Cyclic as u8, transmissions);
        dictionary.define_parameter(pdo.interval(), 1_u16, 1..=1000);
        dictionary.define_parameter(pdo.count(), 0, 0..=mappable as u8);
        (0..mappable).for_each(|n| dictionary.define_parameter(pdo.entry(n), 0, 0..=u64::MAX));
    }
    for direction in [Direction::Incoming, Direction::Outgoing] {
        for object in settings.objects(direction) {
            let field =
                Field { bit_offset: 0, data_type: object.data_type, order: ByteOrder::Little };
            dictionary.define_process_data(object.address, direction, field);
        }
    }
    for (address, variable) in &node.parameters {
        dictionary.define_variable(*address, variable.clone());
    }
    dictionary
}

pub fn define_count(dictionary: &mut Dictionary, index: u16, count: usize) {
    dictionary.define_constant(ObjectAddress::new(index, 0), count as u8);
}

pub fn define_record(dictionary: &mut Dictionary, index: u16, values: &[u32]) {
    define_count(dictionary, index, values.len());
    for (sub_index, value) in (1..).zip(values) {
        dictionary.define_constant(ObjectAddress::new(index, sub_index), *value);
    }
}

pub fn define_text(dictionary: &mut Dictionary, address: ObjectAddress, text: &str) {
    define_octets(dictionary, address, ObjectType::VisibleString, text.into());
}

pub fn define_octets(
    dictionary: &mut Dictionary,
    address: ObjectAddress,
    object_type: ObjectType,
    octets: Vec<u8>,
) {
    dictionary.define_variable(address, Variable::new(object_type, Access::ReadOnly, octets));
}

/// The list of the objects, in the style of CANopen's electronic data sheets.
pub fn data_sheet(dictionary: &Dictionary) -> Vec<u8> {
    let mut text = String::new();
    for (ObjectAddress { index, sub_index }, object_type, access, mappable) in dictionary.list() {
        let access =
            Access::NAMES.iter().find(|(_, it)| *it == access).map_or("", |(name, _)| name);
        let (identifier, mappable) = (object_type.identifier(), u8::from(mappable));
        let _ = write!(
            text,
            "[{index:04X}sub{sub_index:X}]\nDataType=0x{identifier:04X}\n\
             AccessType={access}\nPDOMapping={mappable}\n"
        );
    }
    text.into_bytes()
}
