//! Network management: states (4.2.16) and the commands that change them (A.2).

use std::fmt;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout,
)]
#[repr(transparent)]
pub struct NmtState(pub u8);

impl NmtState {
    /// Switched off, absent, or in the middle of a reset. No frame carries it.
    pub const OFF: Self = Self(0);
    pub const NOT_ACTIVE: Self = Self(0x1C);
    pub const PRE_OPERATIONAL_1: Self = Self(0x1D);
    pub const BASIC_ETHERNET: Self = Self(0x1E);
    pub const STOPPED: Self = Self(0x4D);
    pub const PRE_OPERATIONAL_2: Self = Self(0x5D);
    pub const READY_TO_OPERATE: Self = Self(0x6D);
    pub const OPERATIONAL: Self = Self(0xFD);

    /// Whether a node in this state takes part in the isochronous phase.
    pub fn is_isochronous(self) -> bool {
        matches!(self, Self::PRE_OPERATIONAL_2 | Self::READY_TO_OPERATE | Self::OPERATIONAL)
    }

    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::NOT_ACTIVE => "not_active",
            Self::PRE_OPERATIONAL_1 => "pre_operational_1",
            Self::BASIC_ETHERNET => "basic_ethernet",
            Self::STOPPED => "stopped",
            Self::PRE_OPERATIONAL_2 => "pre_operational_2",
            Self::READY_TO_OPERATE => "ready_to_operate",
            Self::OPERATIONAL => "operational",
            _ => return None,
        })
    }
}

impl fmt::Display for NmtState {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => out.write_str(&name.to_uppercase()),
            None => write!(out, "state 0x{:02X}", self.0),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NmtCommand(pub u8);

impl NmtCommand {
    pub const START_NODE: Self = Self(0x21);
    pub const STOP_NODE: Self = Self(0x22);
    pub const ENTER_PRE_OPERATIONAL_2: Self = Self(0x23);
    pub const ENABLE_READY_TO_OPERATE: Self = Self(0x24);
    pub const RESET_NODE: Self = Self(0x28);
    pub const RESET_COMMUNICATION: Self = Self(0x29);
    /// The one reset that keeps what was written by SDO, and puts it into effect.
    pub const RESET_CONFIGURATION: Self = Self(0x2A);
    pub const SOFTWARE_RESET: Self = Self(0x2B);

    /// What a command asks of one node. An extended command is a plain one with a list of nodes.
    /// `packet` is all that follows the EtherType.
    pub fn for_node(self, id: u8, packet: &[u8]) -> Option<Self> {
        const EXTENSION: u8 = 0x20;
        const LIST_OFFSET: usize = 6;
        if !(0x40..0x60).contains(&self.0) {
            return Some(self);
        }
        let octet = packet.get(LIST_OFFSET + usize::from(id / 8))?;
        (octet >> (id % 8) & 1 == 1).then_some(Self(self.0 - EXTENSION))
    }

    pub fn is_reset(self) -> bool {
        matches!(
            self,
            Self::RESET_NODE
                | Self::RESET_COMMUNICATION
                | Self::RESET_CONFIGURATION
                | Self::SOFTWARE_RESET
        )
    }
}
