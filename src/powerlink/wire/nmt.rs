//! Network management: states (4.2.16) and the commands that change them (A.2).

use std::fmt;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::take;
use crate::net::DropReason;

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

    /// Whether a node in this state serves SDO and IP.
    pub fn takes_requests(self) -> bool {
        !matches!(self, Self::OFF | Self::NOT_ACTIVE)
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

    /// The answer to a request that the managing node does not carry out.
    pub const INVALID_SERVICE: Self = Self(0xFF);

    /// Only in a request: the managing node is to ask the target for that response.
    pub const IDENT: Self = Self(0x01);
    pub const STATUS: Self = Self(0x02);

    pub const PUBLISH_CONFIGURED: Self = Self(0x80);
    pub const PUBLISH_ACTIVE: Self = Self(0x90);
    pub const PUBLISH_STATES: Self = Self(0x96);
    pub const PUBLISH_EMERGENCIES: Self = Self(0xA0);
    pub const PUBLISH_TIME: Self = Self(0xB0);

    /// The info services, as a configuration names them.
    pub const INFO_SERVICES: [(&str, Self); 10] = [
        ("configured", Self::PUBLISH_CONFIGURED),
        ("active", Self::PUBLISH_ACTIVE),
        ("pre-operational-1", Self(0x91)),
        ("pre-operational-2", Self(0x92)),
        ("ready-to-operate", Self(0x93)),
        ("operational", Self(0x94)),
        ("stopped", Self(0x95)),
        ("states", Self::PUBLISH_STATES),
        ("emergencies", Self::PUBLISH_EMERGENCIES),
        ("time", Self::PUBLISH_TIME),
    ];

    /// An extended command is a plain one with a list of nodes.
    const EXTENSION: u8 = 0x20;

    /// What follows a command. `packet` is all that follows the EtherType.
    pub fn data(packet: &[u8]) -> &[u8] {
        packet.get(6..).unwrap_or_default()
    }

    /// What a command asks of one node.
    pub fn for_node(self, id: u8, packet: &[u8]) -> Option<Self> {
        let Some(plain) = self.without_list() else { return Some(self) };
        NodeList::starting(Self::data(packet)).contains(id).then_some(plain)
    }

    pub fn with_list(self) -> Self {
        Self(self.0 + Self::EXTENSION)
    }

    /// `None` unless it is an extended command.
    pub fn without_list(self) -> Option<Self> {
        (0x40..0x60).contains(&self.0).then(|| Self(self.0 - Self::EXTENSION))
    }

    pub fn is_info(self) -> bool {
        Self::INFO_SERVICES.iter().any(|(_, service)| *service == self)
    }

    /// The state of the nodes that an info service lists.
    pub fn published_state(self) -> Option<NmtState> {
        Some(match self.0 {
            0x91 => NmtState::PRE_OPERATIONAL_1,
            0x92 => NmtState::PRE_OPERATIONAL_2,
            0x93 => NmtState::READY_TO_OPERATE,
            0x94 => NmtState::OPERATIONAL,
            0x95 => NmtState::STOPPED,
            _ => return None,
        })
    }

    /// Whether it is a plain command that changes a node's state.
    pub fn changes_state(self) -> bool {
        self.is_reset() || (Self::START_NODE.0..=Self::ENABLE_READY_TO_OPERATE.0).contains(&self.0)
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

/// A controlled node's wish that the managing node send a command (4.4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NmtRequest {
    pub command: NmtCommand,
    pub target: u8,
    /// For an extended command.
    pub list: NodeList,
}

impl NmtRequest {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, DropReason> {
        let (&[command, target], data) = take(bytes)?;
        Ok(Self { command: NmtCommand(command), target, list: NodeList::starting(data) })
    }
}

/// One bit for each node ID (A.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NodeList(pub [u8; 32]);

impl NodeList {
    /// A list that is cut short names none of the nodes after the cut.
    pub fn starting(data: &[u8]) -> Self {
        Self(std::array::from_fn(|octet| data.get(octet).copied().unwrap_or(0)))
    }

    pub fn insert(&mut self, id: u8) {
        self.0[usize::from(id / 8)] |= 1 << (id % 8);
    }

    pub fn contains(&self, id: u8) -> bool {
        self.0[usize::from(id / 8)] >> (id % 8) & 1 == 1
    }

    pub fn ids(self) -> impl Iterator<Item = u8> {
        (1..=u8::MAX).filter(move |id| self.contains(*id))
    }
}

impl FromIterator<u8> for NodeList {
    fn from_iter<I: IntoIterator<Item = u8>>(ids: I) -> Self {
        let mut list = Self::default();
        ids.into_iter().for_each(|id| list.insert(id));
        list
    }
}
