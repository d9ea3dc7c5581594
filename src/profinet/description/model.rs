//! What a GSDML file says about a device and its modules.
//!
//! A `name` is the vendor's text. A `key` is that text as a configuration writes it.

use std::collections::BTreeMap;

use super::{Diagnoses, ParameterRecord};
use crate::description::{Numbers, integer, same_name};
use crate::settings::{Refusal, did_you_mean};
use crate::signal::Field;

#[derive(Clone, Debug, PartialEq)]
pub struct Gsdml {
    pub vendor_id: u16,
    pub device_id: u16,
    pub vendor_name: String,
    pub family: String,
    pub info: String,
    /// The variants of the device. There is at least one.
    pub access_points: Vec<AccessPoint>,
    pub modules: Vec<Module>,
    /// Those that can be plugged into a module.
    pub submodules: Vec<Submodule>,
    pub diagnoses: Diagnoses,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AccessPoint {
    /// With the interface and the ports among its submodules.
    pub module: Module,
    /// Where `module` is plugged.
    pub slot: u16,
    pub physical_slots: Numbers,
    /// Indexes into [`Gsdml::modules`].
    pub modules: Vec<Placement>,
    /// The name that the vendor suggests.
    pub station_name: String,
    /// Of the device's object UUID.
    pub instance: u16,
    /// The shortest cycle, in units of 31.25 µs.
    pub min_device_interval: u16,
    pub timing: Timing,
    pub class_3_timing: Option<Timing>,
    /// Of 1, 2 and 3.
    pub rt_classes: Vec<u8>,
    pub legacy_startup: bool,
    pub advanced_startup: bool,
    pub multiple_write: bool,
    pub shared_device: bool,
    pub max_record_len: u32,
    pub max_input_len: Option<u16>,
    pub max_output_len: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timing {
    /// In units of 31.25 µs.
    pub send_clocks: Numbers,
    pub reduction_ratios: Numbers,
}

/// Where a module may go in a device, or a submodule in a module.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    pub index: usize,
    /// Includes the other two.
    pub allowed: Numbers,
    /// Plugged there unless the user says otherwise.
    pub default: Numbers,
    /// Always plugged there.
    pub fixed: Numbers,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Module {
    /// The file's own name for it.
    pub id: String,
    pub ident: u32,
    pub name: String,
    pub info: String,
    pub order_number: String,
    /// Those that are part of it, each in its [`Submodule::subslots`].
    pub submodules: Vec<Submodule>,
    /// Indexes into [`Gsdml::submodules`].
    pub pluggable: Vec<Placement>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubmoduleKind {
    Io,
    Interface,
    Port,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Submodule {
    pub id: String,
    pub ident: u32,
    pub api: u32,
    pub name: String,
    pub kind: SubmoduleKind,
    /// Empty for a pluggable one.
    pub subslots: Numbers,
    /// From the device to the controller.
    pub inputs: Vec<DataItem>,
    pub outputs: Vec<DataItem>,
    /// In the order in which they are written.
    pub records: Vec<ParameterRecord>,
    /// It needs F-parameters from a safety controller. They are not among `records`.
    pub profisafe: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataItem {
    /// Unique among the items and bits of its submodule.
    pub key: String,
    pub name: String,
    /// Within the submodule's inputs or outputs.
    pub field: Field,
    pub bits: Vec<NamedBit>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedBit {
    pub key: String,
    pub name: String,
    /// Counted as [`Field::bit`] does.
    pub number: usize,
    pub field: Field,
}

impl Gsdml {
    /// By ID, name or ident number, like the next two.
    pub fn access_point(&self, wanted: &str) -> Result<&AccessPoint, Refusal> {
        let all = self.access_points.iter().map(|point| (point, point.module.names()));
        choose("access point", wanted, all)
    }

    /// One that `point` takes in `slot`.
    pub fn module(&self, point: &AccessPoint, slot: u16, wanted: &str) -> Result<&Module, Refusal> {
        let all = point.modules.iter().map(|placement| {
            let module = &self.modules[placement.index];
            (module, placement, module.names())
        });
        choose_for("module", ("slot", slot), wanted, all.collect())
    }

    /// One that `module` takes in `subslot`.
    pub fn submodule(
        &self,
        module: &Module,
        subslot: u16,
        wanted: &str,
    ) -> Result<&Submodule, Refusal> {
        let all = module.pluggable.iter().map(|placement| {
            let submodule @ Submodule { id, name, ident, .. } = &self.submodules[placement.index];
            (submodule, placement, Names { id, name, ident: *ident })
        });
        choose_for("submodule", ("subslot", subslot), wanted, all.collect())
    }

    /// By slot, what is plugged unless the user says otherwise, the access point included.
    pub fn default_modules<'a>(&'a self, point: &'a AccessPoint) -> BTreeMap<u16, &'a Module> {
        plugged(&point.modules, &self.modules).chain([(point.slot, &point.module)]).collect()
    }

    /// By subslot, what is part of a module or plugged into it by default.
    pub fn default_submodules<'a>(&'a self, module: &'a Module) -> BTreeMap<u16, &'a Submodule> {
        let built_in = module
            .submodules
            .iter()
            .flat_map(|submodule| submodule.subslots.iter().map(move |at| (at, submodule)));
        plugged(&module.pluggable, &self.submodules).chain(built_in).collect()
    }
}

/// Fixed ones come last, so that they win.
fn plugged<'a, T>(placements: &'a [Placement], all: &'a [T]) -> impl Iterator<Item = (u16, &'a T)> {
    let default = placements.iter().map(|placement| (&placement.default, placement.index));
    let fixed = placements.iter().map(|placement| (&placement.fixed, placement.index));
    default
        .chain(fixed)
        .flat_map(move |(places, index)| places.iter().map(move |at| (at, &all[index])))
}

#[derive(Clone, Copy)]
struct Names<'a> {
    id: &'a str,
    name: &'a str,
    ident: u32,
}

impl Module {
    fn names(&self) -> Names<'_> {
        Names { id: &self.id, name: &self.name, ident: self.ident }
    }
}

fn choose<'a, T: Copy>(
    what: &str,
    wanted: &str,
    all: impl Iterator<Item = (T, Names<'a>)>,
) -> Result<T, Refusal> {
    let all: Vec<_> = all.collect();
    let tests: [&dyn Fn(Names<'_>) -> bool; 4] = [
        &|names| names.id == wanted,
        &|names| names.name == wanted,
        &|names| integer(wanted) == Some(names.ident),
        &|names| same_name(names.name, wanted) || same_name(names.id, wanted),
    ];
    for test in tests {
        let found: Vec<_> = all.iter().filter(|(_, names)| test(*names)).collect();
        let Some((first, Names { id, .. })) = found.first() else { continue };
        if found.iter().all(|(_, names)| names.id == *id) {
            return Ok(*first);
        }
        let ids: Vec<_> = found.iter().take(8).map(|(_, names)| names.id).collect();
        let fix = format!("name it by its ID: `{}`", ids.join("`, `"));
        return Err(Refusal::new(format!("more than one {what} is called `{wanted}`"), fix));
    }
    let fix = did_you_mean(wanted, all.iter().flat_map(|(_, names)| [names.id, names.name]))
        .unwrap_or_else(|| "`cyclegate inspect` lists what the file has".into());
    Err(Refusal::new(format!("the description offers no {what} `{wanted}` here"), fix))
}

fn choose_for<T: Copy>(
    what: &str,
    (place, number): (&str, u16),
    wanted: &str,
    all: Vec<(T, &Placement, Names<'_>)>,
) -> Result<T, Refusal> {
    let fitting = all.iter().filter(|(_, placement, _)| placement.allowed.contains(number));
    choose(what, wanted, fitting.map(|&(item, _, names)| (item, names))).map_err(|refusal| {
        match choose(what, wanted, all.iter().map(|&(_, placement, names)| (placement, names))) {
            Ok(placement) => Refusal::new(
                format!("the {what} `{wanted}` is not allowed in {place} {number}"),
                format!("plug it into {place} {}", placement.allowed),
            ),
            Err(_) => refusal,
        }
    })
}

impl Submodule {
    pub fn input_len(&self) -> usize {
        data_len(&self.inputs)
    }

    pub fn output_len(&self) -> usize {
        data_len(&self.outputs)
    }
}

fn data_len(items: &[DataItem]) -> usize {
    items.last().map_or(0, |last| last.field.octets().end)
}
