//! What the controlled nodes' two halves tell each other. Nodes go by their position.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::time::Duration;

use super::Mapping;
use crate::port::Frame;
use crate::powerlink::wire::{IdentResponse, NmtCommand};
use crate::ring::{Receiver, Sender};

pub enum Order {
    /// Ends a node's initialisation.
    Start(usize, Setup, Box<Mappings>),
    Remap(usize, Box<Mappings>),
    /// Queues a frame until the node is invited to send.
    Send(usize, Frame),
    PowerOff(usize),
    /// Replaces the errors that the node's application has.
    Errors(usize, ActiveErrors),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ActiveErrors {
    pub register: u8,
    /// Zero stands for none.
    pub codes: [u16; Self::MOST],
}

impl ActiveErrors {
    pub const MOST: usize = 8;
}

pub enum Event {
    /// The node is silent until it is started again.
    Reset(usize, NmtCommand),
    /// Comes back to be freed.
    Retired(Box<Mappings>),
}

/// The parameters that take effect at a reset.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub ident: IdentResponse,
    /// Zero while none is configured.
    pub cycle: Duration,
    /// Zero stands for never.
    pub basic_ethernet_timeout: Duration,
    pub soc_tolerance: Duration,
    pub soc_loss_threshold: u32,
    pub preq_loss_threshold: u32,
}

impl Setup {
    /// Whether the node falls back when its SoC or its PReq stays away.
    pub fn is_supervised(&self) -> bool {
        !self.cycle.is_zero() && self.soc_loss_threshold != 0 && self.preq_loss_threshold != 0
    }
}

#[derive(Debug, Default)]
pub struct Mappings {
    pub preq: Mapping,
    pub pres: Mapping,
}

/// The control half's end.
pub struct Link {
    pub orders: Sender<Order>,
    pub events: Receiver<Event>,
    /// Each node's NMT state.
    pub states: Vec<Arc<AtomicU8>>,
}
