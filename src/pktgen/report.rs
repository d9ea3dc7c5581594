//! What a trial found. These are the fields of `cyclegate pktgen --json`.

use serde::Serialize;

use super::ledger::Ledger;
use super::traffic::{Rate, Stream};
use crate::role::Timing;

#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    /// How long the sending took.
    pub seconds: f64,
    /// Every frame left, and the sender was not behind for good.
    pub kept_up: bool,
    /// A part of the loss that is not the doing of the device under test.
    pub dropped_in_own_ports: u64,
    /// The cyclic one first, if there is one.
    pub streams: Vec<StreamOutcome>,
}

impl Outcome {
    /// The sender kept its schedule, and every frame of the first stream came back.
    pub fn is_lossless(&self) -> bool {
        self.kept_up && self.streams.first().is_some_and(|it| it.sent > 0 && it.lost == Some(0))
    }
}

/// Rates are in frames per second. What needs a port that listens, or a set rate, may be missing.
#[derive(Clone, Debug, Serialize)]
pub struct StreamOutcome {
    pub name: &'static str,
    pub rate: Option<u64>,
    pub sent: u64,
    pub sent_per_second: u64,
    pub received: Option<u64>,
    pub lost: Option<u64>,
    pub duplicates: Option<u64>,
    pub out_of_order: Option<u64>,
    /// From when a frame was due until the port took it.
    pub wait: Option<Quantiles>,
    /// From when a frame was due until it came back.
    pub latency: Option<Quantiles>,
}

impl StreamOutcome {
    pub(super) fn new(stream: &Stream, ledger: &Ledger, listened: bool, seconds: f64) -> Self {
        let per_second = if seconds > 0.0 { stream.sent as f64 / seconds } else { 0.0 };
        Self {
            name: stream.name,
            rate: if let Rate::PerSecond(rate) = stream.rate { Some(rate) } else { None },
            sent: stream.sent,
            sent_per_second: per_second.round() as u64,
            received: listened.then_some(ledger.received),
            lost: listened.then_some(stream.sent - ledger.received),
            duplicates: listened.then_some(ledger.duplicates),
            out_of_order: listened.then_some(ledger.out_of_order),
            wait: Quantiles::of(&ledger.wait),
            latency: Quantiles::of(&ledger.latency),
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Quantiles {
    pub p50_us: f64,
    pub p90_us: f64,
    pub p99_us: f64,
    pub p999_us: f64,
    pub max_us: f64,
}

impl Quantiles {
    fn of(timing: &Timing) -> Option<Self> {
        let [p50_us, p90_us, p99_us, p999_us, max_us] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|it| timing.quantile(it).as_nanos() as f64 / 1e3);
        (timing.count() > 0).then_some(Self { p50_us, p90_us, p99_us, p999_us, max_us })
    }
}
