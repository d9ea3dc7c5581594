//! The slots of a device that has a description: the file's defaults, and what the user changes.

use std::collections::BTreeMap;

use super::slots::{Plugged, Slots, slots_of, subslots_of};
use crate::profinet::control::controller::Place;
use crate::profinet::description::{AccessPoint, Gsdml, Module, Placement, Setting, Submodule};
use crate::settings::{Item, Refusal, Section};
use crate::signal::Value;

/// What is in a slot or subslot, and the user's keys for it.
type Choices<'f, 'a, T> = BTreeMap<u16, (&'f T, Option<Section<'a>>)>;

/// Looks up what an item names by ID, name or ident number.
pub fn look_up<T>(item: &Item<'_>, find: impl FnOnce(&str) -> Result<T, Refusal>) -> Option<T> {
    let wanted = match item.as_value() {
        Some(Value::Integer(ident)) => format!("{ident:#x}"),
        _ => item.text()?.to_owned(),
    };
    find(&wanted).map_or_else(|Refusal { cause, fix }| item.reject(cause, fix), Some)
}

pub fn read(device: &Section<'_>, file: &Gsdml, point: &AccessPoint) -> Slots {
    let mut modules = unchanged(file.default_modules(point));
    for (slot, item) in slots_of(device) {
        let is_fixed = slot == point.slot || is_fixed(&point.modules, slot);
        let find = |wanted: &str| match slot == point.slot {
            true => file.access_point(wanted).map(|point| &point.module),
            false => file.module(point, slot, wanted),
        };
        if let Some(section) = section_or_empty(&item, &mut modules, slot, is_fixed) {
            choose(&mut modules, (slot, is_fixed), section, "module", find);
        }
    }
    let mut slots = Slots::default();
    for (slot, (module, section)) in modules {
        if !slots.is_overfull() {
            read_module(device, (slot, module, section), file, &mut slots);
        }
    }
    slots
}

fn unchanged<'f, 'a, T>(defaults: BTreeMap<u16, &'f T>) -> Choices<'f, 'a, T> {
    defaults.into_iter().map(|(number, plugged)| (number, (plugged, None))).collect()
}

fn is_fixed(placements: &[Placement], number: u16) -> bool {
    placements.iter().any(|placement| placement.fixed.contains(number))
}

/// `false` in place of a table leaves the place empty.
fn section_or_empty<'a, T>(
    item: &Item<'a>,
    choices: &mut Choices<'_, 'a, T>,
    number: u16,
    is_fixed: bool,
) -> Option<Section<'a>> {
    match item.as_value() {
        Some(Value::Bool(false)) if is_fixed => {
            item.reject("the description does not let this be empty", "remove this line")
        }
        Some(Value::Bool(false)) => choices.remove(&number).and(None),
        _ => item.section(),
    }
}

/// Plugs what `key` names, or keeps the default.
fn choose<'f, 'a, T>(
    choices: &mut Choices<'f, 'a, T>,
    (number, is_fixed): (u16, bool),
    section: Section<'a>,
    key: &'static str,
    find: impl FnOnce(&str) -> Result<&'f T, Refusal>,
) -> Option<()> {
    let default = choices.get(&number).map(|(default, _)| *default);
    let named =
        if default.is_some() { section.optional(key) } else { section.required(key, "\"NAME\"") };
    let chosen = match &named {
        Some(item) => look_up(item, find)?,
        None => default?,
    };
    if is_fixed && default.is_some_and(|default| !std::ptr::eq(default, chosen)) {
        return named?.reject(
            format!("the description fixes another {key} here"),
            format!("remove `{key}`"),
        );
    }
    choices.insert(number, (chosen, Some(section)));
    Some(())
}

fn read_module<'a>(
    device: &Section<'a>,
    (slot, module, section): (u16, &Module, Option<Section<'a>>),
    file: &Gsdml,
    slots: &mut Slots,
) {
    let mut submodules = unchanged(file.default_submodules(module));
    if let Some(section) = section {
        let is_fixed = |subslot| {
            is_fixed(&module.pluggable, subslot)
                || module.submodules.iter().any(|built_in| built_in.subslots.contains(subslot))
        };
        for (subslot, item) in subslots_of(&section) {
            if let Some(keys) = section_or_empty(&item, &mut submodules, subslot, is_fixed(subslot))
            {
                let find = |wanted: &str| file.submodule(module, subslot, wanted);
                choose(&mut submodules, (subslot, is_fixed(subslot)), keys, "submodule", find);
            }
        }
        // The slot's own keys are for its first submodule.
        let own_keys = ["submodule", "parameters", "records"].map(|key| section.optional(key));
        let first =
            submodules.keys().next().copied().filter(|_| own_keys[0].is_none()).unwrap_or(1);
        if own_keys.iter().all(Option::is_none) && !submodules.is_empty() {
            section.reject_unknown_keys();
        } else if submodules.get(&first).is_some_and(|(_, keys)| keys.is_some()) {
            let cause =
                format!("the slot's own keys are for subslot {first}, which is in `subslots`");
            section.problems().error(section.span(), cause, "move them there");
        } else {
            let find = |wanted: &str| file.submodule(module, first, wanted);
            choose(&mut submodules, (first, is_fixed(first)), section, "submodule", find);
        }
    }
    slots.module_names.insert(slot, module.name.clone());
    for (subslot, (submodule, keys)) in submodules {
        let place = Place { slot, subslot };
        if submodule.profisafe {
            let cause =
                format!("{place} has `{}`, which needs a safety controller", submodule.name);
            let fix = format!("plug another module, or leave it out with `slots.{slot} = false`");
            device.problems().error(keys.as_ref().unwrap_or(device).span(), cause, fix);
        }
        if !slots.is_overfull() {
            slots.plug(place, read_submodule(module, submodule, keys));
        }
    }
}

fn read_submodule(module: &Module, submodule: &Submodule, keys: Option<Section<'_>>) -> Plugged {
    let table = keys.as_ref().and_then(|keys| keys.optional("parameters")?.section());
    let setting = |entry: &Item<'_>| {
        let text = entry.as_text().map(|text| Setting::Text(text.to_owned()));
        text.or(entry.as_value().map(Setting::Value)).or_else(|| {
            entry.reject("this is no value", "write a number, true or false, or a choice's name")
        })
    };
    let entries = table.iter().flat_map(Section::entries);
    let (mut entries, mut overrides): (Vec<_>, Vec<_>) = entries
        .filter_map(|it| setting(&it).map(|setting| (it.clone(), (it.key(), setting))))
        .unzip();
    let records = loop {
        match submodule.build_records(&overrides) {
            Ok(records) => break records,
            Err(_) if table.as_ref().is_some_and(|it| it.problems().is_full()) => break Vec::new(),
            Err((position, Refusal { cause, fix })) => {
                entries.remove(position).reject::<()>(cause, fix);
                overrides.remove(position);
            }
        }
    };
    let mut plugged = Plugged {
        module_ident: module.ident,
        ident: submodule.ident,
        api: submodule.api,
        data: [submodule.inputs.clone(), submodule.outputs.clone()],
        records,
    };
    if let Some(keys) = keys {
        plugged.read_records(&keys);
        keys.reject_unknown_keys();
    }
    plugged
}
