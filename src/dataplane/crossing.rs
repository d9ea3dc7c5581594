//! Takes a network's signals and timebase from its own poll loop to another.
//!
//! Each crossing is a triple buffer: neither end ever waits, and the reader always gets the whole
//! of the newest state. That is packed between two turns, when no frame is half delivered.

use std::time::Duration;

use triple_buffer::{Input, Output, triple_buffer};

use super::Shared;
use crate::role::Timebase;
use crate::signal::{Parcel, Progress};
use crate::time::Instant;

/// A loop that has no news says so this often.
const HEARTBEAT: Duration = Duration::from_millis(10);
/// A loop that is silent for this long runs no watchdogs, so its signals are no longer live.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Clone)]
struct Load {
    parcel: Parcel,
    timebase: Option<Timebase>,
}

pub struct Export {
    network: usize,
    buffer: Input<Load>,
    progress: Progress,
    timebase: Option<Timebase>,
    due: Instant,
}

pub struct Import {
    network: usize,
    buffer: Output<Load>,
    progress: Progress,
    silence: Duration,
}

/// `parcel` has some of the network's `blocks`.
pub fn crossing(network: usize, blocks: usize, parcel: Parcel) -> (Export, Import) {
    let (input, output) = triple_buffer(&Load { parcel, timebase: None });
    let progress = || Progress::new(blocks);
    (
        Export {
            network,
            buffer: input,
            progress: progress(),
            timebase: None,
            due: Instant::default(),
        },
        Import { network, buffer: output, progress: progress(), silence: Duration::ZERO },
    )
}

/// One loop's ends.
#[derive(Default)]
pub struct Crossings {
    pub exports: Vec<Export>,
    pub imports: Vec<Import>,
    /// They are about to be replaced, and export no more.
    pub(super) are_closed: bool,
    last_turn: Instant,
}

impl Crossings {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.exports.is_empty() && self.imports.is_empty()
    }

    pub(super) fn imports_from(&self, network: usize) -> bool {
        self.imports.iter().any(|import| import.network == network)
    }

    /// Begins a turn.
    pub(super) fn import(&mut self, Shared { exchange, timebases, .. }: &mut Shared, now: Instant) {
        // A stall of this loop may have been one of the whole host, and tells nothing of the other.
        let elapsed = (now - std::mem::replace(&mut self.last_turn, now)).min(HEARTBEAT);
        for Import { network, buffer, progress, silence } in &mut self.imports {
            if buffer.update() {
                let load = buffer.output_buffer();
                exchange.unpack(&load.parcel, progress);
                (timebases[*network], *silence) = (load.timebase, Duration::ZERO);
            } else if *silence < PATIENCE {
                *silence += elapsed;
                if *silence >= PATIENCE {
                    exchange.distrust(&buffer.output_buffer().parcel, progress);
                    timebases[*network] = None;
                }
            }
        }
    }

    /// Ends a turn, and returns when the next is due. `posted` hears of each network whose
    /// signals have left, and when the turn began.
    pub(super) fn export(
        &mut self,
        Shared { exchange, timebases, .. }: &Shared,
        mut posted: impl FnMut(usize, Instant),
    ) -> Instant {
        let (now, mut deadline) = (self.last_turn, self.last_turn + HEARTBEAT);
        for Export { network, buffer, progress, timebase, due } in
            self.exports.iter_mut().filter(|_| !self.are_closed)
        {
            let has_news = exchange.has_news(*network, progress);
            if has_news || *timebase != timebases[*network] || now >= *due {
                (*timebase, *due) = (timebases[*network], now + HEARTBEAT);
                let load = buffer.input_buffer_mut();
                exchange.pack(&mut load.parcel);
                load.timebase = *timebase;
                let has_signals = !load.parcel.is_empty();
                buffer.publish();
                if has_news && has_signals {
                    posted(*network, now);
                }
            }
            deadline = deadline.min(*due);
        }
        deadline
    }
}
