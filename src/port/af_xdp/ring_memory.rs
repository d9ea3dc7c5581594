//! What a ring's ends need of the memory between them, so that loom can stand in for the kernel's.

use std::sync::atomic::{AtomicU32, Ordering};

pub trait RingMemory {
    type Entry;
    type Index: Index;

    /// A power of two.
    fn size(&self) -> u32;

    fn producer(&self) -> &Self::Index;

    fn consumer(&self) -> &Self::Index;

    /// # Safety
    /// The other end does not write this place meanwhile.
    unsafe fn read(&self, index: u32) -> Self::Entry;

    /// # Safety
    /// The other end does not use this place meanwhile.
    unsafe fn write(&self, index: u32, entry: Self::Entry);
}

pub trait Index {
    fn load(&self, order: Ordering) -> u32;

    fn store(&self, value: u32, order: Ordering);
}

macro_rules! index {
    ($atomic:ty) => {
        impl Index for $atomic {
            #[inline]
            fn load(&self, order: Ordering) -> u32 {
                self.load(order)
            }

            #[inline]
            fn store(&self, value: u32, order: Ordering) {
                self.store(value, order);
            }
        }
    };
}

index!(AtomicU32);

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use loom::cell::UnsafeCell;
    use loom::sync::atomic::AtomicU32;

    use super::super::ring::{Consumer, Producer};
    use super::*;

    const SIZE: u32 = 2;

    index!(AtomicU32);

    /// Loom fails the test if two accesses to an entry are not ordered.
    struct Model {
        producer: AtomicU32,
        consumer: AtomicU32,
        entries: [UnsafeCell<u32>; SIZE as usize],
    }

    impl RingMemory for Arc<Model> {
        type Entry = u32;
        type Index = AtomicU32;

        fn size(&self) -> u32 {
            SIZE
        }

        fn producer(&self) -> &AtomicU32 {
            &self.producer
        }

        fn consumer(&self) -> &AtomicU32 {
            &self.consumer
        }

        unsafe fn read(&self, index: u32) -> u32 {
            // SAFETY: the caller's promise, which loom checks.
            self.entries[(index % SIZE) as usize].with(|place| unsafe { *place })
        }

        unsafe fn write(&self, index: u32, entry: u32) {
            // SAFETY: as in `read`.
            self.entries[(index % SIZE) as usize].with_mut(|place| unsafe { *place = entry });
        }
    }

    #[test]
    #[expect(clippy::arc_with_non_send_sync, reason = "loom runs its threads on one")]
    fn in_every_interleaving_each_entry_arrives_once_and_in_order() {
        loom::model(|| {
            // Both the places and the indices wrap around.
            let [producer, consumer] = [u32::MAX; 2].map(AtomicU32::new);
            let memory = Arc::new(Model { producer, consumer, entries: Default::default() });
            let (mut producer, mut consumer) =
                (Producer::new(memory.clone()), Consumer::new(memory));
            let sender = loom::thread::spawn(move || {
                let mut send = |entry: &u32| {
                    let has_room = producer.push(*entry);
                    producer.publish();
                    has_room
                };
                (1..=4).filter(&mut send).collect::<Vec<_>>()
            });
            let mut received = Vec::new();
            for at_most in [1, SIZE] {
                consumer.consume(at_most, |entry| received.push(entry));
            }
            let sent = sender.join().unwrap();
            consumer.consume(SIZE, |entry| received.push(entry));
            assert_eq!(received, sent);
        });
    }
}
