//! What is to be sent, and when each frame is due.

use std::time::Duration;

use super::frames::{self, Addresses, Cycle, Protocol, Stamp, Template};
use crate::net::ethernet::WIRE_OVERHEAD;

/// More than 100 Gbit/s carry. A day of it still fits the number in a stamp.
pub const MAX_RATE: u64 = 200_000_000;
const NANOS_PER_SECOND: u64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    PerSecond(u64),
    /// As fast as the port takes frames. None has a time at which it is due.
    Max,
}

#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub protocol: Protocol,
    /// Of a frame with process data, with its check sequence.
    pub size: usize,
    /// Of the cyclic frames. The other two are in frames per second too.
    pub rate: Rate,
    pub background: u64,
    pub storm: u64,
    pub duration: Duration,
    pub addresses: Addresses,
}

impl Traffic {
    /// The most urgent first. `run` tells their frames from those of other trials.
    pub(super) fn streams(&self, run: u16) -> Vec<Stream> {
        let kinds = [
            (self.protocol.name(), self.rate, self.protocol.cycle(self.size, self.addresses)),
            ("background", Rate::PerSecond(self.background), frames::background(self.addresses)),
            ("storm", Rate::PerSecond(self.storm), frames::storm(self.addresses)),
        ];
        let wanted = kinds.into_iter().filter(|(_, rate, _)| *rate != Rate::PerSecond(0));
        let stream = |(index, (name, rate, templates)): (u16, (_, _, Vec<Template>))| {
            let (interval, count) = match rate {
                Rate::Max => (0.0, u64::MAX),
                Rate::PerSecond(rate) => {
                    let count = u128::from(rate) * self.duration.as_nanos();
                    let count = count.div_ceil(NANOS_PER_SECOND.into()) as u64;
                    (NANOS_PER_SECOND as f64 / rate as f64, count)
                }
            };
            let time = Duration::from_nanos((interval * templates.len() as f64).round() as u64);
            Stream {
                name,
                rate,
                count,
                sent: 0,
                id: run << 2 | index,
                interval,
                templates,
                next_template: 0,
                cycle: Cycle { number: 0, time },
            }
        };
        (0..).zip(wanted).map(stream).collect()
    }

    /// What the frames with a set rate take of a link, preambles and gaps included.
    pub fn megabits(&self) -> f64 {
        let load = |stream: &Stream| match stream.rate {
            Rate::Max => 0.0,
            Rate::PerSecond(rate) => {
                let octets: usize =
                    stream.templates.iter().map(|it| it.len() + WIRE_OVERHEAD).sum();
                rate as f64 * (octets * 8) as f64 / stream.templates.len() as f64 / 1e6
            }
        };
        self.streams(0).iter().map(load).sum()
    }
}

/// Frames of one kind, evenly spaced. The schedule is fixed at the start, and no stall moves it.
pub(super) struct Stream {
    pub name: &'static str,
    pub rate: Rate,
    pub count: u64,
    pub sent: u64,
    id: u16,
    /// In nanoseconds.
    interval: f64,
    templates: Vec<Template>,
    next_template: usize,
    cycle: Cycle,
}

impl Stream {
    /// In nanoseconds from the start.
    #[inline]
    pub fn due(&self, number: u64) -> Option<u64> {
        (self.rate != Rate::Max).then_some((number as i64 as f64 * self.interval) as i64 as u64)
    }

    #[inline]
    pub fn next_due(&self) -> Option<u64> {
        self.due(self.sent).filter(|_| self.sent < self.count)
    }

    /// Returns the frame's length. It stays the next until [`Self::advance`].
    #[inline]
    pub fn write_next(&self, buffer: &mut [u8]) -> usize {
        let stamp = (u64::from(self.id) << 48 | self.sent).to_be_bytes();
        self.templates[self.next_template].write(buffer, stamp, self.cycle)
    }

    #[inline]
    pub fn advance(&mut self) {
        self.sent += 1;
        self.next_template += 1;
        if self.next_template == self.templates.len() {
            self.next_template = 0;
            self.cycle.number += 1;
        }
    }

    /// The number of a frame that this stream has sent.
    #[inline]
    pub fn number_in(&self, stamp: Stamp) -> Option<u64> {
        Some(u64::from_be_bytes(stamp) ^ u64::from(self.id) << 48).filter(|&it| it < self.sent)
    }
}

/// The stream whose frame is due first, and when.
#[inline]
pub(super) fn first_due(streams: &[Stream]) -> Option<(u64, usize)> {
    let due = |(index, stream): (usize, &Stream)| Some((stream.next_due()?, index));
    streams.iter().enumerate().filter_map(due).min()
}
