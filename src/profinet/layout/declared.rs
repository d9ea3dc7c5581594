//! Submodules whose ident numbers and sizes the user gives, so that the gateway can stand in for a
//! device that a PLC's project has already.

use std::collections::BTreeMap;

use super::MAX_SLOT;
use crate::profinet::catalog::{ACCESS_POINT_SLOT, INTERFACE, MAIN};
use crate::profinet::wire::cyclic::MAX_DATA_LEN;
use crate::settings::{Item, Section};

/// The last port of the only interface.
pub const MAX_SUBSLOT: u16 = 0x80FF;

/// By slot and subslot.
pub type Declarations = BTreeMap<(u16, u16), Declared>;

#[derive(Clone, Copy, Debug)]
pub struct Declared {
    pub api: u32,
    pub module_ident: u32,
    pub ident: u32,
    /// In octets, as the PLC sees them.
    pub inputs: usize,
    pub outputs: usize,
}

pub fn read(section: &Section<'_>) -> Declarations {
    let mut all = Declarations::new();
    for entry in section.optional("submodules").and_then(|item| item.list()).unwrap_or_default() {
        if all.len() == MAX_DATA_LEN {
            let cause = format!("a frame has room for no more than {MAX_DATA_LEN} submodules");
            entry.reject::<()>(cause, "declare fewer");
            break;
        }
        all.extend(read_one(&entry, &all));
    }
    all
}

fn read_one(entry: &Item<'_>, earlier: &Declarations) -> Option<((u16, u16), Declared)> {
    let keys = entry.section()?;
    let slot = keys.required("slot", "1").and_then(|item| item.integer(0..=MAX_SLOT));
    let subslot = keys.optional("subslot").map_or(Some(MAIN.0), |it| it.integer(1..=MAX_SUBSLOT));
    let module = keys.required("module", "0x32").and_then(|item| item.integer(1..=u32::MAX));
    let ident = keys.optional("submodule").map_or(Some(MAIN.1), |it| it.integer(0..=u32::MAX));
    let api = keys.optional("api").map_or(Some(0), |item| item.integer(0..=u32::MAX));
    let len = |key| keys.optional(key).map_or(Some(0), |it| it.integer(0..=MAX_DATA_LEN - 1));
    let (inputs, outputs) = (len("inputs"), len("outputs"));
    keys.reject_unknown_keys();
    let (slot, subslot) = (slot?, subslot?);
    let declared = Declared {
        api: api?,
        module_ident: module?,
        ident: ident?,
        inputs: inputs?,
        outputs: outputs?,
    };

    if earlier.contains_key(&(slot, subslot)) {
        let cause = format!("slot {slot}, subslot {subslot} is declared twice");
        return entry.reject(cause, "remove one, or give it another `subslot`");
    }
    let neighbour = earlier.range((slot, 0)..=(slot, u16::MAX)).next();
    if let Some((_, other)) = neighbour.filter(|(_, it)| it.module_ident != declared.module_ident) {
        let cause = format!("slot {slot} holds the module {:#x} already", other.module_ident);
        return entry.reject(cause, "give all submodules of a slot the same `module`");
    }
    let is_the_devices_own =
        subslot >= INTERFACE.0 || (slot, subslot) == (ACCESS_POINT_SLOT, MAIN.0);
    if is_the_devices_own && declared.api != 0 {
        return entry.reject("the access point and its ports belong to no profile", "remove `api`");
    }
    let has_data = declared.inputs + declared.outputs > 0;
    if subslot >= INTERFACE.0 && (slot != ACCESS_POINT_SLOT || has_data) {
        let cause = "subslots from 0x8000 on are the interface and its ports";
        return entry.reject(cause, "declare them in slot 0, without inputs and outputs");
    }
    Some(((slot, subslot), declared))
}
