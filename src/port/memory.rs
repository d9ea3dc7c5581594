//! A port whose link is a pair of rings.

use std::io;
use std::os::fd::BorrowedFd;

use super::idle::Doorbell;
use super::{BATCH, Frame, FrameCache, Port};
use crate::ring::{Receiver, Sender, ring};

/// The frames that may be under way in one direction.
pub const DEPTH: usize = 256;

pub struct MemoryPort {
    arriving: Receiver<Frame>,
    leaving: Sender<Frame>,
    doorbells: Option<Doorbells>,
    has_unannounced_frames: bool,
}

struct Doorbells {
    own: Doorbell,
    peer: Doorbell,
}

/// The two ends of one link, for use on one thread. They make no system call.
pub fn pair() -> (MemoryPort, MemoryPort) {
    let (to_second, from_first) = ring(DEPTH);
    let (to_first, from_second) = ring(DEPTH);
    let end = |arriving, leaving| MemoryPort {
        arriving,
        leaving,
        doorbells: None,
        has_unannounced_frames: false,
    };
    (end(from_second, to_second), end(from_first, to_first))
}

/// The two ends of one link, for two threads that sleep when idle.
pub fn waking_pair() -> io::Result<(MemoryPort, MemoryPort)> {
    let (mut first, mut second) = pair();
    let (at_first, at_second) = (Doorbell::new()?, Doorbell::new()?);
    first.doorbells = Some(Doorbells { own: at_first.clone(), peer: at_second.clone() });
    second.doorbells = Some(Doorbells { own: at_second, peer: at_first });
    Ok((first, second))
}

impl Port for MemoryPort {
    fn receive(&mut self, _: &mut FrameCache, batch: &mut Vec<Frame>) {
        // Silenced before the ring is read, so that a frame which comes later rings anew.
        let was_rung = self.doorbells.as_ref().filter(|doorbells| doorbells.own.silence());
        batch.extend(std::iter::from_fn(|| self.arriving.pop()).take(BATCH));
        if let Some(doorbells) = was_rung
            && !self.arriving.is_empty()
        {
            doorbells.own.ring();
        }
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        self.has_unannounced_frames = true;
        self.leaving.push(frame)
    }

    fn flush(&mut self, _: &mut FrameCache) {
        if let Some(doorbells) = &self.doorbells
            && std::mem::take(&mut self.has_unannounced_frames)
        {
            doorbells.peer.ring();
        }
    }

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.doorbells.iter().map(|doorbells| doorbells.own.descriptor()).collect()
    }
}
