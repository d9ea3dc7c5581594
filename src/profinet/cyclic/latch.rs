//! Isochronous mode (5.2.15): a submodule's data meets the process at a fixed moment of the cycle.

use crate::profinet::isochronous::cycle_of;
use crate::profinet::wire::sync_data::IsochronousMode;

/// Holds data between that moment and its frame. Times are nanoseconds of the network's clock.
pub struct Latch {
    cycle: u64,
    offset: u64,
    next: Option<u64>,
    pub data: Vec<u8>,
    /// The data is good, and for outputs also new.
    pub is_loaded: bool,
}

impl Latch {
    /// At TI before each cycle.
    pub fn for_inputs(mode: &IsochronousMode, len: usize) -> Self {
        Self::new(mode, cycle_of(mode.data_cycle) - mode.input_time, len)
    }

    /// At TO after each cycle's start.
    pub fn for_outputs(mode: &IsochronousMode, len: usize) -> Self {
        Self::new(mode, mode.output_time, len)
    }

    fn new(mode: &IsochronousMode, offset: u32, len: usize) -> Self {
        let cycle = u64::from(cycle_of(mode.data_cycle));
        let offset = u64::from(offset) % cycle;
        Self { cycle, offset, next: None, data: vec![0; len], is_loaded: false }
    }

    /// Whether a moment has come since the last call, and when the next does.
    pub fn advance(&mut self, time: u64) -> (bool, u64) {
        let next = (time + self.cycle - self.offset) / self.cycle * self.cycle + self.offset;
        (self.next.replace(next).is_some_and(|awaited| awaited <= time), next)
    }

    pub fn load(&mut self, data: &[u8], is_good: bool) {
        self.data.copy_from_slice(data);
        self.is_loaded = is_good;
    }
}
