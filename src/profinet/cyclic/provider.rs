//! The provider protocol machine (4.7.4.1).

use std::time::Duration;

use super::Mode;
use crate::profinet::catalog::Extent;
use crate::profinet::wire::connect::Iocr;
use crate::profinet::wire::cyclic::{TRAILER_LEN, data_status, ioxs};
use crate::role::CyclicContext;
use crate::signal::Validity;
use crate::time::{Instant, nanos};

/// One submodule's data and IOPS in the frame.
pub struct Provided {
    submodule: usize,
    extent: Extent,
    offset: usize,
    /// Its last IOPS was bad for want of a live source.
    was_bad: bool,
    /// It is good again, and the control half does not know yet.
    has_returned: bool,
}

impl Provided {
    pub fn new(submodule: usize, extent: Extent, offset: usize) -> Self {
        Self { submodule, extent, offset, was_bad: false, has_returned: false }
    }

    pub fn iops_offset(&self) -> usize {
        self.offset + self.extent.len
    }
}

pub struct Provider {
    /// The whole frame, but for its data and trailer.
    template: Vec<u8>,
    items: Vec<Provided>,
    /// The IOCS, and the IOPS of submodules without data: good once the start-up allows it.
    statuses: Vec<usize>,
    cycle: Duration,
    ticks: u16,
    counter: u16,
    /// When the last frame left. The first is due at once.
    last_sent: Option<Instant>,
    due: Instant,
    has_provided: bool,
}

impl Provider {
    pub fn new(iocr: &Iocr, template: Vec<u8>, items: Vec<Provided>, statuses: Vec<usize>) -> Self {
        Self {
            template,
            items,
            statuses,
            cycle: iocr.cycle(),
            ticks: iocr.ticks() as u16,
            counter: 0,
            last_sent: None,
            due: Instant::default(),
            has_provided: false,
        }
    }

    pub fn deadline(&self) -> Instant {
        self.due
    }

    pub fn has_provided(&self) -> bool {
        self.has_provided
    }

    /// Sends the frame if it is due, and says whether there is news for the control half.
    #[inline]
    pub fn provide(&mut self, mode: Mode, cx: &mut CyclicContext<'_>) -> bool {
        if cx.now < self.due {
            return false;
        }
        self.advance(cx);
        let mut has_news = mode.providing && !self.has_provided;
        if has_news {
            self.has_provided = true;
            self.statuses.iter().for_each(|&offset| self.template[offset] = ioxs::GOOD);
        }
        let run = if mode.stopped { 0 } else { data_status::RUN };
        let sound = if mode.has_problem { 0 } else { data_status::NO_PROBLEM };
        let status = data_status::PRIMARY | data_status::VALID | sound | run;
        let [counter_high, counter_low] = self.counter.to_be_bytes();
        cx.send_with(|buffer, signals| {
            let len = self.template.len();
            let frame = &mut buffer[..len];
            frame.copy_from_slice(&self.template);
            for item in &mut self.items {
                let outgoing = signals.outgoing(item.extent.block);
                frame[item.offset..item.iops_offset()].copy_from_slice(outgoing.data);
                if mode.providing {
                    let good = outgoing.validity == Validity::Good;
                    frame[item.iops_offset()] =
                        if good { ioxs::GOOD } else { ioxs::BAD_IN_SUBSLOT };
                    item.has_returned |= good && item.was_bad;
                    item.was_bad = !good;
                    has_news |= item.has_returned;
                }
            }
            frame[len - TRAILER_LEN..].copy_from_slice(&[counter_high, counter_low, status, 0]);
            len
        });
        has_news
    }

    /// Moves on to the cycle that `cx.now` lies in. Those that a stall swallowed are not made up
    /// for, but the counter shows them.
    fn advance(&mut self, cx: &mut CyclicContext<'_>) {
        let Some(last_sent) = self.last_sent.replace(cx.now) else {
            self.due = cx.now + self.cycle;
            return;
        };
        let (late, cycle) = (nanos(cx.now - self.due), nanos(self.cycle));
        let cycles = if late < cycle { 1 } else { late / cycle + 1 };
        cx.stats.missed_cycles += cycles - 1;
        cx.stats.cycle_jitter.record((cx.now - last_sent).abs_diff(self.cycle));
        self.counter = self.counter.wrapping_add(self.ticks.wrapping_mul(cycles as u16));
        self.due += Duration::from_nanos(cycle * cycles);
        // With a synchronised clock the cycle is the network's. The counter runs on as it did, as a
        // jump could look like old frames.
        if let Some(timebase) = cx.timebase() {
            let nearest = (timebase.network_time(self.due) + cycle / 2) / cycle * cycle;
            let aligned = timebase.local_time(nearest);
            self.due =
                if aligned > cx.now { aligned } else { timebase.local_time(nearest + cycle) };
        }
    }

    /// Offers each returned submodule to `tell`, and says whether all were taken.
    pub fn tell_returns(&mut self, mut tell: impl FnMut(usize) -> bool) -> bool {
        self.items.iter_mut().filter(|item| item.has_returned).all(|item| {
            item.has_returned = !tell(item.submodule);
            !item.has_returned
        })
    }
}
