//! How a Connect request lists a device's submodules, and where it puts them in the frames.

use std::collections::BTreeSet;

use super::{Place, Project};
use crate::profinet::catalog::{Catalog, Submodule};
use crate::profinet::wire::connect::{
    DataDescription, ExpectedModule, ExpectedSubmodule, INPUT, IocrApi, OUTPUT, Placement,
};

/// Lays one direction's data and statuses out from `start` on, and gives where they end.
pub fn place(kind: u16, catalog: &Catalog, start: usize) -> (IocrApi, usize) {
    let (mut api, mut end) = (IocrApi::default(), start);
    for submodule in catalog.submodules() {
        let mut place = |len: usize| {
            let offset = end;
            end += len + 1;
            Placement { slot: submodule.slot, subslot: submodule.subslot, offset: offset as u16 }
        };
        api.data.extend(submodule.len(kind).map(&mut place));
        api.iocs.extend(submodule.len(INPUT + OUTPUT - kind).map(|_| place(0)));
    }
    (api, end)
}

/// A frame lists each profile's submodules apart from the others.
pub fn by_api(placed: IocrApi, device: &Project) -> Vec<IocrApi> {
    let api_of = |it: &Placement| device.api(Place { slot: it.slot, subslot: it.subslot });
    let apis: BTreeSet<u32> = placed.data.iter().chain(&placed.iocs).map(api_of).collect();
    let part =
        |all: &[Placement], api| all.iter().filter(|it| api_of(it) == api).copied().collect();
    let of_api =
        |api| IocrApi { api, data: part(&placed.data, api), iocs: part(&placed.iocs, api) };
    apis.into_iter().map(of_api).collect()
}

pub fn expected_modules(device: &Project) -> Vec<ExpectedModule> {
    let key = |submodule: &Submodule| (submodule.slot, device.api(Place::of(submodule)));
    let mut submodules = device.catalog.submodules().to_vec();
    submodules.sort_by_key(key);
    let modules = submodules.chunk_by(|one, next| key(one) == key(next));
    modules.map(|module| expected_module(key(&module[0]).1, module)).collect()
}

fn expected_module(api: u32, submodules: &[Submodule]) -> ExpectedModule {
    let expected = |submodule: &Submodule| {
        let description = |direction| {
            Some(DataDescription {
                direction,
                len: submodule.len(direction)? as u16,
                iops_len: 1,
                iocs_len: 1,
            })
        };
        ExpectedSubmodule {
            subslot: submodule.subslot,
            ident: submodule.ident,
            properties: [INPUT, OUTPUT]
                .into_iter()
                .filter(|&way| submodule.extent(way).is_some())
                .sum(),
            data: [INPUT, OUTPUT].into_iter().filter_map(description).collect(),
        }
    };
    let Submodule { slot, module_ident: ident, .. } = submodules[0];
    ExpectedModule {
        api,
        slot,
        ident,
        properties: 0,
        submodules: submodules.iter().map(expected).collect(),
    }
}
