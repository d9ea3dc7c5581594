//! The rings that an AF_XDP socket shares with the kernel.

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use zerocopy::{FromBytes, IntoBytes};

use super::ring_memory::{Index, RingMemory};
use crate::port::sys::Mapping;

/// The kernel's `xdp_desc`.
#[derive(Clone, Copy, Debug, FromBytes)]
#[repr(C)]
pub struct Descriptor {
    pub offset: u64,
    pub len: u32,
    pub options: u32,
}

/// The kernel's `xdp_ring_offset`: where the parts of a ring lie in its mapping.
#[derive(Clone, Copy, FromBytes, IntoBytes)]
#[repr(C)]
pub struct Layout {
    producer: u64,
    consumer: u64,
    entries: u64,
    flags: u64,
}

/// Both indices run freely and wrap around; an entry's place is its index modulo `size`.
pub struct Ring<T> {
    mapping: Arc<Mapping>,
    layout: Layout,
    size: u32,
    entry: PhantomData<T>,
}

impl<T: FromBytes> Ring<T> {
    /// `layout` is the kernel's, and `size` the power of two that it accepted for this ring.
    pub fn map(socket: BorrowedFd<'_>, which: u64, layout: Layout, size: u32) -> io::Result<Self> {
        let len = layout.entries as usize + size as usize * size_of::<T>();
        let mapping = Mapping::new(len, libc::MAP_SHARED, socket.as_raw_fd(), which)?;
        Ok(Self { mapping: Arc::new(mapping), layout, size, entry: PhantomData })
    }

    fn word(&self, offset: u64) -> &AtomicU32 {
        // SAFETY: the layout's words are aligned and lie before its entries, so within the
        // mapping, and both sides reach them only atomically.
        unsafe { AtomicU32::from_ptr(self.mapping.base().add(offset as usize).cast()) }
    }

    fn entry(&self, index: u32) -> *mut T {
        let entries = self.mapping.base().wrapping_add(self.layout.entries as usize).cast::<T>();
        entries.wrapping_add((index & (self.size - 1)) as usize)
    }
}

impl<T: FromBytes> RingMemory for Ring<T> {
    type Entry = T;
    type Index = AtomicU32;

    fn size(&self) -> u32 {
        self.size
    }

    fn producer(&self) -> &AtomicU32 {
        self.word(self.layout.producer)
    }

    fn consumer(&self) -> &AtomicU32 {
        self.word(self.layout.consumer)
    }

    unsafe fn read(&self, index: u32) -> T {
        // SAFETY: the place lies within the mapping, any octets make a `T`, and nobody writes it.
        unsafe { self.entry(index).read() }
    }

    unsafe fn write(&self, index: u32, entry: T) {
        // SAFETY: the place lies within the mapping, and nobody else uses it.
        unsafe { self.entry(index).write(entry) }
    }
}

/// Our end of a fill or transmit ring.
pub struct Producer<T, M = Ring<T>> {
    ring: M,
    entry: PhantomData<T>,
    next: u32,
    published: u32,
}

impl<T, M: RingMemory<Entry = T>> Producer<T, M> {
    pub fn new(ring: M) -> Self {
        let next = ring.producer().load(Ordering::Relaxed);
        Self { ring, entry: PhantomData, next, published: next }
    }

    /// The entries, published or not, that the kernel has yet to give back.
    pub fn len(&self) -> u32 {
        self.next.wrapping_sub(self.ring.consumer().load(Ordering::Acquire))
    }

    pub fn is_full(&self) -> bool {
        self.len() >= self.ring.size()
    }

    /// Returns whether there was room. The kernel sees the entry only after `publish`.
    pub fn push(&mut self, entry: T) -> bool {
        if self.is_full() {
            return false;
        }
        // SAFETY: the consumer has finished with the place.
        unsafe { self.ring.write(self.next, entry) };
        self.next = self.next.wrapping_add(1);
        true
    }

    /// Returns how many entries are new to the kernel.
    pub fn publish(&mut self) -> u32 {
        let fresh = self.next.wrapping_sub(self.published);
        if fresh != 0 {
            self.published = self.next;
            self.ring.producer().store(self.next, Ordering::Release);
        }
        fresh
    }

    /// Takes back the newest entry. The kernel must not have looked since it was published.
    pub fn retract(&mut self) -> T {
        self.next = self.next.wrapping_sub(1);
        self.published = self.next;
        self.ring.producer().store(self.next, Ordering::Release);
        // SAFETY: only we write the place.
        unsafe { self.ring.read(self.next) }
    }
}

impl<T: FromBytes> Producer<T> {
    pub fn needs_wakeup(&self) -> bool {
        // Our index must be visible before the flag is read, or each side may wait for the other.
        std::sync::atomic::fence(Ordering::SeqCst);
        let flags = self.ring.word(self.ring.layout.flags).load(Ordering::Relaxed);
        flags & libc::XDP_RING_NEED_WAKEUP != 0
    }
}

/// Our end of a receive or completion ring.
pub struct Consumer<T, M = Ring<T>>(M, PhantomData<T>);

impl<T, M: RingMemory<Entry = T>> Consumer<T, M> {
    pub fn new(ring: M) -> Self {
        Self(ring, PhantomData)
    }

    /// Hands over the oldest entries, and returns how many.
    pub fn consume(&mut self, at_most: u32, mut each: impl FnMut(T)) -> u32 {
        let first = self.0.consumer().load(Ordering::Relaxed);
        let waiting = self.0.producer().load(Ordering::Acquire).wrapping_sub(first);
        let count = waiting.min(at_most).min(self.0.size());
        for step in 0..count {
            // SAFETY: the producer has published the place, and leaves it alone until we give it back.
            each(unsafe { self.0.read(first.wrapping_add(step)) });
        }
        if count != 0 {
            self.0.consumer().store(first.wrapping_add(count), Ordering::Release);
        }
        count
    }
}

/// Both ends of a ring with no kernel behind it. Its indices are about to wrap around.
#[cfg(test)]
pub fn pair<T: FromBytes>(size: u32) -> (Producer<T>, Consumer<T>) {
    let layout = Layout { producer: 0, consumer: 64, flags: 128, entries: 192 };
    let len = layout.entries as usize + size as usize * size_of::<T>();
    let mapping = Mapping::new(len, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0).unwrap();
    let mapping = Arc::new(mapping);
    let ring = || Ring { mapping: Arc::clone(&mapping), layout, size, entry: PhantomData };
    ring().producer().store(u32::MAX - 2, Ordering::Relaxed);
    ring().consumer().store(u32::MAX - 2, Ordering::Relaxed);
    (Producer::new(ring()), Consumer::new(ring()))
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_ring_behaves_as_a_bounded_queue(steps in prop::collection::vec(0..12u32, 0..300)) {
            let (mut producer, mut consumer) = pair::<u64>(8);
            let (mut staged, mut visible) = (VecDeque::new(), VecDeque::new());
            for (value, step) in (0u64..).zip(steps) {
                match step {
                    0..4 => {
                        let mut taken = Vec::new();
                        consumer.consume(step, |entry| taken.push(entry));
                        let due = visible.len().min(step as usize);
                        prop_assert_eq!(taken, visible.drain(..due).collect::<Vec<_>>());
                    }
                    4 | 5 => {
                        prop_assert_eq!(producer.publish() as usize, staged.len());
                        visible.append(&mut staged);
                    }
                    _ => {
                        let has_room = staged.len() + visible.len() < 8;
                        prop_assert_eq!(producer.push(value), has_room);
                        staged.extend(has_room.then_some(value));
                    }
                }
                prop_assert_eq!(producer.len() as usize, staged.len() + visible.len());
            }
        }
    }
}
