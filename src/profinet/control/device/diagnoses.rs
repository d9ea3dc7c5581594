//! The faults of other networks, and the device's own, as channel diagnoses; and what a controller
//! has heard of them.

use std::collections::{BTreeMap, BTreeSet};

use super::claims::Claims;
use crate::profinet::catalog::{Catalog, Submodule};
use crate::profinet::control::alarms::AlarmChannel;
use crate::profinet::layout::CONTROLLER;
use crate::profinet::state::State;
use crate::profinet::wire::alarm::Priority;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::diagnosis::{self, ChannelDiagnosis, Specifier, WHOLE_SUBMODULE};
use crate::role::ControlContext;
use crate::service::{Fault, Notice};

/// The catalog's first.
const ACCESS_POINT: usize = 0;

/// What a controller tells one diagnosis from another by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    submodule: usize,
    channel: u16,
    error_type: u16,
    extended_type: u16,
}

impl Key {
    fn entry(self, specifier: Specifier, value: u32) -> ChannelDiagnosis {
        let Self { channel, error_type, extended_type, .. } = self;
        ChannelDiagnosis { channel, specifier, error_type, extended_type, value }
    }
}

#[derive(Default)]
pub struct Diagnoses {
    /// The faults behind each: their values, networks and peers. The lowest value is shown.
    present: BTreeMap<Key, BTreeSet<(u32, usize, String)>>,
    /// Those that the device finds itself.
    mismatches: BTreeSet<Key>,
    /// A module whose peer is lost counts as pulled.
    pulls: bool,
    changes: u64,
    /// What other networks have been told of the controller.
    controller_fault: Option<Fault>,
}

impl Diagnoses {
    pub fn new(pulls: bool) -> Self {
        Self { pulls, ..Self::default() }
    }

    /// Each is a submodule's index, with an error type and its extended type.
    pub fn set_mismatches(&mut self, mismatches: Vec<(usize, (u16, u16))>) {
        let key = |(submodule, (error_type, extended_type))| Key {
            submodule,
            channel: WHOLE_SUBMODULE,
            error_type,
            extended_type,
        };
        let before =
            std::mem::replace(&mut self.mismatches, mismatches.into_iter().map(key).collect());
        self.changes += u64::from(before != self.mismatches);
    }

    pub fn is_pulled(&self, submodule: usize) -> bool {
        let (error_type, extended_type) = (diagnosis::error_type::LOST, diagnosis::EXTENDED_TYPE);
        let lost = Key { submodule, channel: WHOLE_SUBMODULE, error_type, extended_type };
        self.pulls && submodule != ACCESS_POINT && self.present.contains_key(&lost)
    }

    /// The submodules of all diagnoses.
    pub fn faulty(&self) -> impl Iterator<Item = usize> {
        self.shown().map(|(key, _)| key.submodule)
    }

    /// A peer without a slot shows on the access point, with its first record as the channel.
    pub fn note(&mut self, notice: Notice<'_>, catalog: &Catalog) {
        let carries = |(_, submodule): &(usize, &Submodule)| {
            notice.blocks.iter().any(|block| submodule.carries(*block))
        };
        let slots = catalog.submodules().iter().enumerate().filter(carries);
        let mut places: Vec<_> = slots.map(|(submodule, _)| (submodule, WHOLE_SUBMODULE)).collect();
        if places.is_empty() {
            places.push((ACCESS_POINT, notice.offer.map_or(WHOLE_SUBMODULE, |offer| offer.index)));
        }
        let (error_type, value) = diagnosis::encode(notice.diagnosis.fault);
        let cause = (value, notice.network, notice.diagnosis.peer.clone());
        for (submodule, channel) in places {
            let key =
                Key { submodule, channel, error_type, extended_type: diagnosis::EXTENDED_TYPE };
            let causes = self.present.entry(key).or_default();
            if notice.present {
                causes.insert(cause.clone());
            } else {
                causes.remove(&cause);
            }
            if causes.is_empty() {
                self.present.remove(&key);
            }
        }
        self.changes += 1;
    }

    pub fn report_controller(&mut self, state: State, cx: &mut ControlContext<'_>) {
        let fault = match state {
            State::Running => None,
            State::Stopped => Some(Fault::Stopped),
            _ => Some(Fault::Lost),
        };
        let before = std::mem::replace(&mut self.controller_fault, fault);
        if before != fault {
            before.inspect(|gone| cx.clear(CONTROLLER, *gone));
            fault.inspect(|new| cx.raise(CONTROLLER, *new));
        }
    }

    fn shown(&self) -> impl Iterator<Item = (Key, u32)> {
        let foreign =
            self.present.iter().filter_map(|(key, causes)| Some((*key, causes.first()?.0)));
        let all = foreign.chain(self.mismatches.iter().map(|key| (*key, 0)));
        all.filter(|(key, _)| !self.is_pulled(key.submodule))
    }

    /// A diagnosis record of the submodules that `wanted` picks by their index.
    pub fn write<'w>(
        &self,
        record: &'w mut Writer,
        catalog: &Catalog,
        wanted: impl Fn(usize) -> bool,
    ) -> &'w mut Writer {
        let mut shown: Vec<_> = self.shown().filter(|(key, _)| wanted(key.submodule)).collect();
        shown.sort_unstable();
        shown.chunk_by(|one, next| one.0.submodule == next.0.submodule).fold(
            record,
            |record, all| {
                let Submodule { api, slot, subslot, .. } = catalog.submodules()[all[0].0.submodule];
                let entries = all.iter().map(|(key, value)| key.entry(Specifier::Appears, *value));
                diagnosis::write_block(record, (api, slot, subslot), &entries.collect::<Vec<_>>())
            },
        )
    }
}

/// Brings one controller's knowledge up to date, an alarm at a time. It keeps no queue: a fault
/// that comes and goes while the controller is busy with other alarms is never sent.
#[derive(Default)]
pub struct Reporter {
    /// `None` where it may have read the diagnosis, but has had no alarm.
    told: BTreeMap<Key, Option<u32>>,
    /// The counts of changes, to diagnoses and to claims, up to which it has been told everything.
    current_to: (u64, u64),
}

impl Reporter {
    /// ApplicationReady has named the faulty submodules.
    pub fn note_announced(&mut self, diagnoses: &Diagnoses, claims: &Claims) {
        let named = diagnoses.shown().filter(|(key, _)| claims.owns(key.submodule));
        self.told = named.map(|(key, _)| (key, None)).collect();
    }

    pub fn report(
        &mut self,
        diagnoses: &Diagnoses,
        claims: &Claims,
        catalog: &Catalog,
        alarms: &mut AlarmChannel,
    ) {
        let changes = (diagnoses.changes, claims.changes);
        if self.current_to == changes {
            return;
        }
        // A controller forgets the diagnoses of a submodule that it loses.
        self.told.retain(|key, _| claims.owns(key.submodule));
        if !alarms.is_free(Priority::Low) {
            return;
        }
        // What appears goes first, so that a submodule never seems sound between two faults.
        let is_news = |(key, value): &(Key, u32)| {
            claims.owns(key.submodule) && self.told.get(key) != Some(&Some(*value))
        };
        let is_gone =
            |key: &Key| !diagnoses.present.contains_key(key) && !diagnoses.mismatches.contains(key);
        let gone = || self.told.keys().copied().find(is_gone);
        let (key, entry) = if let Some((key, value)) = diagnoses.shown().find(is_news) {
            self.told.insert(key, Some(value));
            (key, key.entry(Specifier::Appears, value))
        } else if let Some(key) = gone() {
            let value = self.told.remove(&key).flatten().unwrap_or(0);
            let is_beside = |it: &Key| (it.submodule, it.channel) == (key.submodule, key.channel);
            let specifier = match self.told.keys().any(is_beside) {
                true => Specifier::OthersRemain,
                false => Specifier::Disappears,
            };
            (key, key.entry(specifier, value))
        } else {
            self.current_to = changes;
            return;
        };
        let mut states = if self.told.is_empty() { 0 } else { diagnosis::RELATION_IS_FAULTY };
        if self.told.keys().any(|it| it.submodule == key.submodule) {
            states |= diagnosis::SUBMODULE_IS_FAULTY;
        }
        let source = &catalog.submodules()[key.submodule];
        alarms.notify_with(Priority::Low, entry.alarm_type(), source, states, (Some(entry), None));
    }
}
