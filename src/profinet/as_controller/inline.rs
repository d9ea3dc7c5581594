//! The slots of a device that has no description.

use std::collections::HashSet;

use super::slots::{Plugged, Slots, slots_of, subslots_of};
use crate::profinet::control::controller::Place;
use crate::profinet::description::DataItem;
use crate::settings::{Item, Section};
use crate::signal::{ByteOrder, DataType, Field};

const SUBMODULE_KEYS: [&str; 5] = ["submodule", "api", "inputs", "outputs", "records"];

pub fn read(device: &Section<'_>) -> Slots {
    let mut slots = Slots::default();
    for (slot, item) in slots_of(device) {
        let Some(section) = item.section().filter(|_| !slots.is_overfull()) else { continue };
        let module = section.required("module", "0x32").and_then(|item| item.integer(1..=u32::MAX));
        let subslots = subslots_of(&section);
        let own_keys = SUBMODULE_KEYS.map(|key| section.optional(key));
        let has_own = subslots.is_empty() || own_keys.iter().any(Option::is_some);
        let mut plug = |subslot, section: &Section<'_>| {
            slots.plug(Place { slot, subslot }, read_submodule(section, module.unwrap_or(1)));
        };
        if has_own {
            plug(1, &section);
        }
        for (subslot, item) in subslots {
            if subslot == 1 && has_own {
                let fix = "move the slot's own keys here, or these there";
                item.reject::<()>("the slot's own keys describe subslot 1 already", fix);
            } else if let Some(section) = item.section() {
                plug(subslot, &section);
                section.reject_unknown_keys();
            }
        }
        reject_described_keys(&section, "parameters", "write the octets in `records`");
        section.reject_unknown_keys();
    }
    slots
}

pub fn reject_described_keys(section: &Section<'_>, key: &'static str, otherwise: &str) {
    if let Some(item) = section.optional(key) {
        let fix = format!("name the device's GSDML file in `description`, or {otherwise}");
        section.problems().error(item.key_span(), format!("`{key}` needs a description"), fix);
    }
}

fn read_submodule(section: &Section<'_>, module_ident: u32) -> Plugged {
    let number = |key| section.optional(key).and_then(|item| item.integer(0..=u32::MAX));
    let mut names = HashSet::new();
    let mut submodule = Plugged {
        module_ident,
        ident: number("submodule").unwrap_or(1),
        api: number("api").unwrap_or(0),
        data: ["inputs", "outputs"].map(|key| read_items(section, key, &mut names)),
        records: Vec::new(),
    };
    submodule.read_records(section);
    submodule
}

/// Bits fill an octet from its lowest. All else starts an octet.
fn read_items(
    submodule: &Section<'_>,
    key: &'static str,
    names: &mut HashSet<String>,
) -> Vec<DataItem> {
    let list = submodule.optional(key).and_then(|item| item.list()).unwrap_or_default();
    let mut end: usize = 0;
    let item = |section: Section<'_>| {
        let data_type = section.required("type", "\"u8\"").and_then(|item| item.data_type());
        let data_type = data_type.unwrap_or(DataType::U8);
        let bit_offset = if data_type == DataType::Bool { end } else { end.next_multiple_of(8) };
        end = bit_offset + data_type.bits();
        let mut name = format!("{}_{}", key.trim_end_matches('s'), bit_offset / 8);
        if data_type == DataType::Bool {
            name += &format!("_{}", bit_offset % 8);
        }
        let name =
            section.optional("name").and_then(|item| item.name()).map_or(name, str::to_owned);
        if !names.insert(name.clone()) {
            let cause = format!("this submodule has a signal `{name}` already");
            section.problems().error(section.span(), cause, "choose another name");
        }
        section.reject_unknown_keys();
        let field = Field { bit_offset, data_type, order: ByteOrder::Big };
        DataItem { key: name, name: String::new(), field, bits: Vec::new() }
    };
    list.iter().filter_map(Item::section).map(item).collect()
}
