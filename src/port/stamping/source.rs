//! Chooses who stamps an interface's frames, and brings the stamps into the system clock's time.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use crossbeam::queue::ArrayQueue;
use libc::{
    SOF_TIMESTAMPING_RAW_HARDWARE as REPORT_HARDWARE, SOF_TIMESTAMPING_RX_HARDWARE as RX_HARDWARE,
    SOF_TIMESTAMPING_RX_SOFTWARE as RX_SOFTWARE, SOF_TIMESTAMPING_SOFTWARE as REPORT_SOFTWARE,
    SOF_TIMESTAMPING_TX_HARDWARE as TX_HARDWARE, SOF_TIMESTAMPING_TX_SOFTWARE as TX_SOFTWARE,
};
use rustix::time::{DynamicClockId, clock_gettime_dynamic};

use super::card_clock::{CardClock, Line};
use super::reading::{Reading, in_nanos};
use super::wall_clock::WallClock;
use crate::port::interface::{Interface, StampOffer};
use crate::port::packet::Notes;
use crate::port::{Stamps, sys};
use crate::time::{Clock, Instant, SystemClock};

/// A stamp that seems older, or seems to lie ahead, was taken before its clock was set.
const MAX_AGE: Duration = Duration::from_secs(1);
/// How far the mapping of a card's clock may be off before its rate is known.
const MAX_LEAD: Duration = Duration::from_micros(100);
const READINGS_PER_COMPARISON: usize = 5;

pub enum Source {
    Kernel(WallClock),
    Card { line: Line, newer: Arc<ArrayQueue<Line>> },
}

impl Source {
    pub fn best_of(interface: &Interface) -> io::Result<(Self, Option<CardWatch>)> {
        let offer = interface.stamp_offer()?;
        if let Some(number) = usable_clock(&offer) {
            match Self::card(interface, number) {
                Ok((source, watch)) => return Ok((source, Some(watch))),
                Err(error) => tracing::warn!(
                    "{} offers hardware time stamps, which need CAP_NET_ADMIN and leave to read \
                     /dev/ptp{number}, but they cannot be used: {error}",
                    interface.name
                ),
            }
        }
        if offer.abilities & TX_SOFTWARE == 0 {
            return Err(io::Error::other("its driver does not stamp the frames that it sends"));
        }
        Ok((Self::Kernel(WallClock::new(Reading::of_wall_clock())), None))
    }

    fn card(interface: &Interface, number: u32) -> io::Result<(Self, CardWatch)> {
        let device = File::open(format!("/dev/ptp{number}"))?;
        interface.stamp_all_in_hardware()?;
        let mut clock = CardClock::default();
        let (line, newer) = (clock.follow(read_card(&device)?), Arc::new(ArrayQueue::new(1)));
        Ok((Self::Card { line, newer: Arc::clone(&newer) }, CardWatch { device, clock, newer }))
    }

    pub fn stamps(&self) -> Stamps {
        match self {
            Self::Kernel(_) => Stamps::Kernel,
            Self::Card { .. } => Stamps::Hardware,
        }
    }

    pub fn stamp_arrivals(&self, socket: BorrowedFd<'_>) -> io::Result<()> {
        self.request(socket, RX_SOFTWARE, RX_HARDWARE)
    }

    pub fn stamp_departures(&self, socket: BorrowedFd<'_>) -> io::Result<()> {
        self.request(socket, TX_SOFTWARE, TX_HARDWARE)
    }

    fn request(&self, socket: BorrowedFd<'_>, software: u32, hardware: u32) -> io::Result<()> {
        let flags = match self {
            Self::Kernel(_) => software | REPORT_SOFTWARE,
            Self::Card { .. } => hardware | REPORT_HARDWARE,
        };
        sys::set_option(socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPING_NEW, &flags)
    }

    /// The stamp that came with a frame, if there is one that can be believed.
    pub fn time_in(&mut self, notes: &Notes) -> Option<Instant> {
        let [software, _, hardware] = notes
            .find::<[[i64; 2]; 3]>(libc::SOL_SOCKET, libc::SO_TIMESTAMPING_NEW)?
            .map(|[seconds, nanos]| in_nanos(seconds, nanos));
        let time = match self {
            Self::Kernel(clock) => clock.convert(software, Reading::of_wall_clock())?,
            Self::Card { line, newer } => {
                *line = newer.pop().unwrap_or(*line);
                line.convert(hardware)
            }
        };
        let (time, now) = (Instant::from_nanos(time.try_into().ok()?), SystemClock.now());
        (now - time < MAX_AGE && time - now < MAX_LEAD).then_some(time)
    }
}

/// Many cards stamp only the frames of IEEE 1588, which is of no use for PTCP.
fn usable_clock(offer: &StampOffer) -> Option<u32> {
    let needed = TX_HARDWARE | RX_HARDWARE | REPORT_HARDWARE;
    let is_enough = offer.abilities & needed == needed
        && offer.send_modes & 1 << libc::HWTSTAMP_TX_ON != 0
        && offer.receive_filters & 1 << libc::HWTSTAMP_FILTER_ALL != 0;
    offer.clock.filter(|_| is_enough)
}

/// Keeps a [`Source::Card`] up to date from another thread, since a card's clock is slow to read.
pub struct CardWatch {
    device: File,
    clock: CardClock,
    newer: Arc<ArrayQueue<Line>>,
}

impl CardWatch {
    pub fn compare_clocks(&mut self) {
        if let Ok(reading) = read_card(&self.device) {
            self.newer.force_push(self.clock.follow(reading));
        }
    }
}

/// The quickest of several readings is the least disturbed.
fn read_card(device: &File) -> io::Result<Reading> {
    let read = || -> io::Result<_> {
        let before = Reading::system_time();
        let time = clock_gettime_dynamic(DynamicClockId::Dynamic(device.as_fd()))?;
        Ok(Reading::since(before, in_nanos(time.tv_sec, time.tv_nsec as _)))
    };
    (1..READINGS_PER_COMPARISON)
        .try_fold(read()?, |best, _| Ok(std::cmp::min_by_key(best, read()?, Reading::width)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_card_is_used_only_if_it_stamps_every_frame_both_ways() {
        let full =
            StampOffer { abilities: 0x5F, clock: Some(2), send_modes: 3, receive_filters: 3 };
        assert_eq!(usable_clock(&full), Some(2));
        for lacking in [
            StampOffer { abilities: full.abilities & !TX_HARDWARE, ..full },
            StampOffer { clock: None, ..full },
            StampOffer { send_modes: 1 << libc::HWTSTAMP_TX_OFF, ..full },
            StampOffer { receive_filters: 1 << libc::HWTSTAMP_FILTER_PTP_V2_EVENT, ..full },
        ] {
            assert_eq!(usable_clock(&lacking), None);
        }
    }
}
