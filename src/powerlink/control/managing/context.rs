//! What a node's boot-up knows of its network, and how it reaches the cycle.

use std::time::Duration;

use crate::net::DropReason;
use crate::powerlink::cyclic::managing::{Link, Order};
use crate::powerlink::network::Network;
use crate::powerlink::wire::{NmtState, Source};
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
        Self {
            reaction: Duration::from_millis(100).max(network.cycle * 5),
            patience: Duration::from_secs(5) + network.cycle * slots,
        }
    }
}

pub struct Context<'a, 'b> {
    pub control: &'a mut ControlContext<'b>,
    pub link: &'a Link,
    pub source: Source,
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

    pub fn send_sdo(&mut self, to: u8, sdo: &[u8]) {
        if let Some(frame) = self.control.prepare(&self.source.sdo(to, sdo))
            && self.link.frames.push(frame).is_err()
        {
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
