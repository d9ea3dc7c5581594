//! The bounded lock-free rings through which the threads meet.

use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

pub fn ring<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let queue = Arc::new(ArrayQueue::new(capacity));
    (Sender(Arc::clone(&queue)), Receiver(queue))
}

pub struct Sender<T>(Arc<ArrayQueue<T>>);

impl<T> Sender<T> {
    /// Gives the item back when the ring is full.
    pub fn push(&self, item: T) -> Result<(), T> {
        self.0.push(item)
    }

    pub fn free_slots(&self) -> usize {
        self.0.capacity() - self.0.len()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

pub struct Receiver<T>(Arc<ArrayQueue<T>>);

impl<T> Receiver<T> {
    #[inline]
    pub fn pop(&self) -> Option<T> {
        // Poll loops mostly find nothing, and this check spares them the fence in `pop`.
        if self.0.is_empty() { None } else { self.0.pop() }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
