//! Extended channel diagnosis (5.2.8), and the gateway's own error types.

use super::codec::{Reader, Writer};
use crate::service::{Fault, FaultClass};

pub const APPEARS_ALARM: u16 = 0x0001;
pub const DISAPPEARS_ALARM: u16 = 0x000C;
const MULTICAST_ALARM: u16 = 0x000D;
const PORT_ALARM: u16 = 0x000E;
/// The bits of the alarm specifier that say that the submodule has a diagnosis.
pub const SUBMODULE_IS_FAULTY: u16 = 0x2800;
pub const RELATION_IS_FAULTY: u16 = 0x8000;
/// The bit of a submodule's state in a module difference that says the same.
pub const STATE_HAS_DIAGNOSIS: u16 = 0x8040;
/// As a channel's number.
pub const WHOLE_SUBMODULE: u16 = 0x8000;
/// Each error type has this one extended type, whose value is the device's error code.
pub const EXTENDED_TYPE: u16 = 1;

const DIAGNOSIS_BLOCK: u16 = 0x0010;
const EXTENDED_STRUCTURE: u16 = 0x8002;
const SPECIFIER_SHIFT: u16 = 11;

/// The numbers are promised to users, as their programs test for them.
pub mod error_type {
    pub const LOST: u16 = 0x0100;
    pub const STOPPED: u16 = 0x0101;
    /// Followed by the others of [`super::CLASSES`].
    pub const FIRST_CLASS: u16 = 0x0110;
}

/// What the standard itself has an error type and an extended type for (Tables 514, 515, 519).
pub mod mismatch {
    pub const LINK_DOWN: (u16, u16) = (0x8000, 0x8000);
    pub const MAU_TYPE: (u16, u16) = (0x8000, 0x8001);
    pub const PEER_STATION: (u16, u16) = (0x8001, 0x8000);
    pub const PEER_PORT: (u16, u16) = (0x8001, 0x8001);
    pub const NO_PEER: (u16, u16) = (0x8001, 0x8005);
    pub const MULTICAST_SILENT: (u16, u16) = (0x8005, 0x8000);
    pub const MULTICAST_UNRESOLVED: (u16, u16) = (0x8005, 0x8001);
}

pub const CLASSES: [FaultClass; 7] = {
    use FaultClass::*;
    [General, Current, Voltage, Temperature, Hardware, Software, Communication]
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Specifier {
    Appears = 1,
    Disappears = 2,
    /// But the channel has other diagnoses.
    OthersRemain = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelDiagnosis {
    pub channel: u16,
    pub specifier: Specifier,
    pub error_type: u16,
    pub extended_type: u16,
    pub value: u32,
}

/// The error type and the value that stand for a fault.
pub fn encode(fault: Fault) -> (u16, u32) {
    match fault {
        Fault::Lost => (error_type::LOST, 0),
        Fault::Stopped => (error_type::STOPPED, 0),
        Fault::Device { code } => {
            let class = CLASSES.iter().take_while(|class| **class != fault.class()).count();
            (error_type::FIRST_CLASS + class as u16, code.into())
        }
    }
}

impl ChannelDiagnosis {
    /// The type of the alarm that tells of it.
    pub fn alarm_type(&self) -> u16 {
        match (self.error_type, self.specifier) {
            (0x8000 | 0x8001, _) => PORT_ALARM,
            (0x8005, _) => MULTICAST_ALARM,
            (_, Specifier::Appears) => APPEARS_ALARM,
            _ => DISAPPEARS_ALARM,
        }
    }

    pub fn fault(&self) -> Fault {
        match self.error_type {
            error_type::LOST => Fault::Lost,
            error_type::STOPPED => Fault::Stopped,
            _ => Fault::Device { code: self.value as u16 },
        }
    }

    /// The first entry of an alarm's payload, if that is of this kind.
    pub fn parse_item(mut item: Reader<'_>) -> Option<Self> {
        item.u16().ok().filter(|structure| *structure == EXTENDED_STRUCTURE)?;
        let (channel, properties) = (item.u16().ok()?, item.u16().ok()?);
        let specifier = match properties >> SPECIFIER_SHIFT & 3 {
            1 => Specifier::Appears,
            3 => Specifier::OthersRemain,
            _ => Specifier::Disappears,
        };
        let (error_type, extended_type) = (item.u16().ok()?, item.u16().ok()?);
        Some(Self { channel, specifier, error_type, extended_type, value: item.u32().ok()? })
    }
}

/// An alarm's payload, which also ends a record's block.
pub fn write_item<'w>(body: &'w mut Writer, entries: &[ChannelDiagnosis]) -> &'w mut Writer {
    entries.iter().fold(body.u16(EXTENDED_STRUCTURE), |body, entry| {
        body.u16(entry.channel).u16((entry.specifier as u16) << SPECIFIER_SHIFT);
        body.u16(entry.error_type).u16(entry.extended_type).u32(entry.value)
    })
}

/// What a diagnosis record says of one submodule.
pub fn write_block<'w>(
    record: &'w mut Writer,
    (api, slot, subslot): (u32, u16, u16),
    entries: &[ChannelDiagnosis],
) -> &'w mut Writer {
    record.versioned_block(DIAGNOSIS_BLOCK, 1, |body| {
        body.u32(api).u16(slot).u16(subslot).u16(WHOLE_SUBMODULE);
        write_item(body.u16((Specifier::Appears as u16) << SPECIFIER_SHIFT), entries)
    })
}
