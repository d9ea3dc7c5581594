//! Copies a port's frames for the operations threads.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

use crate::net::MacAddress;
use crate::port::idle::Backlog;
use crate::port::{Departure, Frame, FrameCache, FramePool, Port, Stamps};
use crate::ring::{Receiver, Sender, ring};
use crate::time::{Clock, Instant, SystemClock};

#[derive(Clone, Copy)]
pub enum Interest {
    Nothing,
    /// Not what the station only passes on between two others.
    OwnTraffic,
    Everything,
}

#[derive(Default)]
struct Shared {
    interest: AtomicU8,
    missed: AtomicU64,
}

pub struct Tap {
    port: Box<dyn Port>,
    station: MacAddress,
    /// Its own, so that a slow disk costs the capture frames and the cycle nothing.
    pool: FramePool,
    copies: Sender<(Instant, Frame)>,
    shared: Arc<Shared>,
}

pub struct TapEnd {
    pub copies: Receiver<(Instant, Frame)>,
    shared: Arc<Shared>,
}

impl TapEnd {
    pub fn set_interest(&self, interest: Interest) {
        self.shared.interest.store(interest as u8, Ordering::Relaxed);
    }

    /// The frames that found no room since the last call.
    pub fn take_missed(&self) -> u64 {
        self.shared.missed.swap(0, Ordering::Relaxed)
    }

    pub fn is_port_closed(&self) -> bool {
        Arc::strong_count(&self.shared) == 1
    }
}

impl Tap {
    pub fn new(
        port: Box<dyn Port>,
        station: MacAddress,
        capacity: usize,
    ) -> io::Result<(Self, TapEnd)> {
        let ((sender, copies), shared) = (ring(capacity), Arc::<Shared>::default());
        let pool = FramePool::new(capacity)?;
        Ok((
            Self { port, station, pool, copies: sender, shared: Arc::clone(&shared) },
            TapEnd { copies, shared },
        ))
    }

    #[inline]
    fn copy(&self, frame: &[u8]) -> Option<Frame> {
        let interest = self.shared.interest.load(Ordering::Relaxed);
        let is_own = || {
            frame[0] & 1 == 1
                || frame.chunks_exact(6).take(2).any(|address| address == self.station.0)
        };
        let wanted = interest == Interest::Everything as u8
            || interest == Interest::OwnTraffic as u8 && !frame.is_empty() && is_own();
        let copy = wanted.then(|| self.pool.copy_of(frame))?;
        if copy.is_none() {
            self.shared.missed.fetch_add(1, Ordering::Relaxed);
        }
        copy
    }

    #[inline]
    fn record(&self, copy: Option<Frame>) {
        // The ring has a place for every buffer of the pool.
        if let Some(copy) = copy {
            let _ = self.copies.push((SystemClock.now(), copy));
        }
    }
}

impl Port for Tap {
    fn receive(&mut self, frames: &mut FrameCache, batch: &mut Vec<Frame>) {
        let earlier = batch.len();
        self.port.receive(frames, batch);
        batch[earlier..].iter().for_each(|frame| self.record(self.copy(frame)));
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        let copy = self.copy(&frame);
        self.port.send(frame).map(|()| self.record(copy))
    }

    fn send_stamped(&mut self, frame: Frame, tag: u32) -> Result<(), Frame> {
        let copy = self.copy(&frame);
        self.port.send_stamped(frame, tag).map(|()| self.record(copy))
    }

    fn departure(&mut self) -> Option<Departure> {
        self.port.departure()
    }

    fn stamps(&self) -> Stamps {
        self.port.stamps()
    }

    fn flush(&mut self, frames: &mut FrameCache) {
        self.port.flush(frames);
    }

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.port.descriptors()
    }

    fn backlog(&self) -> Option<Backlog> {
        self.port.backlog()
    }
}
