//! RT_CLASS_3 on the control plane: its settings, the planning of a line, and a station's checks
//! of its schedule. The bridge's red relay then keeps that schedule.

mod checks;
mod planner;
mod records;
mod settings;

use std::time::Duration;

pub use checks::{LEAST_GREEN_WITH_FRAGMENTS, Limits, MAX_FRAMES};
pub use planner::{Line, LinePlan, Member, Passage};
pub use records::{Class3Records, IsochronousModes, Refused};
pub use settings::Class3Settings;

use super::wire::cyclic::{TICK, TRAILER_LEN};
use super::wire::schedule::IrData;
use super::wire::subframe::Packing;
use crate::net::ethernet::{HEADER_LEN, wire_time};
use crate::settings::show_duration;
use crate::time::nanos;

/// Schedules are planned for this speed.
pub const MEGABITS: u32 = 100;
/// Where the data begins in a class 3 frame, which has no tag.
pub const DATA_START: usize = HEADER_LEN + 2;

/// All that one station is told of the plan.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// In counts of the cycle counter.
    pub send_clock: u16,
    pub data: IrData,
    pub packings: Vec<Packing>,
}

/// The nanoseconds of a send clock.
pub fn cycle_of(send_clock: u16) -> u32 {
    nanos(TICK) as u32 * u32::from(send_clock)
}

/// The nanoseconds for which a frame with so much data keeps others off the wire.
fn occupancy(data_len: u16) -> u32 {
    nanos(wire_time(DATA_START + usize::from(data_len) + TRAILER_LEN, MEGABITS)) as u32
}

fn show(nanos: u32) -> String {
    show_duration(Duration::from_nanos(nanos.into()))
}
