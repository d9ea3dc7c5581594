//! What the managing node's two halves tell each other. Nodes go by their position.

use super::LockState;
use crate::net::MacAddress;
use crate::port::Frame;
use crate::powerlink::wire::{NmtCommand, NmtState};
use crate::ring::{Receiver, Sender, ring};

const RING_CAPACITY: usize = 2048;
/// Kept for the events that must arrive. Each node has one of them under way at most.
const EVENT_RESERVE: usize = 512;
const FRAME_CAPACITY: usize = 64;

#[derive(Clone, Copy, Debug)]
pub enum Order {
    Enter(NmtState),
    /// Replaces a command to the same node that has not left yet.
    Command(usize, NmtCommand),
    Ask(usize, Question),
    StartPolling(usize, Versions),
    StopPolling(usize),
    /// Stops every node, and then the cycle.
    ShutDown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    Ident,
    Status,
    /// A status request with ER set.
    RestartSignalling,
    /// An ident request that gives way to all the above.
    Search,
    /// A status request that does the same.
    RoutineCheck,
}

/// The versions of a node's two mappings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Versions {
    pub preq: u8,
    pub pres: u8,
}

#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// Nobody else manages the network, so the reduced cycle has begun with a reset of all nodes.
    Managing,
    /// Back to listening, in favour of another managing node. All orders are forgotten.
    Yielded,
    /// Comes once a second at most.
    OtherManagingNode(MacAddress),
    MissedCycles(u64),
    Lock(LockState),
    Unanswered(usize),
    /// A polled node's PRes says something new.
    Changed(usize, Report),
    /// The node reached its loss threshold and is polled no more.
    Lost(usize),
    /// The node left OPERATIONAL for this state and is polled no more.
    Left(usize, NmtState),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub state: NmtState,
    pub inputs: Inputs,
}

impl Report {
    pub fn is_online(self) -> bool {
        self.state == NmtState::OPERATIONAL && self.inputs == Inputs::Valid
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Inputs {
    Valid,
    #[default]
    NotReady,
    WrongVersion(u8),
    TooShort(u16),
}

/// The control half's end.
pub struct Link {
    pub orders: Sender<Order>,
    /// Our own frames for the asynchronous slot.
    pub frames: Sender<Frame>,
    pub events: Receiver<Event>,
}

pub(super) struct Events(Sender<Event>);

impl Events {
    /// For an event that the control half cannot do without.
    pub fn tell(&self, event: Event) {
        let _ = self.0.push(event);
    }

    /// For an event that may be repeated without bound. Returns whether there was room.
    pub fn offer(&self, event: Event) -> bool {
        self.0.free_slots() > EVENT_RESERVE && self.0.push(event).is_ok()
    }
}

pub(super) fn link() -> (Link, Receiver<Order>, Receiver<Frame>, Events) {
    let (orders, order_receiver) = ring(RING_CAPACITY);
    let (frames, frame_receiver) = ring(FRAME_CAPACITY);
    let (event_sender, events) = ring(RING_CAPACITY);
    (Link { orders, frames, events }, order_receiver, frame_receiver, Events(event_sender))
}
