//! A controlled node's watch over the cycle. Each method gives the error that ends it, if any.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::link::{Loss, Setup, Shown};
use crate::powerlink::cyclic::threshold::LossCounter;
use crate::powerlink::wire::ErrorCode;
use crate::time::{Instant, nanos};

pub struct Supervision {
    shown: Arc<Shown>,
    counters: [LossCounter; Loss::KINDS],
    pub soc_deadline: Instant,
    /// When the last SoC came, unless it was out of step.
    last_soc: Option<Instant>,
    awaits_soa: bool,
    awaits_preq: bool,
    /// The cycles from one PReq to the next. `None` until the first: the node may be async-only.
    preq_interval: Option<u32>,
    cycles_without_preq: u32,
}

impl Supervision {
    pub fn new(shown: Arc<Shown>, thresholds: [u32; Loss::KINDS]) -> Self {
        Self {
            shown,
            counters: thresholds.map(LossCounter::new),
            soc_deadline: Instant::NEVER,
            last_soc: None,
            awaits_soa: false,
            awaits_preq: false,
            preq_interval: None,
            cycles_without_preq: 0,
        }
    }

    pub fn pause(&mut self) {
        (self.soc_deadline, self.awaits_soa, self.awaits_preq) = (Instant::NEVER, false, false);
        (self.preq_interval, self.cycles_without_preq) = (None, 0);
        self.last_soc = None;
        self.counters.iter_mut().for_each(LossCounter::clear);
    }

    fn count_loss(&mut self, loss: Loss, code: ErrorCode) -> Option<ErrorCode> {
        let (counter, [total, level]) =
            (&mut self.counters[loss as usize], &self.shown.losses[loss as usize]);
        let is_too_many = counter.count_loss();
        total.fetch_add(1, Relaxed);
        level.store(counter.count(), Relaxed);
        is_too_many.then_some(code)
    }

    #[inline]
    fn count_arrival(&mut self, loss: Loss) {
        let counter = &mut self.counters[loss as usize];
        counter.count_clean_cycle();
        self.shown.losses[loss as usize][1].store(counter.count(), Relaxed);
    }

    pub fn on_soc(&mut self, setup: &Setup, is_polled: bool, now: Instant) -> Option<ErrorCode> {
        self.count_arrival(Loss::Soc);
        if !setup.cycle.is_zero() {
            self.soc_deadline = now + setup.cycle + setup.soc_tolerance;
        }
        let lacked_soa = std::mem::replace(&mut self.awaits_soa, true);
        let error = lacked_soa.then(|| self.count_loss(Loss::Soa, ErrorCode::LOSS_OF_SOA));
        let error = self.end_isochronous_phase().or(error.flatten());
        self.awaits_preq = is_polled;
        error.or(self.judge_jitter(setup, now))
    }

    /// A lost SoC leaves the next in step. One that is out of step is no measure for the next, or
    /// it would count twice.
    fn judge_jitter(&mut self, setup: &Setup, now: Instant) -> Option<ErrorCode> {
        if setup.jitter_range.is_zero() {
            return None;
        }
        let cycle = nanos(setup.cycle);
        let late = nanos(now - self.last_soc.replace(now)?).checked_rem(cycle)?;
        if late.min(cycle - late) <= nanos(setup.jitter_range) {
            self.count_arrival(Loss::Jitter);
            return None;
        }
        self.last_soc = None;
        self.count_loss(Loss::Jitter, ErrorCode::SOC_JITTER)
    }

    #[inline]
    pub fn on_preq(&mut self, interval: u32) {
        (self.awaits_preq, self.preq_interval, self.cycles_without_preq) =
            (false, Some(interval), 0);
        self.count_arrival(Loss::Preq);
    }

    pub fn on_soa(&mut self) -> Option<ErrorCode> {
        if std::mem::take(&mut self.awaits_soa) {
            self.count_arrival(Loss::Soa);
        }
        self.end_isochronous_phase()
    }

    fn end_isochronous_phase(&mut self) -> Option<ErrorCode> {
        let lacked_preq = std::mem::take(&mut self.awaits_preq);
        let interval = self.preq_interval.filter(|_| lacked_preq)?;
        self.cycles_without_preq = (self.cycles_without_preq + 1) % interval;
        if self.cycles_without_preq != 0 {
            return None;
        }
        self.count_loss(Loss::Preq, ErrorCode::LOSS_OF_PREQ)
    }

    /// A stall of our own counts as one loss, however long it was.
    pub fn keep_time(&mut self, setup: &Setup, now: Instant) -> Option<ErrorCode> {
        if self.soc_deadline > now {
            return None;
        }
        let next = self.soc_deadline + setup.cycle;
        self.soc_deadline = if next > now { next } else { now + setup.cycle };
        self.count_loss(Loss::Soc, ErrorCode::LOSS_OF_SOC)
    }
}
