//! The cyclic PDU (4.7.2).

use std::ops::RangeInclusive;
use std::time::Duration;

/// The unit of the cycle counter and the send clock.
pub const TICK: Duration = Duration::from_nanos(31_250);
/// Of one frame's data, IOPS and IOCS.
pub const MIN_DATA_LEN: usize = 40;
pub const MAX_DATA_LEN: usize = 1440;
/// The cycle counter, DataStatus and TransferStatus.
pub const TRAILER_LEN: usize = 4;
/// Priority 6 in VLAN 0.
pub const TAG: u16 = 0xC000;
/// The frame IDs of all classes.
pub const FRAME_IDS: RangeInclusive<u16> = 0x0100..=0xFBFF;

pub mod data_status {
    pub const PRIMARY: u8 = 0x01;
    pub const VALID: u8 = 0x04;
    pub const RUN: u8 = 0x10;
    pub const NO_PROBLEM: u8 = 0x20;
}

/// IOPS and IOCS. A bad one says who found the fault.
pub mod ioxs {
    pub const GOOD: u8 = 0x80;
    pub const BAD_IN_SUBSLOT: u8 = 0x00;
    pub const BAD_IN_DEVICE: u8 = 0x40;
    pub const BAD_IN_CONTROLLER: u8 = 0x60;
}

/// Unsynchronised, the two differ only in their frame IDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RtClass {
    One = 1,
    Two = 2,
}

impl RtClass {
    pub fn from_code(code: u32) -> Option<Self> {
        [Self::One, Self::Two].into_iter().find(|class| *class as u32 == code)
    }

    pub fn frame_ids(self) -> RangeInclusive<u16> {
        match self {
            Self::One => 0xC000..=0xF7FF,
            Self::Two => 0x8000..=0xBBFF,
        }
    }
}

/// 4.7.2.1.2: the last sixteenth of the counter's range lies in the past.
#[inline]
pub fn is_newer(counter: u16, last: u16) -> bool {
    (1..=0xF000).contains(&counter.wrapping_sub(last))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_is_newer_by_up_to_fifteen_sixteenths_of_its_range() {
        for last in [0, 0x7FFF, 0xFFFF] {
            let newer = |step: u16| is_newer(step.wrapping_add(last), last);
            assert_eq!(
                [0, 1, 0xF000, 0xF001, 0xFFFF].map(newer),
                [false, true, true, false, false]
            );
        }
    }
}
