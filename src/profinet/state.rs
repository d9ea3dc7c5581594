//! The state of a connection, and the status signals that show it.

use crate::signal::{Block, BlockId, ByteOrder, DataType, Direction, Field, Origin, Signal};

pub const STATUS_BLOCK: BlockId = BlockId(0);
const STATUS_LEN: usize = 2;

/// The numbers are those of the `state` signal, and are promised to users.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    #[default]
    NoName = 0,
    NoAddress = 1,
    Waiting = 2,
    Starting = 3,
    /// Connected, but the peer is in STOP.
    Stopped = 4,
    Running = 5,
}

impl State {
    pub fn of_relay(links_are_up: bool, lacks_sync: bool) -> Self {
        match (links_are_up, lacks_sync) {
            (false, _) => Self::Waiting,
            (true, true) => Self::Starting,
            (true, false) => Self::Running,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::NoName => "no_name",
            Self::NoAddress => "no_address",
            Self::Waiting => "waiting",
            Self::Starting => "starting",
            Self::Stopped => "stopped",
            Self::Running => "running",
        }
    }

    pub fn is_connected(self) -> bool {
        matches!(self, Self::Stopped | Self::Running)
    }

    pub fn status_block(self) -> [u8; STATUS_LEN] {
        [u8::from(self == Self::Running), self as u8]
    }
}

pub fn status_block() -> Block {
    Block { direction: Direction::Incoming, len: STATUS_LEN }
}

pub fn status_signals() -> [Signal; 2] {
    [("online", 0, DataType::Bool), ("state", 8, DataType::U8)].map(
        |(name, bit_offset, data_type)| Signal {
            name: name.to_owned(),
            address: "status".to_owned(),
            direction: Direction::Incoming,
            block: STATUS_BLOCK,
            field: Field { bit_offset, data_type, order: ByteOrder::Big },
            origin: Origin::Status,
        },
    )
}
