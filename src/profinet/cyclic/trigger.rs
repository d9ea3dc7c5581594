//! Watches the input bits that raise process alarms, on every turn of the loop. So a pulse counts
//! even if it is shorter than the relation's cycle.

use crate::signal::{BlockId, NetworkSignals, Validity};

#[derive(Clone, Copy, Debug)]
pub struct Trigger {
    block: BlockId,
    pub bit_offset: usize,
    /// Whether a change to 0 counts, and whether one to 1 does.
    fires_on: [bool; 2],
    /// `None` while the input is bad, as a fault value is no event.
    last: Option<bool>,
}

impl Trigger {
    pub fn new(block: BlockId, bit_offset: usize, fires_on: [bool; 2]) -> Self {
        Self { block, bit_offset, fires_on, last: None }
    }

    pub fn block(&self) -> BlockId {
        self.block
    }

    /// Gives the new value if the bit has just changed in a way that counts.
    #[inline]
    pub(super) fn check(&mut self, signals: &NetworkSignals<'_>) -> Option<bool> {
        let inputs = signals.outgoing(self.block);
        let octet =
            inputs.data.get(self.bit_offset / 8).filter(|_| inputs.validity == Validity::Good);
        let value = octet.map(|octet| octet >> (self.bit_offset % 8) & 1 == 1);
        let (last, value) = std::mem::replace(&mut self.last, value).zip(value)?;
        (last != value && self.fires_on[usize::from(value)]).then_some(value)
    }
}
