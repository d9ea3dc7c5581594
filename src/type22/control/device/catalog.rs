//! The objects that a device starts with.

use std::fmt::Write;

use super::DeviceSettings;
use crate::dictionary::{Access, Dictionary, ObjectAddress, ObjectType, Variable};
use crate::signal::{ByteOrder, DataType, Direction, Field};
use crate::type22::control::sdo_server::DEFAULT_TIMEOUT;
use crate::type22::network::Medium;
use crate::type22::objects::{self, PHY_REGISTER_COUNT, PdoObjects, WATCH_LIST_LEN};
use crate::type22::wire::{self, Conveyance, Transmission, Trigger};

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
    define_octets(&mut dictionary, objects::EDS, ObjectType::Domain, Vec::new());
    let servers = [wire::MANAGER].into_iter().chain(settings.reached.iter().map(|(id, _)| *id));
    define_record(
        &mut dictionary,
        objects::SDO_SERVERS,
        &servers.map(u32::from).collect::<Vec<_>>(),
    );

    define_data_types(&mut dictionary);
    define_services(&mut dictionary, settings.medium);
    define_supervision(&mut dictionary);
    define_link(&mut dictionary, settings.ports);
    PdoObjects::all().for_each(|pdo| define_pdo(&mut dictionary, pdo, settings));
    for address in objects::ipv6_addresses() {
        define_octets(&mut dictionary, address, ObjectType::OctetString, Vec::new());
    }
    objects::cable_diagnostics().for_each(|address| dictionary.define_constant(address, 0_u32));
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

/// Each basic type has its length in bits at its identifier, and 0 if that varies (6.1.1.1.3).
fn define_data_types(dictionary: &mut Dictionary) {
    let integers =
        (1..=8).flat_map(|octets| [DataType::Signed(octets), DataType::Unsigned(octets)]);
    let plain =
        integers.chain([DataType::Bool, DataType::F32, DataType::F64]).map(ObjectType::Plain);
    for object_type in plain.chain(ObjectType::NAMES.map(|(_, it)| it)) {
        let address = ObjectAddress::new(object_type.identifier().into(), 0);
        dictionary.define_constant(address, 8 * object_type.blank().len() as u32);
    }
}

fn define_services(dictionary: &mut Dictionary, medium: Medium) {
    dictionary.define_parameter(objects::EMERGENCY_INHIBIT_MICROS, 0_u32, 0..=10_000_000);
    let sdo_timeout = DEFAULT_TIMEOUT.as_millis() as u32;
    dictionary.define_parameter(objects::SDO_TIMEOUT_MILLIS, sdo_timeout, 10..=600_000);
    dictionary.define_parameter(objects::SDO_CLIENT_ENABLED, 1_u8, 0..=1);
    dictionary.define_parameter(objects::EMERGENCY_ENABLED, 1_u8, 0..=1);
    let usual = medium.usual_trigger() as u8;
    dictionary.define_parameter(objects::MESSAGE_TRIGGER, usual, Trigger::Scheduled as u8..=usual);

    define_count(dictionary, objects::SYNC_CONFIGURATION, 6);
    dictionary.define_parameter(objects::SYNC_ID, objects::CYCLE_SYNC_ID, 1..=u16::MAX);
    dictionary.define_parameter(objects::SYNC_CYCLE_MICROS, 0_u32, 0..=1_000_000);
    dictionary.define_parameter(objects::SYNC_OFFSET_NANOS, 0_u32, 0..=1_000_000_000);
    define_count(dictionary, objects::SYNC_STATE, 3);
}

fn define_supervision(dictionary: &mut Dictionary) {
    dictionary.define_parameter(objects::TOLERATED_LOSSES, 0_u16, 0..=1000);
    let listed = usize::from(WATCH_LIST_LEN);
    define_record(dictionary, objects::EMERGENCY_SUBSCRIPTIONS, &[wire::MANAGER.into()]);
    define_count(dictionary, objects::EMERGENCY_SUBSCRIPTIONS, 1 + listed);
    define_count(dictionary, objects::HEARTBEAT_CONSUMER, 3 + listed);
    for position in 0..WATCH_LIST_LEN {
        for entry in [objects::watched_heartbeat, objects::subscribed_emergencies] {
            dictionary.define_parameter(entry(position), 0, 0..=u32::from(wire::LAST_DEVICE));
        }
    }
    define_count(dictionary, objects::HEARTBEAT_PRODUCER, 6);
    define_schedule(
        dictionary,
        [objects::HEARTBEAT_CHANNEL, objects::HEARTBEAT_MULTIPLIER, objects::HEARTBEAT_OFFSET],
    );

    define_count(dictionary, objects::DIAGNOSTICS, 19);
    define_count(dictionary, objects::THRESHOLDS, 7);
    let others = [objects::CORRUPT_THRESHOLD, objects::EXPECTED_ROUND_TRIP_MICROS];
    for threshold in others.into_iter().chain(objects::RATE_THRESHOLDS) {
        dictionary.define_parameter(threshold, 0, 0..=u32::MAX);
    }
}

fn define_link(dictionary: &mut Dictionary, ports: usize) {
    define_count(dictionary, objects::LINK_CONFIGURATION, 14);
    for address in [objects::IP_ADDRESS, objects::SUBNET_MASK, objects::DEFAULT_GATEWAY] {
        dictionary.define_parameter(address, 0, 0..=u32::MAX);
    }
    dictionary.define_parameter(objects::DHCP_ENABLED, 0_u8, 0..=1);
    dictionary.define_parameter(objects::IP_ACTIVE, 0_u8, 0..=1);
    for port in 0..ports {
        // They are only listed here: each access goes to the PHY.
        let register = |number| objects::phy_register(port, number);
        define_count(dictionary, register(0).index, PHY_REGISTER_COUNT.into());
        (0..PHY_REGISTER_COUNT).for_each(|n| dictionary.define_constant(register(n), 0_u16));
    }
}

fn define_schedule(dictionary: &mut Dictionary, [channel, interval, offset]: [ObjectAddress; 3]) {
    let cyclic = Conveyance::Cyclic as u8;
    dictionary.define_parameter(channel, cyclic, cyclic..=Conveyance::Messages as u8);
    dictionary.define_parameter(interval, 1_u16, 1..=1000);
    dictionary.define_parameter(offset, objects::NO_OFFSET, 0..=u16::MAX);
}

fn define_pdo(dictionary: &mut Dictionary, pdo: PdoObjects, settings: &DeviceSettings) {
    let cyclic = Transmission::Cyclic as u8;
    define_count(dictionary, pdo.packet_id().index, 10);
    dictionary.define_parameter(pdo.packet_id(), 0, 0..=u16::MAX);
    dictionary.define_parameter(pdo.transmission(), cyclic, cyclic..=Transmission::Event as u8);
    define_schedule(dictionary, [pdo.channel(), pdo.interval(), pdo.offset()]);
    dictionary.define_parameter(pdo.partner(), wire::MANAGER, 0..=wire::LAST_DEVICE);
    dictionary.define_parameter(pdo.sync_id(), 0, 0..=u16::MAX);
    let mut entries = settings.objects(pdo.direction).len();
    if pdo.direction == Direction::Incoming {
        dictionary.define_parameter(pdo.timeout(), 0, 0..=u32::MAX);
        // A gap may lie on either side of each object.
        entries = (2 * entries + 1).min(wire::MAX_MAPPED_OBJECTS);
    }
    dictionary.define_parameter(pdo.count(), 0, 0..=entries as u8);
    (0..entries).for_each(|n| dictionary.define_parameter(pdo.entry(n), 0, 0..=u64::MAX));
}

pub fn define_count(dictionary: &mut Dictionary, index: u16, count: usize) {
    dictionary.define_constant(ObjectAddress::new(index, 0), count as u8);
}

fn define_record(dictionary: &mut Dictionary, index: u16, values: &[u32]) {
    define_count(dictionary, index, values.len());
    define_values(dictionary, ObjectAddress::new(index, 1), values);
}

pub fn define_values(dictionary: &mut Dictionary, first: ObjectAddress, values: &[u32]) {
    for (sub_index, value) in (first.sub_index..).zip(values) {
        dictionary.define_constant(ObjectAddress { sub_index, ..first }, *value);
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
