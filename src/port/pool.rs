//! The frame pool: one region of memory, cut into buffers that each have exactly one owner.

use std::io;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

use super::pages::Pages;
use crate::time::Instant;

/// The size of one buffer, and the least that AF_XDP accepts.
pub const CHUNK_SIZE: usize = 2048;
/// The longest Ethernet frame: tagged, with its check sequence.
pub const MAX_FRAME_LEN: usize = 1522;

const CACHE_CAPACITY: usize = 256;

struct Region {
    pages: Pages,
    chunks: usize,
    free: ArrayQueue<u32>,
}

/// Hands out buffers to any thread, without locks or allocation.
#[derive(Clone)]
pub struct FramePool(Arc<Region>);

impl FramePool {
    pub fn new(chunks: usize) -> io::Result<Self> {
        let pages = Pages::new(chunks * CHUNK_SIZE)?;
        let free = ArrayQueue::new(chunks);
        for chunk in 0..chunks as u32 {
            let _ = free.push(chunk);
        }
        Ok(Self(Arc::new(Region { pages, chunks, free })))
    }

    /// An empty frame, or `None` when every buffer is in use.
    pub fn take(&self) -> Option<Frame> {
        let chunk = self.0.free.pop()?;
        Some(Frame {
            region: Arc::clone(&self.0),
            chunk,
            start: 0,
            len: 0,
            port: None,
            stamp: None,
        })
    }

    pub fn copy_of(&self, bytes: &[u8]) -> Option<Frame> {
        let mut frame = self.take()?;
        frame.buffer().get_mut(..bytes.len())?.copy_from_slice(bytes);
        frame.set_len(bytes.len());
        Some(frame)
    }

    /// The buffers that no frame, cache or port holds.
    #[cfg(any(test, feature = "unstable"))]
    pub fn available(&self) -> usize {
        self.0.free.len()
    }

    pub(super) fn chunks(&self) -> usize {
        self.0.chunks
    }

    pub(super) fn base_address(&self) -> u64 {
        self.0.pages.base().expose_provenance() as u64
    }

    pub(super) fn owns(&self, frame: &Frame) -> bool {
        Arc::ptr_eq(&self.0, &frame.region)
    }
}

/// For a driver that knows a buffer only by its number.
#[cfg(feature = "dpdk")]
impl FramePool {
    pub(super) fn pages(&self) -> &Pages {
        &self.0.pages
    }

    /// # Safety
    /// `chunk` came from [`Frame::into_chunk`] on a frame of this pool, and is reclaimed once.
    #[inline]
    pub(super) unsafe fn reclaim(&self, chunk: u32) -> Frame {
        // SAFETY: this takes the place of the reference that `into_chunk` left counted.
        let region = unsafe { std::ptr::read(&self.0) };
        Frame { region, chunk, start: 0, len: 0, port: None, stamp: None }
    }
}

/// One frame in a buffer of the pool. Dropping it, on any thread, frees the buffer.
pub struct Frame {
    region: Arc<Region>,
    chunk: u32,
    start: u16,
    len: u16,
    /// Which of its network's ports it arrived on, or is to leave from.
    pub port: Option<u8>,
    /// When it began to arrive, if the port takes time stamps of such frames.
    pub stamp: Option<Instant>,
}

impl Frame {
    /// All the room from the frame's first octet on. It holds whatever its last user left.
    pub fn buffer(&mut self) -> &mut [u8] {
        // SAFETY: `self` owns the chunk alone, and `start` lies within it.
        unsafe { std::slice::from_raw_parts_mut(self.first_octet(), self.room()) }
    }

    pub fn set_len(&mut self, len: usize) {
        self.len = len.min(self.room()) as u16;
    }

    pub(super) fn chunk(&self) -> usize {
        self.chunk as usize
    }

    /// Where the frame starts, counted from the start of the pool.
    pub(super) fn offset(&self) -> usize {
        self.chunk() * CHUNK_SIZE + usize::from(self.start)
    }

    /// Says where in its buffer the frame lies. Whatever would lie outside is cut off.
    pub(super) fn place(&mut self, start: usize, len: usize) {
        self.start = start.min(CHUNK_SIZE) as u16;
        self.set_len(len);
    }

    /// Gives up the frame without freeing its buffer, which a card may still write to.
    pub(super) fn retire(self) {
        let frame = ManuallyDrop::new(self);
        // SAFETY: `frame` is never used or dropped again, so its one reference is moved out once.
        drop(unsafe { std::ptr::read(&frame.region) });
    }

    /// The buffer stays taken, and its pool alive, until [`FramePool::reclaim`].
    #[cfg(feature = "dpdk")]
    #[inline]
    pub(super) fn into_chunk(self) -> u32 {
        ManuallyDrop::new(self).chunk
    }

    fn room(&self) -> usize {
        CHUNK_SIZE - usize::from(self.start)
    }

    fn first_octet(&self) -> *mut u8 {
        self.region.pages.base().wrapping_add(self.offset())
    }
}

impl Deref for Frame {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: `self` owns the chunk alone, and `set_len` keeps `len` within it.
        unsafe { std::slice::from_raw_parts(self.first_octet(), usize::from(self.len)) }
    }
}

impl DerefMut for Frame {
    fn deref_mut(&mut self) -> &mut [u8] {
        let len = usize::from(self.len);
        &mut self.buffer()[..len]
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        // The list has a place for every chunk.
        let _ = self.region.free.push(self.chunk);
    }
}

/// A poll loop's own stock of buffers, which it reuses without any atomic operation.
pub struct FrameCache {
    pool: FramePool,
    spare: Vec<Frame>,
}

impl FrameCache {
    pub fn new(pool: FramePool) -> Self {
        Self { pool, spare: Vec::with_capacity(CACHE_CAPACITY) }
    }

    #[inline]
    pub fn take(&mut self) -> Option<Frame> {
        self.spare.pop().or_else(|| self.pool.take())
    }

    #[cfg(feature = "dpdk")]
    #[inline]
    pub(super) fn draws_on(&self, pool: &FramePool) -> bool {
        Arc::ptr_eq(&self.pool.0, &pool.0)
    }

    #[inline]
    pub fn recycle(&mut self, mut frame: Frame) {
        if self.spare.len() < CACHE_CAPACITY && self.pool.owns(&frame) {
            (frame.start, frame.len, frame.port, frame.stamp) = (0, 0, None, None);
            self.spare.push(frame);
        }
    }
}
