//! A port whose frames and time stamps the world carries.

use std::os::fd::BorrowedFd;

use crate::port::memory::DEPTH;
use crate::port::{BATCH, Departure, Frame, FrameCache, Port, Stamps};
use crate::ring::{Receiver, Sender, ring};

pub struct VirtualPort {
    arriving: Receiver<Frame>,
    leaving: Sender<(Frame, Option<u32>)>,
    departures: Receiver<Departure>,
}

/// The world's side of the port.
pub struct Socket {
    pub arriving: Sender<Frame>,
    /// With its tag, if the frame wants a time stamp.
    pub leaving: Receiver<(Frame, Option<u32>)>,
    pub departures: Sender<Departure>,
}

pub fn virtual_port() -> (VirtualPort, Socket) {
    let (arriving, leaving, departures) = (ring(DEPTH), ring(DEPTH), ring(DEPTH));
    (
        VirtualPort { arriving: arriving.1, leaving: leaving.0, departures: departures.1 },
        Socket { arriving: arriving.0, leaving: leaving.1, departures: departures.0 },
    )
}

impl Port for VirtualPort {
    fn receive(&mut self, _: &mut FrameCache, batch: &mut Vec<Frame>) {
        batch.extend(std::iter::from_fn(|| self.arriving.pop()).take(BATCH));
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        self.leaving.push((frame, None)).map_err(|(frame, _)| frame)
    }

    fn send_stamped(&mut self, frame: Frame, tag: u32) -> Result<(), Frame> {
        self.leaving.push((frame, Some(tag))).map_err(|(frame, _)| frame)
    }

    fn departure(&mut self) -> Option<Departure> {
        self.departures.pop()
    }

    fn stamps(&self) -> Stamps {
        Stamps::Hardware
    }

    fn flush(&mut self, _: &mut FrameCache) {}

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        Vec::new()
    }
}
