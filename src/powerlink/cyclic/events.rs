//! The ring in which a cyclic half tells its control half what has happened.

use crate::ring::Sender;

/// Kept for the events that must arrive. Each node has one of them under way at most.
const RESERVE: usize = 512;

pub struct Events<T>(Sender<T>);

impl<T> Events<T> {
    pub fn new(sender: Sender<T>) -> Self {
        Self(sender)
    }

    /// For an event that the control half cannot do without.
    pub fn tell(&self, event: T) {
        let _ = self.0.push(event);
    }

    /// For an event that may be repeated without bound. Returns whether there was room.
    pub fn offer(&self, event: T) -> bool {
        self.free_slots() > RESERVE && self.0.push(event).is_ok()
    }

    pub fn free_slots(&self) -> usize {
        self.0.free_slots()
    }
}
