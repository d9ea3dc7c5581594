//! Counts the cycles that were sent, for the multiplexed slots and the SoC's flags.

use crate::powerlink::network::{Access, Network};
use crate::powerlink::wire::flag;

pub struct Round {
    multiplexed_cycles: u64,
    prescaler: u64,
    /// From 1.
    cycle: u64,
}

impl Round {
    pub fn new(network: &Network) -> Self {
        let multiplexed_cycles = network.multiplexed_cycles.into();
        Self { multiplexed_cycles, prescaler: network.prescaler.into(), cycle: 0 }
    }

    /// Gives the flags of the cycle's SoC.
    pub fn begin_cycle(&mut self) -> u8 {
        let is_odd = |length| self.cycle.checked_div(length).is_some_and(|turns| turns % 2 == 1);
        let flags = flag::when(is_odd(self.multiplexed_cycles), flag::ROUND_COMPLETED)
            | flag::when(is_odd(self.prescaler), flag::PRESCALED);
        self.cycle += 1;
        flags
    }

    /// Whether such a node gets a PReq in this cycle.
    #[inline]
    pub fn polls(&self, access: Access) -> bool {
        match access {
            Access::Polled => true,
            Access::Multiplexed { slot } => {
                (self.cycle - 1).checked_rem(self.multiplexed_cycles).unwrap_or(0) + 1
                    == u64::from(slot)
            }
            Access::Chained | Access::AsyncOnly => false,
        }
    }
}
