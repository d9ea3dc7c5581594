//! The communication errors that a node may report (A.3).

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u16);

impl ErrorCode {
    pub const ADDRESS_CONFLICT: Self = Self(0x8201);
    pub const SECOND_MANAGING_NODE: Self = Self(0x8202);
    pub const SHORT_PAYLOAD: Self = Self(0x8210);
    pub const WRONG_VERSION: Self = Self(0x8211);
    pub const SOC_JITTER: Self = Self(0x8235);
    pub const LOSS_OF_PREQ: Self = Self(0x8242);
    pub const LOSS_OF_PRES: Self = Self(0x8243);
    pub const LOSS_OF_SOA: Self = Self(0x8244);
    pub const LOSS_OF_SOC: Self = Self(0x8245);
    pub const LOSS_OF_STATUS: Self = Self(0x8246);

    fn meaning(self) -> &'static str {
        match self {
            Self(0x8161) => "the link runs in the wrong mode",
            Self(0x8162 | 0x8163) => "frames collided",
            Self(0x8164) => "too many frames arrived damaged",
            Self(0x8165) => "the link went down",
            Self(0x8166) => "the Ethernet controller ran out of buffers",
            Self::ADDRESS_CONFLICT => "two nodes have the same ID",
            Self::SECOND_MANAGING_NODE => "there is more than one managing node",
            Self::SHORT_PAYLOAD => "a payload was shorter than its mapping",
            Self::WRONG_VERSION => "a payload had the wrong mapping version",
            Self(0x8212..=0x8214) => "the size of asynchronous frames does not suit",
            Self(0x8231) => "the cycle time does not suit",
            Self(0x8232 | 0x8233) => "the cycle overran",
            Self(0x8234) => "the cycle leaves too little idle time",
            Self::SOC_JITTER => "the SoC jitters too much",
            Self(0x8236) => "too many PRes came late",
            Self(0x8237..=0x823B) => "a payload limit does not suit",
            Self(0x8241) => "a frame was malformed",
            Self::LOSS_OF_PREQ => "too many PReq were lost",
            Self::LOSS_OF_PRES => "too many PRes were lost",
            Self::LOSS_OF_SOA => "too many SoA were lost",
            Self::LOSS_OF_SOC => "too many SoC were lost",
            Self::LOSS_OF_STATUS => "too many StatusResponses were lost",
            Self(0x8410..=0x8440) => "the boot-up failed",
            Self(0x8480) => "a node is in the wrong state",
            _ => "a communication fault",
        }
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} (error 0x{:04X})", self.meaning(), self.0)
    }
}
