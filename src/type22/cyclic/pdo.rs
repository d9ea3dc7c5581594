//! Process data objects: their mapping, and when each is sent or takes effect.

use std::time::Duration;

use crate::net::DropReason;
use crate::signal::{BlockId, NetworkSignals, Validity};
use crate::time::Instant;
use crate::type22::wire::{PACKET_HEAD_LEN, Transmission, Writer, marks_len};

/// The blocks of a PDO's objects, each with its length.
#[derive(Clone, Debug)]
pub struct Mapping {
    entries: Vec<(BlockId, usize)>,
    values_len: usize,
    /// The marks when all is good, if the blocks follow one another.
    marks_of_run: Option<Vec<u8>>,
}

impl Mapping {
    pub fn new(entries: Vec<(BlockId, usize)>) -> Self {
        let is_run = entries.is_sorted_by(|(a, _), (b, _)| a.0 + 1 == b.0);
        let all_good = entries.chunks(8).map(|marked| u8::MAX >> (8 - marked.len()));
        let marks_of_run = is_run.then(|| all_good.collect());
        Self { values_len: entries.iter().map(|(_, len)| len).sum(), marks_of_run, entries }
    }

    pub fn packet_len(&self) -> usize {
        PACKET_HEAD_LEN + self.body_len()
    }

    fn body_len(&self) -> usize {
        self.values_len + marks_len(self.entries.len())
    }

    fn gather(&self, signals: &NetworkSignals<'_>, body: &mut [u8]) {
        let (values, marks) = body.split_at_mut(self.values_len);
        marks.fill(0);
        let mut at = 0;
        for (n, &(block, len)) in self.entries.iter().enumerate() {
            let object = signals.outgoing(block);
            values[at..at + len].copy_from_slice(object.data);
            marks[n / 8] |= u8::from(object.validity != Validity::Bad) << (n % 8);
            at += len;
        }
    }

    fn scatter(&self, body: &[u8], signals: &mut NetworkSignals<'_>) {
        let (values, marks) = body.split_at(self.values_len);
        if self.marks_of_run.as_deref() == Some(marks)
            && self.entries.first().is_some_and(|(first, _)| signals.deliver_run(*first, values))
        {
            return;
        }
        let mut at = 0;
        for (n, &(block, len)) in self.entries.iter().enumerate() {
            if marks[n / 8] >> (n % 8) & 1 == 1 {
                signals.deliver(block, &values[at..at + len]);
            } else {
                signals.deliver_bad(block, &values[at..at + len]);
            }
            at += len;
        }
    }
}

#[derive(Clone, Debug)]
pub struct Pdo {
    pub id: u16,
    /// The position of the station at its other end, among the partners.
    pub partner: usize,
    pub transmission: Transmission,
    /// The most cycles between two transmissions.
    pub interval: u16,
    pub mapping: Mapping,
}

pub struct Producer {
    pub pdo: Pdo,
    pub frame: u8,
    /// A change is sent in this many cycles, so that it outlasts the tolerated losses.
    repeats: u16,
    repeats_left: u16,
    cycles_left: u16,
    /// What was sampled at the last tick, or sent last.
    sample: Vec<u8>,
    scratch: Vec<u8>,
}

impl Producer {
    pub fn new(pdo: Pdo, frame: u8, tolerated_losses: u16) -> Self {
        let (sample, repeats) =
            (vec![0; pdo.mapping.body_len()], tolerated_losses.saturating_add(1));
        let scratch = sample.clone();
        Self { pdo, frame, repeats, repeats_left: repeats, cycles_left: 0, sample, scratch }
    }

    /// For a partner that has just started, and knows no value yet.
    pub fn repeat(&mut self) {
        self.repeats_left = self.repeats;
    }

    pub fn tick(&mut self, signals: &NetworkSignals<'_>) {
        if self.pdo.transmission == Transmission::Synchronised {
            self.pdo.mapping.gather(signals, &mut self.sample);
        }
    }

    pub fn has_event(&mut self, signals: &NetworkSignals<'_>) -> bool {
        self.pdo.transmission == Transmission::Event && {
            self.pdo.mapping.gather(signals, &mut self.scratch);
            self.scratch != self.sample
        }
    }

    /// Called once in each cycle.
    pub fn write(&mut self, writer: &mut Writer<'_>, signals: &NetworkSignals<'_>) {
        self.cycles_left = self.cycles_left.saturating_sub(1);
        if self.write_event(writer, signals) {
            return;
        }
        if self.repeats_left > 0 || self.cycles_left == 0 {
            self.repeats_left = self.repeats_left.saturating_sub(1);
            self.append(writer, signals);
        }
    }

    /// Returns whether there was one.
    pub fn write_event(&mut self, writer: &mut Writer<'_>, signals: &NetworkSignals<'_>) -> bool {
        let changed = self.has_event(signals);
        if changed {
            std::mem::swap(&mut self.sample, &mut self.scratch);
            self.repeat();
            self.append(writer, signals);
        }
        changed
    }

    fn append(&mut self, writer: &mut Writer<'_>, signals: &NetworkSignals<'_>) {
        self.cycles_left = self.pdo.interval;
        let Some(body) = writer.pdo(self.pdo.id, self.sample.len()) else { return };
        match self.pdo.transmission {
            Transmission::Cyclic => self.pdo.mapping.gather(signals, body),
            _ => body.copy_from_slice(&self.sample),
        }
    }
}

pub struct Consumer {
    pub pdo: Pdo,
    timeout: Duration,
    /// `NEVER` while nothing arrives.
    pub deadline: Instant,
    newest: Option<u32>,
    refused: Option<u32>,
    /// Waits for the next tick.
    latched: Vec<u8>,
    is_latched: bool,
}

impl Consumer {
    pub fn new(pdo: Pdo, timeout: Duration) -> Self {
        let (latched, deadline) = (vec![0; pdo.mapping.body_len()], Instant::NEVER);
        Self { pdo, timeout, deadline, newest: None, refused: None, latched, is_latched: false }
    }

    pub fn is_fed(&self) -> bool {
        self.deadline != Instant::NEVER
    }

    pub fn take(
        &mut self,
        sequence: u32,
        body: &[u8],
        now: Instant,
        signals: &mut NetworkSignals<'_>,
    ) -> Result<(), DropReason> {
        if body.len() != self.latched.len() {
            return Err(DropReason::WrongLayout);
        }
        match self.newest.map(|newest| sequence.wrapping_sub(newest) as i32) {
            // After a loss, several devices each turn a copy of the frame round.
            Some(0) => return Ok(()),
            // Two in a row show that the newest was the odd one out.
            Some(..0) if self.refused.replace(sequence) != Some(sequence.wrapping_sub(1)) => {
                return Err(DropReason::Stale);
            }
            _ => (self.newest, self.refused) = (Some(sequence), None),
        }
        self.deadline = now + self.timeout;
        if self.pdo.transmission == Transmission::Synchronised {
            self.latched.copy_from_slice(body);
            self.is_latched = true;
        } else {
            self.pdo.mapping.scatter(body, signals);
        }
        Ok(())
    }

    pub fn tick(&mut self, signals: &mut NetworkSignals<'_>) {
        if std::mem::take(&mut self.is_latched) {
            self.pdo.mapping.scatter(&self.latched, signals);
        }
    }

    pub fn spoil(&mut self, signals: &mut NetworkSignals<'_>) {
        (self.deadline, self.newest, self.is_latched) = (Instant::NEVER, None, false);
        self.pdo.mapping.entries.iter().for_each(|(block, _)| signals.spoil(*block));
    }
}
