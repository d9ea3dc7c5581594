//! A fault of one peer, as other networks learn of it.

use std::fmt;

use super::Address;
use crate::signal::BlockId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Fault {
    /// No process data flows: the peer was lost, or has not been found yet.
    Lost,
    /// A controller is connected, but its program is stopped.
    Stopped,
    /// The peer reports an error of its own, with a code of the CANopen family.
    Device { code: u16 },
}

/// What the first digit of a device's error code says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultClass {
    General,
    Current,
    Voltage,
    Temperature,
    Hardware,
    Software,
    Communication,
}

impl Fault {
    const LOST: u16 = 0x8130;
    const STOPPED: u16 = 0xFF01;

    /// As an error code of the CANopen family.
    pub fn code(self) -> u16 {
        match self {
            Self::Lost => Self::LOST,
            Self::Stopped => Self::STOPPED,
            Self::Device { code } => code,
        }
    }

    pub fn class(self) -> FaultClass {
        match self.code() >> 12 {
            2 => FaultClass::Current,
            3 => FaultClass::Voltage,
            4 => FaultClass::Temperature,
            5 => FaultClass::Hardware,
            6 => FaultClass::Software,
            8 => FaultClass::Communication,
            _ => FaultClass::General,
        }
    }

    /// The bits that it sets in an error register.
    pub fn register_bits(self) -> u8 {
        1 | match self.class() {
            FaultClass::Current => 0x02,
            FaultClass::Voltage => 0x04,
            FaultClass::Temperature => 0x08,
            FaultClass::Communication => 0x10,
            FaultClass::General | FaultClass::Hardware | FaultClass::Software => 0,
        }
    }
}

impl FaultClass {
    pub fn words(self) -> &'static str {
        match self {
            Self::General => "an error",
            Self::Current => "a current error",
            Self::Voltage => "a voltage error",
            Self::Temperature => "a temperature error",
            Self::Hardware => "a hardware error",
            Self::Software => "a software error",
            Self::Communication => "a communication error",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Diagnosis {
    /// As in the origin of its signals.
    pub peer: String,
    pub fault: Fault,
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { peer, fault } = self;
        match fault {
            Fault::Lost => write!(out, "{peer} is not connected"),
            Fault::Stopped => write!(out, "{peer} is stopped"),
            Fault::Device { code } => {
                write!(out, "{peer} reports {} (0x{code:04X})", fault.class().words())
            }
        }
    }
}

/// Tells a network that a diagnosis of another one has appeared or gone.
#[derive(Clone, Copy, Debug)]
pub struct Notice<'a> {
    /// The position in the configuration of the network that has the fault.
    pub network: usize,
    pub diagnosis: &'a Diagnosis,
    pub present: bool,
    /// The told network's blocks that carry that peer's signals. There are none if it shares only
    /// parameters with the peer.
    pub blocks: &'a [BlockId],
    /// Where the told network offers the first of that peer's parameters.
    pub offer: Option<Address>,
}
