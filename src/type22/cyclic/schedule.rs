//! In which cycles, and on which channel, a PDO or a heartbeat is sent.

use crate::type22::wire::Conveyance;

#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub conveyance: Conveyance,
    /// The most cycles between two transmissions: the standard's cycle multiplier.
    interval: u16,
    /// With it, they fall in the cycles whose number leaves this remainder.
    offset: Option<u16>,
    cycles_left: u16,
}

impl Schedule {
    pub const EACH_CYCLE: Self = Self::new(Conveyance::Cyclic, 1, None);

    /// `interval` is not 0.
    pub const fn new(conveyance: Conveyance, interval: u16, offset: Option<u16>) -> Self {
        let cycles_left = if offset.is_some() { interval } else { 0 };
        Self { conveyance, interval, offset, cycles_left }
    }

    pub fn has_offset(&self) -> bool {
        self.offset.is_some()
    }

    /// Called once in each cycle. A turn whose frame never came is made up for in the next.
    #[inline]
    pub(super) fn is_due(&mut self, cycle: u32) -> bool {
        self.cycles_left = self.cycles_left.saturating_sub(1);
        let is_its_turn = |offset| cycle % u32::from(self.interval) == u32::from(offset);
        let is_due = self.cycles_left == 0 || self.offset.is_some_and(is_its_turn);
        if is_due {
            self.restart();
        }
        is_due
    }

    pub(super) fn restart(&mut self) {
        self.cycles_left = self.interval;
    }

    pub(super) fn make_due(&mut self) {
        self.cycles_left = 0;
    }
}
