//! What a node's boot-up knows of its network, and how it reaches the cycle.

use std::time::Duration;

use crate::net::DropReason;
use crate::port::Frame;
use crate::powerlink::control::sdo::Partner;
use crate::powerlink::control::transport::Transport;
use crate::powerlink::cyclic::managing::{Link, Order};
use crate::powerlink::network::Network;
use crate::powerlink::wire::NmtState;
use crate::ring::Sender;
use crate::role::ControlContext;
use crate::time::Instant;

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// How long a node has to act on a command: five cycles, and more for one in software.
    pub reaction: Duration,
    /// How long a stage may take, even if every node wants the asynchronous slot at once.
    pub patience: Duration,
}

impl Pace {
    pub fn of(network: &Network) -> Self {
        let slots = 40 + 4 * network.nodes.len() as u32;
        let round = u32::from(network.multiplexed_cycles.max(1));
        Self {
            reaction: Duration::from_millis(100).max(network.cycle * (4 + round)),
            patience: Duration::from_secs(5) + network.cycle * (slots + 4 * round),
        }
    }
}

pub struct Context<'a, 'b> {
    pub control: &'a mut ControlContext<'b>,
    pub link: &'a Link,
    pub transport: &'a mut Transport,
    pub pace: Pace,
    /// The managing node's own.
    pub state: NmtState,
    /// When the gateway last missed cycles, and how many.
    pub stall: Option<(Instant, u64)>,
}

impl Context<'_, '_> {
    pub fn now(&self) -> Instant {
        self.control.now
    }

    pub fn order(&mut self, order: Order) {
        if self.link.orders.push(order).is_err() {
            self.control.count_drop(DropReason::QueueFull);
        }
    }

    pub fn send_sdo(&mut self, to: Partner, sdo: &[u8]) {
        let frame = self.transport.frame(to, sdo);
        self.send(&self.link.frames, &frame);
    }

    pub fn send(&mut self, queue: &Sender<Frame>, frame: &[u8]) {
        if self.control.prepare(frame).is_some_and(|frame| queue.push(frame).is_err()) {
            self.control.count_drop(DropReason::QueueFull);
        }
    }

    /// Words to add to a node's failure, if it may be of our own making.
    pub fn recent_stall(&self) -> String {
        match self.stall.filter(|(time, _)| self.now() - *time <= self.pace.reaction) {
            Some((_, cycles)) => format!(" after the gateway itself missed {cycles} cycles"),
            None => String::new(),
        }
    }
}
