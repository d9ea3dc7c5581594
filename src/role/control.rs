//! The half of a role that manages connections.

use super::{DropCounts, RoleStatus};
use crate::net::{DropReason, EthernetFrame};
use crate::port::{Frame, FramePool, LinkState};
use crate::ring::Sender;
use crate::time::Instant;

/// Methods may allocate and log, within bounds, but never block. Log lines need not name the
/// network, as the control plane does that.
pub trait ControlRole: Send {
    /// Takes a frame that the cyclic half passed on.
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason>;

    /// Takes the cyclic half's events, does what is due, and returns when more will be.
    /// It is called after the waiting frames, and about once a millisecond in any case.
    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant;

    fn status(&self) -> RoleStatus;

    /// Closes connections as the protocol prescribes. By now the peers have had their fault
    /// values, and both halves are polled for a few more cycles.
    fn shut_down(&mut self, cx: &mut ControlContext<'_>);

    /// Plays a fault. Only the roles that simulate peers have any to play.
    fn disturb(&mut self, _: Disturbance, _: &mut ControlContext<'_>) {}
}

/// Peers are counted as in [`RoleStatus::peers`] of the gateway's own role on that network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disturbance {
    /// The peer falls silent at once and forgets all that it has not stored.
    PowerOff {
        peer: usize,
    },
    PowerOn {
        peer: usize,
    },
    /// A controller keeps its connections, but marks its outputs as stopped.
    StopProgram,
    RunProgram,
}

/// What a control half leaves for the other threads.
pub struct ControlOutput {
    pub(crate) pool: FramePool,
    pub(crate) to_port: Sender<Frame>,
    pub(crate) to_store: Option<serde_json::Value>,
    pub(crate) drops: DropCounts,
}

pub struct ControlContext<'a> {
    pub now: Instant,
    /// Where the frame in hand arrived.
    pub port: usize,
    /// By port.
    pub links: &'a [LinkState],
    pub(crate) output: &'a mut ControlOutput,
}

impl ControlContext<'_> {
    /// Sends a whole Ethernet frame on the data plane's next turn.
    pub fn send(&mut self, bytes: &[u8]) {
        self.queue(None, bytes);
    }

    /// Sends a frame that is for one link only.
    pub fn send_on(&mut self, port: usize, bytes: &[u8]) {
        self.queue(Some(port as u8), bytes);
    }

    fn queue(&mut self, port: Option<u8>, bytes: &[u8]) {
        let Some(mut frame) = self.prepare(bytes) else { return };
        frame.port = port;
        if self.output.to_port.push(frame).is_err() {
            self.count_drop(DropReason::QueueFull);
        }
    }

    /// Puts a frame into a pool buffer, for the cyclic half to send when the cycle allows.
    pub fn prepare(&mut self, bytes: &[u8]) -> Option<Frame> {
        let frame = self.output.pool.copy_of(bytes);
        if frame.is_none() {
            self.count_drop(DropReason::NoBuffer);
        }
        frame
    }

    pub fn count_drop(&mut self, reason: DropReason) {
        self.output.drops.count(reason);
    }

    /// Replaces the network's stored state, atomically and in the background. It comes back in
    /// [`super::Station::stored`], and its format is promised to users for good.
    pub fn store(&mut self, state: serde_json::Value) {
        self.output.to_store = Some(state);
    }
}
