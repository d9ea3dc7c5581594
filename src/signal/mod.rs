//! Signals: typed values with a quality, through which the protocols meet.
//!
//! A network's process data is a list of [`Block`]s. A block arrives or leaves whole and has one
//! quality, as a PROFINET submodule or a POWERLINK payload does. A [`Signal`] is a field in a block.

mod data_type;
mod exchange;
mod field;
mod plan;
mod route;
mod run;
mod value;

pub use data_type::DataType;
pub use exchange::{Exchange, Images, NetworkSignals, Outgoing, Parcel, Progress, Validity};
pub use field::{ByteOrder, Field};
pub use route::{OnFault, Place, Route, Scaling};
pub use value::Value;

/// Seen from the station that runs the role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Arrives from the network, and may be the source of routes.
    Incoming,
    /// Leaves for the network, and may be the destination of one route.
    Outgoing,
}

impl Direction {
    pub fn opposite(self) -> Self {
        match self {
            Self::Incoming => Self::Outgoing,
            Self::Outgoing => Self::Incoming,
        }
    }
}

/// A block's position in its own network's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockId(pub u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub direction: Direction,
    /// In octets.
    pub len: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    /// What routes call it after the network's name, such as `valves.6000/1`.
    pub name: String,
    /// Where an engineer finds it, such as `slot 1, offset 0`.
    pub address: String,
    pub direction: Direction,
    pub block: BlockId,
    pub field: Field,
    pub origin: Origin,
}

impl Signal {
    pub fn place(&self, network: usize) -> Place {
        Place { network, block: self.block, field: self.field }
    }
}

/// Signals of one network that have the same origin fail together.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// Process data exchanged with the named peer.
    Peer(String),
    /// The role's own account of its network or a peer. It is never bad while the gateway runs.
    Status,
}

impl Origin {
    /// The one peer of a network on which the gateway is the device.
    pub fn controller() -> Self {
        Self::Peer("controller".into())
    }
}
