//! Compares a variable's configuration with what its device says of it.

use std::collections::BTreeMap;

use crate::type9::network::Variable;
use crate::type9::wire::definition::{Definition, Element, Shape};
use crate::type9::wire::types::{Kind, VariableType};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Check {
    /// The entry of this index is to be fetched: first the variable's, then that of its type.
    Needs(u16),
    /// It agrees, or the device does not tell.
    Passed,
    Failed,
}

/// The record types that have been fetched on one connection.
#[derive(Default)]
pub struct Checker(BTreeMap<u16, Vec<Element>>);

impl Checker {
    /// `definition` answers [`Check::Needs`]. An error says what is wrong.
    pub fn judge(&mut self, variable: &Variable, definition: Definition) -> Result<Check, String> {
        let is_own = definition.index == variable.location.index;
        let (elements, is_simple) = match definition.shape {
            Shape::Simple(element, _) if is_own => (vec![element], true),
            Shape::Array(element, count, _) if is_own => (vec![element; count.into()], false),
            Shape::Record(of_type, _) if is_own && of_type != definition.index => {
                match self.0.get(&of_type) {
                    Some(elements) => (elements.clone(), false),
                    None => return Ok(Check::Needs(of_type)),
                }
            }
            Shape::RecordType(elements) if !is_own => {
                self.0.insert(definition.index, elements.clone());
                (elements, false)
            }
            _ if is_own => return Err("the device has no variable at this index".into()),
            _ => return Ok(Check::Passed),
        };
        let elements = match variable.location.sub_index.map(|it| usize::from(it) - 1) {
            None => &elements[..],
            Some(at) => {
                elements.get(at..=at).filter(|_| !is_simple).ok_or("it has no such sub-index")?
            }
        };
        let types = elements.iter().map(|&(index, len)| VariableType::of_index(index, len));
        let Some(types) = types.collect::<Option<Vec<_>>>() else { return Ok(Check::Passed) };
        compare(variable, &types).map(|()| Check::Passed)
    }
}

fn compare(variable: &Variable, found: &[VariableType]) -> Result<(), String> {
    let wanted = variable.data_type;
    let value = match (variable.has_status, found) {
        (true, [VariableType::U8, value @ ..]) | (false, value) => value,
        (true, _) => &[],
    };
    let agrees = match (wanted.kind, value) {
        // Octets stand for anything of their length.
        (Kind::OctetString, _) => {
            value.iter().map(|it| usize::from(it.len)).sum::<usize>() == usize::from(wanted.len)
        }
        (Kind::TimeOfDay | Kind::TimeDifference, [one]) => one.kind == wanted.kind,
        _ => value == [wanted],
    };
    match found {
        _ if agrees => Ok(()),
        [one] => Err(format!("the device has a plain {one} there; correct `type` and `status`")),
        [VariableType::U8, one] => {
            Err(format!("the device has a {one} with a status there; correct `type` and `status`"))
        }
        _ => {
            Err(format!("the device has {} elements there; pick one with `sub_index`", found.len()))
        }
    }
}
