//! A port whose link is a pair of rings.

use std::os::fd::BorrowedFd;

use super::{BATCH, Frame, FrameCache, Port};
use crate::ring::{Receiver, Sender, ring};

/// The frames that may be under way in one direction.
pub const DEPTH: usize = 256;

pub struct MemoryPort {
    arriving: Receiver<Frame>,
    leaving: Sender<Frame>,
}

/// The two ends of one link, for use on one thread.
pub fn pair() -> (MemoryPort, MemoryPort) {
    let (to_second, from_first) = ring(DEPTH);
    let (to_first, from_second) = ring(DEPTH);
    (
        MemoryPort { arriving: from_second, leaving: to_second },
        MemoryPort { arriving: from_first, leaving: to_first },
    )
}

impl Port for MemoryPort {
    fn receive(&mut self, _: &mut FrameCache, batch: &mut Vec<Frame>) {
        batch.extend(std::iter::from_fn(|| self.arriving.pop()).take(BATCH));
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        self.leaving.push(frame)
    }

    fn flush(&mut self, _: &mut FrameCache) {}

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        Vec::new()
    }
}
