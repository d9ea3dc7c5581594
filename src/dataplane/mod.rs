//! The poll loop's work. Nothing here allocates, locks, logs or makes a system call of its own.

mod lane;
mod rearrangement;

pub use lane::Lane;
pub use rearrangement::Rearrangement;

use crate::port::{BATCH, Frame, LinkState, Port};
use crate::ring::{Receiver, Sender, ring};
use crate::role::{NetworkStats, Timebase};
use crate::signal::{Exchange, Images, Place, Value};
use crate::time::{Clock, Instant};

/// Work for the data plane. It comes back when it is done, so that it is freed elsewhere.
pub enum Request {
    /// Brings empty figures for each network, and takes away those gathered so far.
    SwapStats(Vec<NetworkStats>),
    CopyImages(Images),
    Write(Place, Value),
    SetLink {
        network: usize,
        port: usize,
        state: LinkState,
    },
    #[cfg(feature = "unstable")]
    CopyTimebase(usize, Option<Timebase>),
    Rearrange(Box<Rearrangement>),
    /// Gives every destination its fault value, for good.
    Seal,
}

/// The other threads' end. One request may be under way at a time.
pub struct DataPlaneLink {
    pub requests: Sender<Request>,
    pub replies: Receiver<Request>,
}

#[derive(Clone, Copy, Debug)]
pub struct Turn {
    /// Frames moved, so more may be waiting.
    pub busy: bool,
    pub deadline: Instant,
}

pub struct DataPlane {
    lanes: Vec<Lane>,
    shared: Shared,
    requests: Receiver<Request>,
    replies: Sender<Request>,
    has_new_ports: bool,
}

/// What all lanes of a loop use in turn.
struct Shared {
    exchange: Exchange,
    batch: Vec<Frame>,
    /// By network.
    timebases: Vec<Option<Timebase>>,
}

impl DataPlane {
    /// It has no networks until a [`Rearrangement`] brings them.
    pub fn new() -> (Self, DataPlaneLink) {
        let (request_sender, requests) = ring(1);
        let (replies, reply_receiver) = ring(1);
        let shared = Shared {
            exchange: Exchange::compile(&[], []),
            batch: Vec::with_capacity(BATCH),
            timebases: Vec::new(),
        };
        let link = DataPlaneLink { requests: request_sender, replies: reply_receiver };
        (Self { lanes: Vec::new(), shared, requests, replies, has_new_ports: false }, link)
    }

    pub fn turn(&mut self, clock: &impl Clock) -> Turn {
        if let Some(mut request) = self.requests.pop() {
            self.serve(&mut request);
            // The caller has taken the last reply before it asked again.
            let _ = self.replies.push(request);
        }
        let mut turn = Turn { busy: false, deadline: Instant::NEVER };
        for (network, lane) in self.lanes.iter_mut().enumerate() {
            let Turn { busy, deadline } = lane.turn(network, &mut self.shared, clock);
            turn = Turn { busy: turn.busy | busy, deadline: turn.deadline.min(deadline) };
        }
        turn
    }

    pub fn serve(&mut self, request: &mut Request) {
        let exchange = &mut self.shared.exchange;
        match request {
            Request::SwapStats(empty) => {
                let lanes = self.lanes.iter_mut();
                lanes.zip(empty).for_each(|(lane, empty)| std::mem::swap(&mut lane.stats, empty));
            }
            Request::CopyImages(images) => exchange.copy_images(images),
            Request::Write(place, value) => exchange.write(place, value),
            Request::SetLink { network, port, state } => {
                self.lanes[*network].outlets[*port].link = *state
            }
            #[cfg(feature = "unstable")]
            Request::CopyTimebase(network, copy) => *copy = self.shared.timebases[*network],
            Request::Rearrange(change) => self.rearrange(change),
            Request::Seal => exchange.seal(),
        }
    }

    #[cfg(feature = "unstable")]
    pub fn images(&self) -> &Images {
        self.shared.exchange.images()
    }

    /// All the ports, when some have come since the last call. That call allocates.
    pub fn changed_ports(&mut self) -> Option<Vec<&dyn Port>> {
        let outlets = self.lanes.iter().flat_map(|lane| &lane.outlets);
        std::mem::take(&mut self.has_new_ports)
            .then(|| outlets.map(|outlet| &*outlet.port).collect())
    }

    #[cfg(feature = "unstable")]
    pub fn timebase(&self, network: usize) -> Option<Timebase> {
        self.shared.timebases[network]
    }
}
