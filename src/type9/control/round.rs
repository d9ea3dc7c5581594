//! Gives each of a list of items its turn, evenly spread over a cycle.

use std::time::Duration;

use crate::time::Instant;

pub struct Round {
    cycle: Duration,
    len: usize,
    cursor: usize,
    next: Instant,
}

impl Round {
    pub fn new(cycle: Duration, len: usize, now: Instant) -> Self {
        Self { cycle, len, cursor: 0, next: if len == 0 { Instant::NEVER } else { now } }
    }

    pub fn next(&self) -> Instant {
        self.next
    }

    /// The item whose turn has come.
    pub fn due(&self, now: Instant) -> Option<usize> {
        (self.next <= now).then_some(self.cursor)
    }

    /// No more than one cycle of delay is made up for.
    pub fn advance(&mut self, now: Instant) {
        self.cursor = (self.cursor + 1) % self.len;
        self.next += self.cycle / self.len as u32;
        if self.next + self.cycle < now {
            self.next = now;
        }
    }
}
