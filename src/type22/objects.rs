//! The communication objects (6.1.1.1.4). The standard gives only the mappings an index: the others
//! follow CANopen where it has the same object, and are our own from 1030 on.

use std::ops::RangeInclusive;

use crate::dictionary::{AbortCode, ObjectAddress};
use crate::signal::Direction;

const fn at(index: u16, sub_index: u8) -> ObjectAddress {
    ObjectAddress::new(index, sub_index)
}

/// CANopen's codes for what only Type 22 needs them for.
pub const HARDWARE_FAILED: AbortCode = AbortCode(0x0606_0000);
pub const NO_DATA: AbortCode = AbortCode(0x0800_0024);

pub const COMMUNICATION_AREA: RangeInclusive<u16> = 0x1000..=0x1FFF;
pub const APPLICATION_AREA: RangeInclusive<u16> = 0x2000..=0xFFFF;

/// In the order of [`super::wire::Identity::numbers`].
pub const IDENTITY: [ObjectAddress; 5] =
    [at(0x1000, 0), at(0x1018, 1), at(0x1018, 2), at(0x1018, 3), at(0x1018, 4)];
pub const ERROR_REGISTER: ObjectAddress = at(0x1001, 0);
pub const MANUFACTURER_STATUS: ObjectAddress = at(0x1002, 0);
pub const EVENT_LOG: u16 = 0x1003;
pub const DEVICE_NAME: ObjectAddress = at(0x1008, 0);
pub const HARDWARE_VERSION: ObjectAddress = at(0x1009, 0);
pub const SOFTWARE_VERSION: ObjectAddress = at(0x100A, 0);
pub const STORE: u16 = 0x1010;
pub const RESTORE: u16 = 0x1011;
pub const EMERGENCY_IP: ObjectAddress = at(0x1014, 0);
pub const EMERGENCY_INHIBIT_MICROS: ObjectAddress = at(0x1015, 0);
pub const HEARTBEAT_CONSUMER: u16 = 0x1016;
pub const HEARTBEAT_PRODUCER: u16 = 0x1017;
pub const HEARTBEAT_CHANNEL: ObjectAddress = at(HEARTBEAT_PRODUCER, 3);
pub const HEARTBEAT_MULTIPLIER: ObjectAddress = at(HEARTBEAT_PRODUCER, 4);
pub const HEARTBEAT_OFFSET: ObjectAddress = at(HEARTBEAT_PRODUCER, 5);
pub const PROTOCOL_VERSION: ObjectAddress = at(0x1018, 5);
pub const EDS: ObjectAddress = at(0x1021, 0);
pub const EDS_FORMAT: ObjectAddress = at(0x1022, 0);
pub const MODULES: u16 = 0x1027;
pub const EMERGENCY_SUBSCRIPTIONS: u16 = 0x1028;
pub const LINK_CONFIGURATION: u16 = 0x1030;
/// The IP configuration that takes the place of the manager's while it is active.
pub const IP_ADDRESS: ObjectAddress = at(LINK_CONFIGURATION, 9);
pub const SUBNET_MASK: ObjectAddress = at(LINK_CONFIGURATION, 10);
pub const DEFAULT_GATEWAY: ObjectAddress = at(LINK_CONFIGURATION, 11);
pub const DHCP_ENABLED: ObjectAddress = at(LINK_CONFIGURATION, 12);
pub const IP_ACTIVE: ObjectAddress = at(LINK_CONFIGURATION, 13);
pub const SYNC_CONFIGURATION: u16 = 0x1031;
pub const SYNC_ID: ObjectAddress = at(SYNC_CONFIGURATION, 1);
pub const SYNC_CYCLE_MICROS: ObjectAddress = at(SYNC_CONFIGURATION, 2);
pub const SYNC_OFFSET_NANOS: ObjectAddress = at(SYNC_CONFIGURATION, 3);
pub const SYNC_STATE: u16 = 0x1032;
pub const DIAGNOSTICS: u16 = 0x1033;
pub const THRESHOLDS: u16 = 0x1034;
pub const CORRUPT_THRESHOLD: ObjectAddress = at(THRESHOLDS, 1);
pub const EXPECTED_ROUND_TRIP_MICROS: ObjectAddress = at(THRESHOLDS, 2);
/// Of delayed frames, corrupt frames and overflows, in a second.
pub const RATE_THRESHOLDS: [ObjectAddress; 3] =
    [at(THRESHOLDS, 3), at(THRESHOLDS, 4), at(THRESHOLDS, 5)];
pub const SDO_TIMEOUT_MILLIS: ObjectAddress = at(0x1035, 0);
pub const SDO_CLIENT_ENABLED: ObjectAddress = at(0x1036, 0);
pub const EMERGENCY_ENABLED: ObjectAddress = at(0x1037, 0);
pub const TOLERATED_LOSSES: ObjectAddress = at(0x1038, 0);
pub const MESSAGE_TRIGGER: ObjectAddress = at(0x1039, 0);
/// One index for each port.
pub const LINK_STATE: u16 = 0x1040;
/// One index for each port.
const PHY_REGISTERS: u16 = 0x1042;
pub const PHY_REGISTER_COUNT: u8 = 32;
pub const SDO_SERVERS: u16 = 0x1280;

/// The devices whose heartbeats are watched, and whose emergencies are taken.
pub const WATCH_LIST_LEN: u8 = 8;
/// In place of a cycle offset: any cycle will do.
pub const NO_OFFSET: u16 = u16::MAX;
/// The one sync signal that a manager offers: the start of its cycle.
pub const CYCLE_SYNC_ID: u16 = 1;
/// In each direction.
pub const PDOS: u16 = 8;

pub fn watched_heartbeat(position: u8) -> ObjectAddress {
    at(HEARTBEAT_CONSUMER, 3 + position)
}

pub fn subscribed_emergencies(position: u8) -> ObjectAddress {
    at(EMERGENCY_SUBSCRIPTIONS, 2 + position)
}

pub fn phy_register(port: usize, register: u8) -> ObjectAddress {
    at(PHY_REGISTERS + port as u16, register + 1)
}

/// The port and the register.
pub fn phy_register_at(address: ObjectAddress) -> Option<(usize, u8)> {
    let port = address.index.checked_sub(PHY_REGISTERS).filter(|port| *port < 2)?;
    let register = address.sub_index.checked_sub(1).filter(|it| *it < PHY_REGISTER_COUNT)?;
    Some((port.into(), register))
}

/// The objects that need IPv6, which the gateway's networks do not have.
pub fn ipv6_addresses() -> impl Iterator<Item = ObjectAddress> {
    let of_pdos = PdoObjects::all().map(|pdo| pdo.parameter(10));
    let others = [
        at(HEARTBEAT_CONSUMER, 3 + WATCH_LIST_LEN),
        at(HEARTBEAT_PRODUCER, 6),
        at(SYNC_CONFIGURATION, 6),
    ];
    others.into_iter().chain(of_pdos)
}

/// Attenuation, length and distance to a fault for each port, and the thresholds for the first.
/// Linux measures a cable only by taking its link down.
pub fn cable_diagnostics() -> impl Iterator<Item = ObjectAddress> {
    (14..=19).map(|n| at(DIAGNOSTICS, n)).chain([at(THRESHOLDS, 6), at(THRESHOLDS, 7)])
}

/// The objects that describe one PDO.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PdoObjects {
    /// As the device sees it.
    pub direction: Direction,
    pub number: u16,
}

impl PdoObjects {
    pub fn all() -> impl Iterator<Item = Self> {
        let numbered = |direction| (0..PDOS).map(move |number| Self { direction, number });
        [Direction::Incoming, Direction::Outgoing].into_iter().flat_map(numbered)
    }

    pub fn owning(address: ObjectAddress) -> Option<Self> {
        Self::all().find(|it| [it.packet_id().index, it.count().index].contains(&address.index))
    }

    /// With 0, the PDO is not used.
    pub fn packet_id(self) -> ObjectAddress {
        let first = if self.direction == Direction::Incoming { 0x1400 } else { 0x1800 };
        at(first + self.number, 1)
    }

    pub fn transmission(self) -> ObjectAddress {
        self.parameter(2)
    }

    /// The most cycles between two transmissions.
    pub fn interval(self) -> ObjectAddress {
        self.parameter(3)
    }

    pub fn channel(self) -> ObjectAddress {
        self.parameter(4)
    }

    pub fn offset(self) -> ObjectAddress {
        self.parameter(5)
    }

    /// The address of the station at its other end.
    pub fn partner(self) -> ObjectAddress {
        self.parameter(6)
    }

    /// In microseconds. With 0, it follows from the interval.
    pub fn timeout(self) -> ObjectAddress {
        self.parameter(7)
    }

    /// With 0, it is the device's own.
    pub fn sync_id(self) -> ObjectAddress {
        self.parameter(8)
    }

    /// That of the station at its other end.
    pub fn ip_address(self) -> ObjectAddress {
        self.parameter(9)
    }

    fn parameter(self, sub_index: u8) -> ObjectAddress {
        at(self.packet_id().index, sub_index)
    }

    /// How many entries are in force. They may change only while it is 0.
    pub fn count(self) -> ObjectAddress {
        at(self.packet_id().index + 0x200, 0)
    }

    /// `position` counts from 0.
    pub fn entry(self, position: usize) -> ObjectAddress {
        at(self.count().index, position as u8 + 1)
    }
}

pub fn mapping_entry(object: ObjectAddress, octets: usize) -> u64 {
    u64::from(object.index) | u64::from(object.sub_index) << 16 | (octets as u64) << 32
}

/// Passes over values of a received PDO. No object has the index 0.
pub fn gap_entry(values: usize, octets: usize) -> u64 {
    mapping_entry(at(0, values as u8), octets)
}
