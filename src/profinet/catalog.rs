//! The submodules that a device really has, and how they differ from those a controller expects.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::layout::{Layout, Room};
use super::wire::connect::{ConnectRequest, ExpectedModule, ExpectedSubmodule, INPUT, OUTPUT};
use super::wire::connect_response::{
    ModuleDifference, SubmoduleDifference, module_state, submodule_state,
};
use crate::signal::{BlockId, Direction};

pub const ACCESS_POINT_SLOT: u16 = 0;
pub const ACCESS_POINT_IDENT: u32 = 1;
/// The subslot and ident number of a module's only submodule, and of the access point's first.
pub const MAIN: (u16, u32) = (1, 1);
pub const INTERFACE: (u16, u32) = (0x8000, 0x8000);

/// The same for a port, counted from 0.
pub const fn port(index: usize) -> (u16, u32) {
    (0x8001 + index as u16, 0x8001 + index as u32)
}

/// A submodule's data in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub block: BlockId,
    pub len: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Submodule {
    /// Zero unless it belongs to a profile.
    pub api: u32,
    pub slot: u16,
    pub subslot: u16,
    pub module_ident: u32,
    pub ident: u32,
    pub input: Option<Extent>,
    pub output: Option<Extent>,
}

impl Submodule {
    pub fn has_data(&self) -> bool {
        self.input.or(self.output).is_some()
    }

    pub fn carries(&self, block: BlockId) -> bool {
        [self.input, self.output].iter().flatten().any(|extent| extent.block == block)
    }

    pub fn extent(&self, direction: u16) -> Option<Extent> {
        if direction == INPUT { self.input } else { self.output }
    }

    /// As in a data description: a submodule without data counts as an input of no length.
    pub fn len(&self, direction: u16) -> Option<usize> {
        let empty = (direction == INPUT && self.output.is_none()).then_some(0);
        self.extent(direction).map(|extent| extent.len).or(empty)
    }

    fn is(&self, expected: &ExpectedSubmodule) -> bool {
        self.ident == expected.ident
            && [INPUT, OUTPUT].iter().all(|&way| self.len(way) == expected.len(way))
    }
}

/// In the order of slot and subslot, which no two APIs share.
#[derive(Clone, Debug, Default)]
pub struct Catalog(Vec<Submodule>);

impl Catalog {
    pub fn new(ordered: Vec<Submodule>) -> Self {
        Self(ordered)
    }

    /// What the user has declared in the access point replaces or joins what it has anyway.
    pub fn of(layout: &Layout, ports: usize) -> Self {
        let declared = layout.declared().iter().map(|(at, it)| (*at, (it.module_ident, it.ident)));
        let own = declared.clone().next().filter(|((slot, _), _)| *slot == ACCESS_POINT_SLOT);
        let module_ident = own.map_or(ACCESS_POINT_IDENT, |(_, (ident, _))| ident);
        let access_point = [MAIN, INTERFACE].into_iter().chain((0..ports).map(port));
        let access_point = access_point
            .map(|(subslot, ident)| ((ACCESS_POINT_SLOT, subslot), (module_ident, ident)));
        let routed = layout.modules().filter(|module| matches!(module.room, Room::For(_)));
        let routed = routed.map(|module| ((module.slot, module.subslot), (module.ident(), MAIN.1)));
        let mut all = BTreeMap::new();
        all.extend(access_point.chain(declared).chain(routed));
        let submodule = |((slot, subslot), (module_ident, ident))| {
            let [input, output] = [Direction::Outgoing, Direction::Incoming].map(|direction| {
                let module = layout.module(slot, subslot, direction)?;
                Some(Extent { block: module.block, len: module.len() })
            });
            let api = layout.declared().get(&(slot, subslot)).map_or(0, |it| it.api);
            Submodule { api, slot, subslot, module_ident, ident, input, output }
        };
        Self(all.into_iter().map(submodule).collect())
    }

    pub fn apis(&self) -> BTreeSet<u32> {
        self.0.iter().map(|submodule| submodule.api).collect()
    }

    /// The IOPS and IOCS in a frame of either direction.
    pub fn status_len(&self) -> usize {
        self.0.iter().flat_map(|it| [it.len(INPUT), it.len(OUTPUT)]).flatten().count()
    }

    /// For a controller, in which other devices have blocks as well.
    pub fn with_blocks(&self, moved: impl Fn(BlockId) -> BlockId) -> Self {
        let mut catalog = self.clone();
        let extents = catalog.0.iter_mut().flat_map(|it| [&mut it.input, &mut it.output]);
        extents.flatten().for_each(|extent| extent.block = moved(extent.block));
        catalog
    }

    pub fn submodules(&self) -> &[Submodule] {
        &self.0
    }

    pub fn module(&self, slot: u16) -> &[Submodule] {
        let start = self.0.partition_point(|submodule| submodule.slot < slot);
        &self.0[start..self.0.partition_point(|submodule| submodule.slot <= slot)]
    }

    pub fn index(&self, slot: u16, subslot: u16) -> Option<usize> {
        self.0
            .binary_search_by_key(&(slot, subslot), |submodule| (submodule.slot, submodule.subslot))
            .ok()
    }

    pub fn differences(&self, expected: &[ExpectedModule]) -> Vec<ModuleDifference> {
        expected.iter().filter_map(|module| self.difference(module)).collect()
    }

    fn difference(&self, expected: &ExpectedModule) -> Option<ModuleDifference> {
        let (slot, real) = (expected.slot, self.module(expected.slot));
        let Some(ident) = real.first().map(|submodule| submodule.module_ident) else {
            return Some(ModuleDifference {
                slot,
                ident: 0,
                state: module_state::ABSENT,
                submodules: Vec::new(),
            });
        };
        let (proper, api) = (ident == expected.ident, expected.api);
        let difference = |expected: &ExpectedSubmodule| {
            let (ident, state) =
                match real.iter().find(|it| (it.api, it.subslot) == (api, expected.subslot)) {
                    Some(real) if proper && real.is(expected) => return None,
                    Some(real) => (real.ident, submodule_state::WRONG),
                    None => (0, submodule_state::ABSENT),
                };
            Some(SubmoduleDifference { subslot: expected.subslot, ident, state })
        };
        let submodules: Vec<_> = expected.submodules.iter().filter_map(difference).collect();
        let state = if proper { module_state::PROPER } else { module_state::WRONG };
        (!submodules.is_empty()).then_some(ModuleDifference { slot, ident, state, submodules })
    }

    /// The indices of the submodules that take part in the frames and do not differ, by slot and subslot.
    pub fn agreed(
        &self,
        request: &ConnectRequest,
        differences: &[ModuleDifference],
    ) -> HashMap<(u16, u16), usize> {
        self.matching(request, differences, ExpectedSubmodule::has_ioxs)
    }

    /// The same for those expected submodules that `wanted` picks.
    pub fn matching(
        &self,
        request: &ConnectRequest,
        differences: &[ModuleDifference],
        wanted: fn(&ExpectedSubmodule) -> bool,
    ) -> HashMap<(u16, u16), usize> {
        let expected = request.modules.iter().flat_map(|module| {
            let picked = module.submodules.iter().filter(|submodule| wanted(submodule));
            picked.map(|submodule| (module.slot, submodule.subslot))
        });
        let mut agreed: HashMap<_, _> =
            expected.filter_map(|place| Some((place, self.index(place.0, place.1)?))).collect();
        for module in differences {
            let differs = |subslot| {
                module.state != module_state::PROPER
                    || module.submodules.iter().any(|each| each.subslot == subslot)
            };
            for submodule in self.module(module.slot).iter().filter(|each| differs(each.subslot)) {
                agreed.remove(&(module.slot, submodule.subslot));
            }
        }
        agreed
    }
}
