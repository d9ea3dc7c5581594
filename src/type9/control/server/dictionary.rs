//! A device's object dictionary: what it has at each index, and who may use it.

use std::collections::BTreeMap;

use crate::service::{Address, Cause, ParameterType};
use crate::type9::network::{Device, MAIN_PROGRAM, PROGRAM, Variable, location_of};
use crate::type9::wire::definition::{Definition, Element, Extent, Rights, Shape};
use crate::type9::wire::types::{KINDS, Kind, VariableType};
use crate::type9::wire::{Credentials, Key, Location, Selection};

pub const VERSION: i16 = 1;
/// Below it are the header and the standard's own types.
const FIRST_RECORD_TYPE: u16 = 32;

/// Where an element's value is kept. The numbers are positions among the device's variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cell {
    Value(usize),
    Status(usize),
    Parameter(Address),
    /// An element that the configuration passes over. It is zero.
    Gap,
}

struct Object {
    name: String,
    is_writable: bool,
    has_sub_indices: bool,
    elements: Vec<(VariableType, Cell)>,
}

pub struct Dictionary {
    objects: BTreeMap<u16, Object>,
    definitions: BTreeMap<u16, Definition>,
    credentials: Credentials,
}

/// A parameter of any length is described as a string of none.
fn type_of(data_type: ParameterType) -> VariableType {
    let len = data_type.fixed_len().and_then(|len| len.try_into().ok()).unwrap_or(0);
    let known =
        if let ParameterType::Fixed(it) = data_type { VariableType::of_signal(it) } else { None };
    known.unwrap_or(VariableType { kind: Kind::OctetString, len })
}

impl Dictionary {
    pub fn new(device: &Device) -> Self {
        let credentials = device.credentials;
        let mut dictionary =
            Self { objects: BTreeMap::new(), definitions: BTreeMap::new(), credentials };
        // A client may read what it writes, or a part of a pair. The simulation then has it once.
        let mut variables: Vec<(usize, &Variable)> = device.variables.iter().enumerate().collect();
        variables.sort_by_key(|(_, it)| (it.location.sub_index.is_some(), it.is_input()));
        for (position, it) in variables {
            let status = it.has_status.then_some((VariableType::U8, Cell::Status(position)));
            let elements = status.into_iter().chain([(it.data_type, Cell::Value(position))]);
            dictionary.add(&it.name, it.location, !it.is_input(), elements.collect());
        }
        let (programs, parameters): (Vec<_>, Vec<_>) =
            device.parameters.iter().partition(|(address, _)| address.sub_index == PROGRAM);
        for (&address, it) in parameters {
            let element = (type_of(it.data_type), Cell::Parameter(address));
            dictionary.add(&it.name, location_of(address), it.is_writable, vec![element]);
        }
        let programs = programs.iter().map(|(address, it)| (address.index, it.name.as_str()));
        dictionary.describe([(MAIN_PROGRAM, "exchange")].into_iter().chain(programs));
        dictionary
    }

    fn add(
        &mut self,
        name: &str,
        at: Location,
        is_writable: bool,
        elements: Vec<(VariableType, Cell)>,
    ) {
        let has_sub_indices = at.sub_index.is_some() || elements.len() > 1;
        let new =
            || Object { name: name.into(), is_writable, has_sub_indices, elements: Vec::new() };
        let object = self.objects.entry(at.index).or_insert_with(new);
        match at.sub_index.map(usize::from) {
            None if object.elements.is_empty() => object.elements = elements,
            Some(number) if object.has_sub_indices => {
                object
                    .elements
                    .resize(object.elements.len().max(number), (VariableType::U8, Cell::Gap));
                if object.elements[number - 1].1 == Cell::Gap {
                    object.elements[number - 1] = elements[0];
                    object.is_writable |= is_writable;
                }
            }
            _ => {}
        }
    }

    /// All may use `open`. With a password or groups, only their holders may use `guarded`.
    fn rights(&self, open: u8, guarded: u8) -> Rights {
        let for_all =
            if self.credentials == Credentials::default() { open | guarded } else { open };
        Rights {
            credentials: self.credentials,
            with_password: guarded,
            in_groups: guarded,
            for_all,
        }
    }

    fn object_rights(&self, object: &Object) -> Rights {
        self.rights(Rights::READ, if object.is_writable { Rights::WRITE } else { 0 })
    }

    pub fn program_rights(&self) -> Rights {
        self.rights(0, Rights::START | Rights::STOP)
    }

    fn describe<'a>(&mut self, programs: impl Iterator<Item = (u16, &'a str)>) {
        let mut all = BTreeMap::new();
        let mut define = |index, name: Option<&str>, shape| {
            let visible = name.map(|it| it.chars().map(|c| if c.is_ascii() { c } else { '?' }));
            let name = visible.map(|it| it.take(Definition::MAX_NAME_LEN.into()).collect());
            all.entry(index).or_insert(Definition { index, name, shape });
        };
        let programs: Vec<_> =
            programs.filter(|(index, _)| !self.objects.contains_key(index)).collect();
        let is_free = |index: &u16| {
            !self.objects.contains_key(index) && programs.iter().all(|it| it.0 != *index)
        };
        let mut free = (FIRST_RECORD_TYPE..u16::MAX).filter(is_free);
        let mut record_types: BTreeMap<Vec<Element>, u16> = BTreeMap::new();
        for (&index, object) in &self.objects {
            let elements: Vec<Element> =
                object.elements.iter().map(|(it, _)| (it.kind as u16, it.len)).collect();
            let is_pair = matches!(object.elements[0].1, Cell::Status(_));
            let (first, rights) = (elements[0], self.object_rights(object));
            let shape = if !object.has_sub_indices {
                Shape::Simple(first, rights)
            } else if !is_pair && elements.iter().all(|it| *it == first) {
                Shape::Array(first, elements.len() as u8, rights)
            } else {
                Shape::Record(
                    *record_types.entry(elements).or_insert_with(|| free.next().unwrap_or(0)),
                    rights,
                )
            };
            define(index, Some(&object.name), shape);
        }
        for (index, name) in &programs {
            define(*index, Some(name), Shape::Program(0, self.program_rights()));
        }
        KINDS.iter().for_each(|(kind, name, _)| define(*kind as u16, Some(name), Shape::Type));
        let types = (KINDS.len() + record_types.len()) as u16;
        record_types
            .into_iter()
            .for_each(|(elements, index)| define(index, None, Shape::RecordType(elements)));
        let extent = |indices: Vec<u16>| -> Extent {
            (indices.iter().copied().min().unwrap_or(0), indices.len() as u16)
        };
        let variables = extent(self.objects.keys().copied().collect());
        let programs = extent(programs.iter().map(|it| it.0).collect());
        define(
            0,
            None,
            Shape::Header { has_protection: true, version: VERSION, types, variables, programs },
        );
        self.definitions = all;
    }

    /// The elements at a location, if the client has that right to them.
    pub fn elements(
        &self,
        at: Location,
        right: u8,
        client: Credentials,
    ) -> Result<&[(VariableType, Cell)], Cause> {
        let object = self.objects.get(&at.index).ok_or(Cause::NoObject)?;
        if !self.object_rights(object).allow(right, client) {
            return Err(Cause::AccessDenied);
        }
        match at.sub_index.map(usize::from) {
            None => Ok(&object.elements),
            Some(number @ 1..) if object.has_sub_indices => {
                object.elements.get(number - 1..number).ok_or(Cause::NoSubIndex)
            }
            Some(_) => Err(Cause::NoSubIndex),
        }
    }

    fn named(&self, name: &[u8], wants_program: bool) -> Option<u16> {
        let is_meant = |it: &&Definition| {
            let is_program = matches!(it.shape, Shape::Program(..));
            let is_variable = self.objects.contains_key(&it.index);
            (if wants_program { is_program } else { is_variable })
                && it.name.as_ref().is_some_and(|known| known.as_bytes() == name)
        };
        self.definitions.values().find(is_meant).map(|it| it.index)
    }

    pub fn program(&self, key: &Key) -> Result<u16, Cause> {
        let index = match key {
            Key::Index(index) => Some(*index),
            Key::Name(name) => self.named(name, true),
            Key::Other(..) => return Err(Cause::Unsupported),
        };
        let is_program = |index: &u16| {
            matches!(
                self.definitions.get(index),
                Some(Definition { shape: Shape::Program(..), .. })
            )
        };
        index.filter(is_program).ok_or(Cause::NoObject)
    }

    /// A program's state is left to the caller.
    pub fn select(&self, selection: &Selection) -> impl Iterator<Item = &Definition> {
        let only = |index: Option<u16>| index.map(|index| index..=index);
        let indices = match selection {
            Selection::Index(index) => only(Some(*index)),
            Selection::VariableName(name) => only(self.named(name, false)),
            Selection::ProgramName(name) => only(self.named(name, true)),
            Selection::From(index) => Some(*index..=u16::MAX),
        };
        indices.into_iter().flat_map(|indices| self.definitions.range(indices)).map(|(_, it)| it)
    }
}
