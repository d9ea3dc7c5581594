//! The communication objects (6.1.1.1.4). The standard gives only the mappings an index: the others
//! follow CANopen where it has the same object, and are our own from 1030 on.

use std::ops::RangeInclusive;

use crate::dictionary::ObjectAddress;
use crate::signal::Direction;

const fn at(index: u16, sub_index: u8) -> ObjectAddress {
    ObjectAddress::new(index, sub_index)
}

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
pub const PROTOCOL_VERSION: ObjectAddress = at(0x1018, 5);
pub const EDS: ObjectAddress = at(0x1021, 0);
pub const EDS_FORMAT: ObjectAddress = at(0x1022, 0);
pub const MODULES: u16 = 0x1027;
pub const EMERGENCY_SUBSCRIPTIONS: u16 = 0x1028;
pub const LINK_CONFIGURATION: u16 = 0x1030;
pub const SYNC_CONFIGURATION: u16 = 0x1031;
pub const SYNC_ID: ObjectAddress = at(SYNC_CONFIGURATION, 1);
pub const SYNC_STATE: u16 = 0x1032;
pub const DIAGNOSTICS: u16 = 0x1033;
pub const CORRUPT_THRESHOLD: ObjectAddress = at(0x1034, 1);
pub const SDO_TIMEOUT_MILLIS: ObjectAddress = at(0x1035, 0);
pub const SDO_CLIENT_ENABLED: ObjectAddress = at(0x1036, 0);
pub const EMERGENCY_ENABLED: ObjectAddress = at(0x1037, 0);
pub const TOLERATED_LOSSES: ObjectAddress = at(0x1038, 0);
/// One index for each port.
pub const MII: u16 = 0x1040;
pub const SDO_SERVERS: u16 = 0x1280;

/// The one sync signal that a root device offers: the start of its cycle.
pub const CYCLE_SYNC_ID: u16 = 1;
/// In each direction.
const PDOS: u16 = 4;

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
        at(self.packet_id().index, 2)
    }

    /// The most cycles between two transmissions.
    pub fn interval(self) -> ObjectAddress {
        at(self.packet_id().index, 3)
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
