//! The half of a role that runs in the poll loop.

use super::NetworkStats;
use crate::net::ethernet::MIN_FRAME_LEN;
use crate::net::{DropReason, EthernetFrame};
use crate::port::{Frame, FrameCache, MAX_FRAME_LEN, Port};
use crate::signal::NetworkSignals;
use crate::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Consumed,
    /// Goes on to the control half in the same buffer, if its ring has room to spare.
    ToControl,
    /// The same for a frame of a running connection, which may also use the ring's reserve.
    ToControlUrgently,
    Drop(DropReason),
}

/// No method allocates, frees, locks, logs or makes a system call.
pub trait CyclicRole: Send {
    /// Sees every frame of the network's port, whatever its address and EtherType.
    fn on_frame(&mut self, frame: &EthernetFrame<'_>, cx: &mut CyclicContext<'_>) -> Verdict;

    /// Takes the control half's commands, does what is due, and returns when more will be.
    ///
    /// It is called on every turn of the loop, after the waiting frames, so it must be cheap when
    /// nothing is due. The deadline lies after `cx.now`. After a stall, `cx.now` may be many
    /// cycles past the last deadline.
    fn poll(&mut self, cx: &mut CyclicContext<'_>) -> Instant;
}

pub struct CyclicContext<'a> {
    pub now: Instant,
    pub signals: NetworkSignals<'a>,
    pub stats: &'a mut NetworkStats,
    pub(crate) port: &'a mut dyn Port,
    pub(crate) frames: &'a mut FrameCache,
}

impl CyclicContext<'_> {
    /// Sends the frame that `build` writes into a dirty buffer; `build` returns its length.
    #[inline]
    pub fn send_with(&mut self, build: impl FnOnce(&mut [u8], &NetworkSignals<'_>) -> usize) {
        let Some(mut frame) = self.frames.take() else {
            return self.stats.drops.count(DropReason::NoBuffer);
        };
        let len = build(&mut frame.buffer()[..MAX_FRAME_LEN], &self.signals);
        frame.set_len(len);
        self.send(frame);
    }

    /// Sends a prepared frame. Short frames are padded with zeros, since veth does not pad.
    pub fn send(&mut self, mut frame: Frame) {
        let len = frame.len();
        if len < MIN_FRAME_LEN {
            frame.set_len(MIN_FRAME_LEN);
            frame[len..].fill(0);
        }
        match self.port.send(frame) {
            Ok(()) => self.stats.frames_sent += 1,
            Err(frame) => {
                self.frames.recycle(frame);
                self.stats.drops.count(DropReason::SendFailed);
            }
        }
    }
}
