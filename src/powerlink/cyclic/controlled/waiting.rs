//! The frames that wait for an invitation, by priority.

use std::collections::VecDeque;

use super::link::Priority;
use crate::port::Frame;
use crate::powerlink::wire::Requests;

/// By [`Priority`]: its number on the wire, and how many frames may wait.
const LEVELS: [(u8, usize); 3] = [(Requests::NMT, 4), (Requests::ORDINARY, 8), (Requests::LOW, 2)];

pub struct Waiting([VecDeque<Frame>; 3]);

impl Waiting {
    pub fn new() -> Self {
        Self(LEVELS.map(|(_, places)| VecDeque::with_capacity(places)))
    }

    /// Gives the frame back if there is no place for it.
    pub fn push(&mut self, priority: Priority, frame: Frame) -> Result<(), Frame> {
        let (queue, (_, places)) = (&mut self.0[priority as usize], LEVELS[priority as usize]);
        if queue.len() == places {
            return Err(frame);
        }
        queue.push_back(frame);
        Ok(())
    }

    /// Tells of the most urgent frames only.
    #[inline]
    pub fn requests(&self) -> Requests {
        let level = self.0.iter().zip(LEVELS).find(|(queue, _)| !queue.is_empty());
        level.map_or(Requests(0), |(queue, (priority, _))| Requests::new(priority, queue.len()))
    }

    /// The most urgent frame, if it has that priority at least.
    pub fn pop(&mut self, least: Priority) -> Option<Frame> {
        self.0[..=least as usize].iter_mut().find_map(VecDeque::pop_front)
    }

    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(VecDeque::clear);
    }
}
