//! Keeps the frames whose buffers the kernel holds.

use crate::port::pool::CHUNK_SIZE;
use crate::port::{Frame, FramePool};

/// While a frame is parked nothing of ours can reach its buffer. The kernel names buffers only by
/// offset, and an offset that was never lent finds nothing here.
pub struct Parking {
    pool: FramePool,
    by_chunk: Vec<Option<Frame>>,
    len: u32,
}

impl Parking {
    pub fn new(pool: &FramePool) -> Self {
        let by_chunk = (0..pool.chunks()).map(|_| None).collect();
        Self { pool: pool.clone(), by_chunk, len: 0 }
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn pool(&self) -> &FramePool {
        &self.pool
    }

    /// Returns the frame's offset, or the frame itself if it is of another pool.
    pub fn park(&mut self, frame: Frame) -> Result<u64, Frame> {
        if !self.pool.owns(&frame) {
            return Err(frame);
        }
        let (chunk, offset) = (frame.chunk(), frame.offset());
        self.by_chunk[chunk] = Some(frame);
        self.len += 1;
        Ok(offset as u64)
    }

    /// The frame in whose buffer `offset` lies.
    pub fn claim(&mut self, offset: u64) -> Option<Frame> {
        let chunk = usize::try_from(offset / CHUNK_SIZE as u64).ok()?;
        let frame = self.by_chunk.get_mut(chunk)?.take()?;
        self.len -= 1;
        Some(frame)
    }

    /// Keeps the parked buffers out of the pool for good.
    pub fn retire_all(&mut self) {
        self.by_chunk.iter_mut().filter_map(Option::take).for_each(Frame::retire);
        self.len = 0;
    }
}
