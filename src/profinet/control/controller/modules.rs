//! The submodules of a connected device that are not as they were configured (5.2.4.68, 5.2.4.69).

use std::collections::BTreeMap;

use super::status::some_of;
use super::{Place, Project};
use crate::profinet::catalog::Submodule;
use crate::profinet::cyclic::Withheld;
use crate::profinet::wire::codec::{Reader, Truncated};
use crate::profinet::wire::connect_response::{
    ModuleDifference, SubmoduleDifference, module_state,
};

/// Why a submodule exchanges no data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lack {
    NoModule,
    WrongModule(u32),
    NoSubmodule,
    WrongSubmodule(u32),
    /// Another controller or a tool has it.
    Locked,
    /// It has just been plugged.
    Starting,
    RefusedRecord(u16),
}

#[derive(Default)]
pub struct Modules {
    lacks: BTreeMap<Place, Lack>,
}

impl Modules {
    pub fn is_empty(&self) -> bool {
        self.lacks.is_empty()
    }

    pub fn lack(&self, place: Place) -> Option<Lack> {
        self.lacks.get(&place).copied()
    }

    /// What is not configured does not count.
    pub fn set(&mut self, place: Place, lack: Option<Lack>, device: &Project) {
        let configured = device.catalog.module(place.slot).iter().map(Place::of);
        for place in configured.filter(|each| place.holds(*each)) {
            match lack {
                Some(lack) => self.lacks.insert(place, lack),
                None => self.lacks.remove(&place),
            };
        }
    }

    /// A substitute that the device accepts is no lack, and neither is a diagnosis.
    pub fn note(&mut self, differences: &[ModuleDifference], device: &Project) {
        for &ModuleDifference { slot, ident, state, ref submodules } in differences {
            let whole = Place { slot, subslot: 0 };
            match state {
                module_state::ABSENT => self.set(whole, Some(Lack::NoModule), device),
                module_state::WRONG => self.set(whole, Some(Lack::WrongModule(ident)), device),
                _ => {
                    for submodule in submodules {
                        let place = Place { slot, subslot: submodule.subslot };
                        if let Some(lack) = lack_of(submodule) {
                            self.set(place, Some(lack.of_module(ident, place, device)), device);
                        }
                    }
                }
            }
        }
    }

    pub fn withheld(&self, device: &Project) -> Withheld {
        self.lacks.keys().filter_map(|it| device.catalog.index(it.slot, it.subslot)).collect()
    }

    pub fn slots(&self) -> Vec<u16> {
        let mut slots: Vec<u16> = self.lacks.keys().map(|place| place.slot).collect();
        slots.dedup();
        slots
    }

    /// Each with what was found and what is expected. A module is named once.
    pub fn in_words(&self, device: &Project) -> impl Iterator<Item = String> {
        let mut named = None;
        self.lacks.iter().filter_map(move |(place, lack)| {
            let is_of_module = matches!(lack, Lack::NoModule | Lack::WrongModule(_));
            let is_new = !is_of_module || named.replace(place.slot) != Some(place.slot);
            Some(lack.in_words(device.submodule(*place).filter(|_| is_new)?, device))
        })
    }
}

impl Lack {
    /// Devices call a foreign module a substitute whose submodules are all wrong (Table 450).
    pub fn of_module(self, ident: u32, place: Place, device: &Project) -> Self {
        match (self, device.submodule(place)) {
            (Self::WrongSubmodule(_), Some(expected)) if expected.module_ident != ident => {
                Self::WrongModule(ident)
            }
            _ => self,
        }
    }

    fn in_words(self, expected: &Submodule, device: &Project) -> String {
        let (place, slot, ident) = (Place::of(expected), expected.slot, expected.ident);
        let module = || device.module_in_words(expected.module_ident, Some(slot));
        match self {
            Self::NoModule => format!("slot {slot} is empty, but {} is expected", module()),
            Self::WrongModule(found) => {
                let found = device.module_in_words(found, None);
                format!("slot {slot} has {found}, but {} is expected", module())
            }
            Self::NoSubmodule => {
                format!("{place} has no submodule, but submodule {ident:#010x} is expected")
            }
            Self::WrongSubmodule(found) if found == ident => {
                let [inputs, outputs] =
                    [expected.input, expected.output].map(|it| it.map_or(0, |extent| extent.len));
                format!(
                    "{place} has submodule {ident:#010x}, but not with the expected {inputs} octets of inputs and {outputs} of outputs"
                )
            }
            Self::WrongSubmodule(found) => {
                format!("{place} has submodule {found:#010x}, but {ident:#010x} is expected")
            }
            Self::Locked => format!("{place} belongs to another controller or to a tool"),
            Self::Starting => format!("{place} has been plugged, and is not ready yet"),
            Self::RefusedRecord(index) => {
                format!("{place} has been plugged, but refused its record {index}")
            }
        }
    }
}

/// What a record of the real identification lists (5.2.3.4).
pub fn found_in_words(record: &[u8], device: &Project) -> Result<String, Truncated> {
    let module = |body: &mut Reader<'_>| {
        let (slot, ident) = (body.u16()?, body.u32()?);
        let submodules = body.list(|body| body.u16().and_then(|_subslot| body.u32()))?;
        let first = submodules.first().map(|first| format!(" (submodule {first:#010x})"));
        let module = device.module_in_words(ident, None);
        Ok(format!("{module}{} in slot {slot}", first.unwrap_or_default()))
    };
    let mut block = Reader::new(record).block()?;
    let modules = match block.version {
        [_, 0] => block.body.list(module)?,
        _ => block.body.list(|body| body.u32().and_then(|_api| body.list(module)))?.concat(),
    };
    Ok(some_of(modules.into_iter(), ", "))
}

fn lack_of(&SubmoduleDifference { ident, state, .. }: &SubmoduleDifference) -> Option<Lack> {
    let (is_new_format, identity, owner) = (state >> 15 == 1, state >> 11 & 0xF, state >> 7 & 0xF);
    match (is_new_format, state, identity, owner) {
        (false, 0, ..) | (true, _, 3, _) => Some(Lack::NoSubmodule),
        (false, 1, ..) | (true, _, 2, _) => Some(Lack::WrongSubmodule(ident)),
        (false, 2, ..) | (true, _, _, 2..=4) => Some(Lack::Locked),
        _ => None,
    }
}
