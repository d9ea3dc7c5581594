//! Records a port's frames, which tcpdump cannot see once XDP owns the interface.

use std::io;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::PcapngFile;
use crate::port::idle::Backlog;
use crate::port::{Departure, Frame, FrameCache, FramePool, Port, Stamps};
use crate::ring::{Receiver, Sender, ring};
use crate::time::{Clock, Instant, SystemClock};

/// The frames that may wait for the disk. They have a pool of their own, so a slow disk costs
/// the capture frames and the cycle nothing.
const WAITING_FRAMES: usize = 2048;

pub struct Capture {
    path: PathBuf,
    /// Gone after a failed write.
    file: Option<PcapngFile>,
    copies: Receiver<(Instant, Frame)>,
    missed: Arc<AtomicU64>,
    wall_clock: Duration,
}

impl Capture {
    /// Gives the port to use in place of `port`.
    pub fn tap(port: Box<dyn Port>, path: &Path) -> io::Result<(Box<dyn Port>, Self)> {
        path.parent().map(std::fs::create_dir_all).transpose()?;
        let file = Some(PcapngFile::create(path)?);
        let ((sender, copies), missed) = (ring(WAITING_FRAMES), Arc::default());
        let pool = FramePool::new(WAITING_FRAMES)?;
        let tap = Tap { port, pool, copies: sender, missed: Arc::clone(&missed) };
        Ok((
            Box::new(tap),
            Self { path: path.into(), file, copies, missed, wall_clock: SystemClock.origin() },
        ))
    }

    pub fn write_waiting_frames(&mut self) {
        while let Some((time, frame)) = self.copies.pop() {
            let timestamp = self.wall_clock + (time - Instant::default());
            if let Some(Err(error)) = self.file.as_mut().map(|file| file.write(timestamp, &frame)) {
                tracing::error!("the capture {} ends here: {error}", self.path.display());
                self.file = None;
            }
        }
    }

    pub fn finish(mut self) {
        self.write_waiting_frames();
        if let Some(Err(error)) = self.file.map(PcapngFile::finish) {
            tracing::error!("the capture {} lacks its end: {error}", self.path.display());
        }
        let missed = self.missed.load(Ordering::Relaxed);
        if missed > 0 {
            tracing::warn!(
                "{} lacks {missed} frames, as the disk was too slow",
                self.path.display()
            );
        }
    }
}

struct Tap {
    port: Box<dyn Port>,
    pool: FramePool,
    copies: Sender<(Instant, Frame)>,
    missed: Arc<AtomicU64>,
}

impl Tap {
    fn record(&self, copy: Option<Frame>) {
        if copy.is_none_or(|copy| self.copies.push((SystemClock.now(), copy)).is_err()) {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl Port for Tap {
    fn receive(&mut self, frames: &mut FrameCache, batch: &mut Vec<Frame>) {
        let earlier = batch.len();
        self.port.receive(frames, batch);
        batch[earlier..].iter().for_each(|frame| self.record(self.pool.copy_of(frame)));
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        let copy = self.pool.copy_of(&frame);
        self.port.send(frame).map(|()| self.record(copy))
    }

    fn send_stamped(&mut self, frame: Frame, tag: u32) -> Result<(), Frame> {
        let copy = self.pool.copy_of(&frame);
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
