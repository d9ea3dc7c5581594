//! A controlled node's side of PRes chaining (4.3.1, 4.4.6).

use std::time::Duration;

use crate::powerlink::wire::{SyncRequest, SyncResponse, sync_flag};
use crate::time::{Instant, nanos};

pub struct Chaining {
    pub is_on: bool,
    /// From the managing node's PRes to ours.
    delay: Option<Duration>,
    fallback: Duration,
    /// When it ends by itself, unless an SoC comes.
    pub ends: Instant,
    pub pres_due: Instant,
    /// The last sync request to another node.
    overheard: Option<(u8, Instant)>,
    /// The last other node that answered one, and how long that took.
    measured: (u8, Duration),
}

impl Chaining {
    pub const OFF: Self = Self {
        is_on: false,
        delay: None,
        fallback: Duration::ZERO,
        ends: Instant::NEVER,
        pres_due: Instant::NEVER,
        overheard: None,
        measured: (0, Duration::ZERO),
    };

    pub fn on_request(&mut self, request: &SyncRequest, latency_nanos: u32) -> SyncResponse {
        use sync_flag::*;
        if request.has(PRES_TIME_VALID) {
            self.delay = Some(Duration::from_nanos(request.pres_nanos[0].get().into()));
        }
        if request.has(FALLBACK_VALID) {
            self.fallback = Duration::from_nanos(request.fallback_nanos.get().into());
        }
        self.is_on = request.has(CHAINING) || (self.is_on && !request.has(END_CHAINING));
        let word = |time| u32::try_from(nanos(time)).unwrap_or(u32::MAX).into();
        let bit = |condition, bit| if condition { bit } else { 0 };
        SyncResponse {
            status: (bit(self.is_on, CHAINING) | bit(self.delay.is_some(), PRES_TIME_VALID)).into(),
            latency_nanos: latency_nanos.into(),
            node: u32::from(self.measured.0).into(),
            delay_nanos: word(self.measured.1),
            pres_nanos: [word(self.delay.unwrap_or_default()), 0.into()],
            ..SyncResponse::default()
        }
    }

    pub fn overhear_request(&mut self, target: u8, now: Instant) {
        self.overheard = Some((target, now));
    }

    pub fn overhear_response(&mut self, source: u8, now: Instant) {
        if let Some((_, asked)) = self.overheard.take_if(|(target, _)| *target == source) {
            self.measured = (source, now - asked);
        }
    }

    /// Only in PRE_OPERATIONAL_2 does nothing else watch the cycle.
    pub fn on_soc(&mut self, may_fall_back: bool, now: Instant) {
        let is_watched = self.is_on && may_fall_back && !self.fallback.is_zero();
        self.ends = if is_watched { now + self.fallback } else { Instant::NEVER };
    }

    pub fn on_managing_pres(&mut self, now: Instant) {
        self.pres_due = now + self.delay.unwrap_or_default();
    }

    /// Returns whether the PRes is due.
    pub fn keep_time(&mut self, now: Instant) -> bool {
        if self.ends <= now {
            *self = Self::OFF;
        }
        let is_due = self.pres_due <= now;
        if is_due {
            self.pres_due = Instant::NEVER;
        }
        is_due
    }
}
