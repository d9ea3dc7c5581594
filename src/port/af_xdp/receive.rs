//! Lends empty buffers to one receive queue, and takes them back with frames in them.

use super::parking::Parking;
use super::ring::{Consumer, Descriptor, Producer};
use crate::port::monitor::Losses;
use crate::port::pool::CHUNK_SIZE;
use crate::port::{FRAME_LENGTHS, Frame, MAX_FRAME_LEN};

pub struct ReceiveQueue {
    pub fill: Producer<u64>,
    arrived: Consumer<Descriptor>,
    /// The size of both rings. No more buffers are lent, so neither can overflow.
    size: u32,
    lent: u32,
}

impl ReceiveQueue {
    pub fn new(fill: Producer<u64>, arrived: Consumer<Descriptor>, size: u32) -> Self {
        Self { fill, arrived, size, lent: 0 }
    }

    /// Returns whether the queue now has all its buffers.
    pub fn refill(
        &mut self,
        parking: &mut Parking,
        mut take: impl FnMut() -> Option<Frame>,
    ) -> bool {
        while self.lent < self.size && !self.fill.is_full() {
            let Some(Ok(offset)) = take().map(|frame| parking.park(frame)) else { break };
            self.fill.push(offset);
            self.lent += 1;
        }
        self.fill.publish();
        self.lent == self.size
    }

    /// Returns how many descriptors it read.
    pub fn receive(
        &mut self,
        at_most: u32,
        parking: &mut Parking,
        batch: &mut Vec<Frame>,
        losses: &Losses,
    ) -> u32 {
        self.arrived.consume(at_most, |Descriptor { offset, len, .. }| {
            let Some(mut frame) = parking.claim(offset) else { return losses.count() };
            self.lent = self.lent.saturating_sub(1);
            let (start, len) = ((offset % CHUNK_SIZE as u64) as usize, len as usize);
            // Whoever gets the frame may grow it to full length where it lies.
            if !FRAME_LENGTHS.contains(&len) || start + MAX_FRAME_LEN > CHUNK_SIZE {
                return losses.count();
            }
            frame.place(start, len);
            batch.push(frame);
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::ring::pair;
    use super::*;
    use crate::port::FramePool;

    #[test]
    fn only_sound_descriptors_become_frames_and_no_buffer_is_lost() {
        let pool = FramePool::new(16).unwrap();
        let ((fill, mut empty_buffers), (mut kernel, arrived)) = (pair(8), pair(8));
        let (mut queue, mut parking) = (ReceiveQueue::new(fill, arrived, 8), Parking::new(&pool));
        assert!(queue.refill(&mut parking, || pool.take()));
        let mut lent = Vec::new();
        assert_eq!(empty_buffers.consume(99, |offset| lent.push(offset)), 8);

        let sound = (lent[0] + 256, 60);
        let (oversize, overhanging) = ((lent[1] + 256, 1523), (lent[2] + 2000, 60));
        let (never_lent, outside) = ((15 * CHUNK_SIZE as u64, 60), (u64::MAX, 60));
        for (offset, len) in [sound, sound, oversize, overhanging, never_lent, outside] {
            kernel.push(Descriptor { offset, len, options: 0 });
        }
        kernel.publish();
        let (mut batch, losses) = (Vec::new(), Losses::default());
        queue.receive(32, &mut parking, &mut batch, &losses);

        let received: Vec<_> = batch.iter().map(|f| (f.offset() as u64, f.len() as u32)).collect();
        assert_eq!((received, losses.total()), (vec![sound], 5));
        assert!(!queue.refill(&mut parking, || None));
        assert!(queue.refill(&mut parking, || pool.take()));
        assert_eq!(parking.len(), 8);
        drop((batch, parking));
        assert_eq!(pool.available(), 16);
    }

    #[test]
    fn buffers_of_another_pool_are_never_lent() {
        let (pool, other) = (FramePool::new(4).unwrap(), FramePool::new(4).unwrap());
        let mut queue = ReceiveQueue::new(pair(4).0, pair(4).1, 4);
        assert!(!queue.refill(&mut Parking::new(&pool), || other.take()));
        assert_eq!((queue.fill.len(), other.available()), (0, 4));
    }

    #[test]
    fn retired_buffers_stay_out_of_the_pool() {
        let pool = FramePool::new(6).unwrap();
        let mut parking = Parking::new(&pool);
        ReceiveQueue::new(pair(4).0, pair(4).1, 4).refill(&mut parking, || pool.take());
        parking.retire_all();
        drop(parking);
        assert_eq!(pool.available(), 2);
    }
}
