//! The frame pool: one region of memory, cut into buffers that each have exactly one owner.

use std::io;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

use crate::time::Instant;

/// The size of one buffer, and the least that AF_XDP accepts.
pub const CHUNK_SIZE: usize = 2048;
/// The longest Ethernet frame: tagged, with its check sequence.
pub const MAX_FRAME_LEN: usize = 1522;

const CACHE_CAPACITY: usize = 256;

struct Region {
    base: NonNull<u8>,
    chunks: usize,
    free: ArrayQueue<u32>,
}

// SAFETY: the mapping is reached only through `Frame`, which owns its chunk alone.
unsafe impl Send for Region {}
// SAFETY: as for `Send`; the free list is itself thread-safe.
unsafe impl Sync for Region {}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: this is the mapping made in `FramePool::new`, and no `Frame` outlives it.
        unsafe { libc::munmap(self.base.as_ptr().cast(), self.chunks * CHUNK_SIZE) };
    }
}

/// Hands out buffers to any thread, without locks or allocation.
#[derive(Clone)]
pub struct FramePool(Arc<Region>);

impl FramePool {
    pub fn new(chunks: usize) -> io::Result<Self> {
        // Populated now, so that no cycle waits for a page fault.
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_POPULATE;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new anonymous mapping at an address of the kernel's choice aliases nothing.
        let base =
            unsafe { libc::mmap(std::ptr::null_mut(), chunks * CHUNK_SIZE, access, flags, -1, 0) };
        let base = NonNull::new(base.cast::<u8>())
            .filter(|_| base != libc::MAP_FAILED)
            .ok_or_else(io::Error::last_os_error)?;
        let free = ArrayQueue::new(chunks);
        for chunk in 0..chunks as u32 {
            let _ = free.push(chunk);
        }
        Ok(Self(Arc::new(Region { base, chunks, free })))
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
        self.0.base.as_ptr().expose_provenance() as u64
    }

    pub(super) fn owns(&self, frame: &Frame) -> bool {
        Arc::ptr_eq(&self.0, &frame.region)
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

    fn room(&self) -> usize {
        CHUNK_SIZE - usize::from(self.start)
    }

    fn first_octet(&self) -> *mut u8 {
        self.region.base.as_ptr().wrapping_add(self.offset())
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

    pub fn take(&mut self) -> Option<Frame> {
        self.spare.pop().or_else(|| self.pool.take())
    }

    pub fn recycle(&mut self, mut frame: Frame) {
        if self.spare.len() < CACHE_CAPACITY && self.pool.owns(&frame) {
            (frame.start, frame.len, frame.port, frame.stamp) = (0, 0, None, None);
            self.spare.push(frame);
        }
    }
}
