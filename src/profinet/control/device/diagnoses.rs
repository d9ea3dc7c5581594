//! The faults of other networks as channel diagnoses, and what the controller has heard of them.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::relation::Relation;
use crate::profinet::catalog::{Catalog, Submodule};
use crate::profinet::control::alarms::AlarmChannel;
use crate::profinet::layout::CONTROLLER;
use crate::profinet::state::State;
use crate::profinet::wire::alarm::Priority;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::connect_response::{
    ModuleDifference, SubmoduleDifference, module_state,
};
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
}

impl Key {
    fn entry(self, specifier: Specifier, value: u32) -> ChannelDiagnosis {
        ChannelDiagnosis { channel: self.channel, specifier, error_type: self.error_type, value }
    }
}

#[derive(Default)]
pub struct Diagnoses {
    /// The faults behind each: their values, networks and peers. The lowest value is shown.
    present: BTreeMap<Key, BTreeSet<(u32, usize, String)>>,
    changes: u64,
    /// What other networks have been told of the controller.
    controller_fault: Option<Fault>,
}

impl Diagnoses {
    /// A peer without a slot shows on the access point, with its first record as the channel.
    pub fn note(&mut self, notice: Notice<'_>, catalog: &Catalog) {
        let carries = |(_, submodule): &(usize, &Submodule)| {
            submodule.input.or(submodule.output).is_some_and(|it| notice.blocks.contains(&it.block))
        };
        let slots = catalog.submodules().iter().enumerate().filter(carries);
        let mut places: Vec<_> = slots.map(|(submodule, _)| (submodule, WHOLE_SUBMODULE)).collect();
        if places.is_empty() {
            places.push((ACCESS_POINT, notice.offer.map_or(WHOLE_SUBMODULE, |offer| offer.index)));
        }
        let (error_type, value) = diagnosis::encode(notice.diagnosis.fault);
        let cause = (value, notice.network, notice.diagnosis.peer.clone());
        for (submodule, channel) in places {
            let key = Key { submodule, channel, error_type };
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
        self.present.iter().filter_map(|(key, causes)| Some((*key, causes.first()?.0)))
    }

    /// A diagnosis record of the submodules that `wanted` picks by their index.
    pub fn write<'w>(
        &self,
        record: &'w mut Writer,
        catalog: &Catalog,
        wanted: impl Fn(usize) -> bool,
    ) -> &'w mut Writer {
        let shown: Vec<_> = self.shown().filter(|(key, _)| wanted(key.submodule)).collect();
        shown.chunk_by(|one, next| one.0.submodule == next.0.submodule).fold(
            record,
            |record, all| {
                let Submodule { slot, subslot, .. } = catalog.submodules()[all[0].0.submodule];
                let entries = all.iter().map(|(key, value)| key.entry(Specifier::Appears, *value));
                diagnosis::write_block(record, (slot, subslot), &entries.collect::<Vec<_>>())
            },
        )
    }

    /// The relation's module differences, with its submodules that have a diagnosis among them.
    pub fn differences(&self, relation: &Relation, catalog: &Catalog) -> Vec<ModuleDifference> {
        let mut differences = relation.response.differences.clone();
        let faulty = self.present.keys().map(|key| key.submodule);
        for index in faulty.filter(|index| relation.reporter.owns(*index)).collect::<BTreeSet<_>>()
        {
            let Submodule { slot, subslot, module_ident, ident, .. } = catalog.submodules()[index];
            let position = differences.iter().position(|module| module.slot == slot);
            let position = position.unwrap_or_else(|| {
                let (state, submodules) = (module_state::PROPER, Vec::new());
                differences.push(ModuleDifference { slot, ident: module_ident, state, submodules });
                differences.len() - 1
            });
            let state = diagnosis::STATE_HAS_DIAGNOSIS;
            differences[position].submodules.push(SubmoduleDifference { subslot, ident, state });
        }
        differences
    }
}

/// Brings one controller's knowledge up to date, an alarm at a time. It keeps no queue: a fault
/// that comes and goes while the controller is busy with other alarms is never sent.
#[derive(Default)]
pub struct Reporter {
    /// The submodules that the controller expects as they are, by their index in the catalog.
    owned: HashSet<usize>,
    /// `None` where it may have read the diagnosis, but has had no alarm.
    told: BTreeMap<Key, Option<u32>>,
    /// The count of changes up to which it has been told everything.
    current_to: u64,
}

impl Reporter {
    pub fn new(owned: impl IntoIterator<Item = usize>) -> Self {
        Self { owned: owned.into_iter().collect(), ..Self::default() }
    }

    pub fn owns(&self, submodule: usize) -> bool {
        self.owned.contains(&submodule)
    }

    pub fn has_problem(&self, diagnoses: &Diagnoses) -> bool {
        diagnoses.present.keys().any(|key| self.owns(key.submodule))
    }

    /// ApplicationReady has named the faulty submodules.
    pub fn note_announced(&mut self, diagnoses: &Diagnoses) {
        let named = diagnoses.present.keys().filter(|key| self.owned.contains(&key.submodule));
        self.told = named.map(|key| (*key, None)).collect();
    }

    pub fn report(&mut self, diagnoses: &Diagnoses, catalog: &Catalog, alarms: &mut AlarmChannel) {
        if self.current_to == diagnoses.changes || !alarms.is_free(Priority::Low) {
            return;
        }
        // What appears goes first, so that a submodule never seems sound between two faults.
        let is_news = |(key, value): &(Key, u32)| {
            self.owns(key.submodule) && self.told.get(key) != Some(&Some(*value))
        };
        let gone = || self.told.keys().copied().find(|key| !diagnoses.present.contains_key(key));
        let (key, kind, entry) = if let Some((key, value)) = diagnoses.shown().find(is_news) {
            self.told.insert(key, Some(value));
            (key, diagnosis::APPEARS_ALARM, key.entry(Specifier::Appears, value))
        } else if let Some(key) = gone() {
            let value = self.told.remove(&key).flatten().unwrap_or(0);
            let is_beside = |it: &Key| (it.submodule, it.channel) == (key.submodule, key.channel);
            let specifier = match self.told.keys().any(is_beside) {
                true => Specifier::OthersRemain,
                false => Specifier::Disappears,
            };
            (key, diagnosis::DISAPPEARS_ALARM, key.entry(specifier, value))
        } else {
            self.current_to = diagnoses.changes;
            return;
        };
        let mut states = if self.told.is_empty() { 0 } else { diagnosis::RELATION_IS_FAULTY };
        if self.told.keys().any(|it| it.submodule == key.submodule) {
            states |= diagnosis::SUBMODULE_IS_FAULTY;
        }
        let source = &catalog.submodules()[key.submodule];
        alarms.notify_with(Priority::Low, kind, source, states, Some(entry));
    }
}
