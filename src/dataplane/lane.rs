//! One network's part of the poll loop.

use super::{Shared, Turn};
use crate::net::{DropReason, EthernetFrame};
use crate::port::{BATCH, Frame, Port};
use crate::ring::{Receiver, Sender};
use crate::role::{CyclicContext, CyclicRole, NetworkStats, Verdict};
use crate::time::{Clock, Instant};

/// After a stall, the frame that feeds a watchdog may wait behind others. A flood must still not
/// keep the loop from its timers.
const MAX_BATCHES: usize = 4;
/// Few enough that a cyclic frame never waits long behind them.
const MAX_CONTROL_FRAMES: usize = 2;
/// Places in the ring to the control plane that only urgent frames may take.
const URGENT_RESERVE: usize = 64;

pub struct Lane {
    pub(super) port: Box<dyn Port>,
    pub(super) stats: NetworkStats,
    role: Box<dyn CyclicRole>,
    to_control: Sender<Frame>,
    from_control: Receiver<Frame>,
}

impl Lane {
    pub fn new(
        port: Box<dyn Port>,
        role: Box<dyn CyclicRole>,
        to_control: Sender<Frame>,
        from_control: Receiver<Frame>,
    ) -> Self {
        Self { port, stats: NetworkStats::default(), role, to_control, from_control }
    }

    pub(super) fn turn(&mut self, network: usize, shared: &mut Shared, clock: &impl Clock) -> Turn {
        // Read first, so that no timer expires on a frame that had arrived by this time.
        let now = clock.now();
        let mut busy = false;
        let mut batch = std::mem::take(&mut shared.batch);
        for _ in 0..MAX_BATCHES {
            self.port.receive(&mut shared.frames, &mut batch);
            let received = batch.len();
            busy |= received > 0;
            // A stall since `now` may have begun long before these frames came.
            let arrival = if received > 0 { clock.now() } else { now };
            for frame in batch.drain(..) {
                self.dispatch(frame, network, shared, now);
                if shared.exchange.take_translated() {
                    self.stats.transit_time.record(clock.now() - arrival);
                }
            }
            if received < BATCH {
                break;
            }
        }
        shared.batch = batch;

        let (role, mut cx) = self.context(network, shared, now);
        let deadline = role.poll(&mut cx);
        // Status signals that the role delivered came in no frame.
        shared.exchange.take_translated();

        for _ in 0..MAX_CONTROL_FRAMES {
            let Some(frame) = self.from_control.pop() else { break };
            self.context(network, shared, now).1.send(frame);
            busy = true;
        }
        self.port.flush(&mut shared.frames);
        Turn { busy, deadline }
    }

    #[inline]
    fn dispatch(&mut self, frame: Frame, network: usize, shared: &mut Shared, now: Instant) {
        self.stats.frames_received += 1;
        let (role, mut cx) = self.context(network, shared, now);
        let verdict = match EthernetFrame::parse(&frame) {
            Ok(parsed) => role.on_frame(&parsed, &mut cx),
            Err(reason) => Verdict::Drop(reason),
        };
        let (frame, reason) = match verdict {
            Verdict::Consumed => return shared.frames.recycle(frame),
            Verdict::Drop(reason) => (frame, reason),
            Verdict::ToControl if self.to_control.free_slots() <= URGENT_RESERVE => {
                (frame, DropReason::QueueFull)
            }
            Verdict::ToControl | Verdict::ToControlUrgently => match self.to_control.push(frame) {
                Ok(()) => return,
                Err(frame) => (frame, DropReason::QueueFull),
            },
        };
        self.stats.drops.count(reason);
        shared.frames.recycle(frame);
    }

    #[inline]
    fn context<'a>(
        &'a mut self,
        network: usize,
        shared: &'a mut Shared,
        now: Instant,
    ) -> (&'a mut dyn CyclicRole, CyclicContext<'a>) {
        let cx = CyclicContext {
            now,
            signals: shared.exchange.network(network),
            stats: &mut self.stats,
            port: &mut *self.port,
            frames: &mut shared.frames,
        };
        (&mut *self.role, cx)
    }
}
