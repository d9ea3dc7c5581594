//! The records that a controller writes at start-up, and how their octets come about.

use std::fmt;
use std::ops::Range;

use super::Submodule;
use crate::description::{Numbers, same_name};
use crate::settings::{Refusal, did_you_mean};
use crate::signal::{ByteOrder, DataType, Field, Value};

#[derive(Clone, Debug, PartialEq)]
pub struct ParameterRecord {
    pub index: u16,
    pub name: String,
    /// The file's constant data, with each parameter's default over it.
    pub default_octets: Vec<u8>,
    pub parameters: Vec<Parameter>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    /// Unique within its submodule.
    pub key: String,
    pub name: String,
    pub offset: usize,
    pub data_type: ParameterType,
    pub default: Option<Setting>,
    /// Limits integers only.
    pub allowed: Option<Numbers>,
    pub choices: Vec<Choice>,
    pub changeable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParameterType {
    /// `count` bits of one octet, from the one of weight 2^`first` up.
    Bits {
        first: u8,
        count: u8,
    },
    Whole(DataType),
    /// So many characters, padded with zeros.
    Text(u16),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub value: i128,
    pub name: String,
}

/// What a parameter is set to.
#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    Value(Value),
    /// The name of a choice, or the content of a text.
    Text(String),
}

/// Its index and its octets.
type BuiltRecord = (u16, Vec<u8>);

impl Submodule {
    /// The records, in the order of writing. A refusal comes with the position
    /// of the override at fault.
    pub fn build_records(
        &self,
        overrides: &[(&str, Setting)],
    ) -> Result<Vec<BuiltRecord>, (usize, Refusal)> {
        let mut built: Vec<_> = self
            .records
            .iter()
            .map(|record| (record.index, record.default_octets.clone()))
            .collect();
        for (position, (name, setting)) in overrides.iter().enumerate() {
            self.parameter(name)
                .and_then(|(record, parameter)| parameter.change(&mut built[record].1, setting))
                .map_err(|refusal| (position, refusal))?;
        }
        Ok(built)
    }

    /// With the position of its record.
    pub fn parameter(&self, name: &str) -> Result<(usize, &Parameter), Refusal> {
        let all = || {
            let records = self.records.iter().enumerate();
            records.flat_map(|(at, record)| record.parameters.iter().map(move |each| (at, each)))
        };
        let found = all().find(|(_, parameter)| same_name(&parameter.key, name));
        found.or_else(|| all().find(|(_, parameter)| parameter.name == name)).ok_or_else(|| {
            let fix = did_you_mean(name, all().map(|(_, parameter)| parameter.key.as_str()))
                .unwrap_or_else(|| "`cyclegate inspect` lists the parameters".into());
            Refusal::new(format!("`{}` has no parameter `{name}`", self.name), fix)
        })
    }
}

impl Parameter {
    pub fn octets(&self) -> Range<usize> {
        let len = match self.data_type {
            ParameterType::Bits { .. } => 1,
            ParameterType::Whole(data_type) => data_type.octets(),
            ParameterType::Text(len) => len.into(),
        };
        self.offset..self.offset + len
    }

    pub fn values_in_words(&self) -> String {
        let choices = self.choices.iter().filter(|choice| self.allows(choice.value));
        let choices: Vec<_> =
            choices.map(|Choice { value, name }| format!("{value} \"{name}\"")).collect();
        let listed = choices.join(", ");
        match (&self.allowed, self.data_type) {
            (Some(allowed), _) if !listed.is_empty() => format!("{allowed} ({listed})"),
            (Some(allowed), _) => allowed.to_string(),
            _ if !listed.is_empty() => listed,
            (_, ParameterType::Bits { count, .. }) => format!("0..{}", (1u16 << count) - 1),
            (_, ParameterType::Whole(data_type)) => data_type.values_in_words(),
            (_, ParameterType::Text(len)) => format!("a text of up to {len} ASCII characters"),
        }
    }

    fn allows(&self, number: i128) -> bool {
        self.allowed.as_ref().is_none_or(|allowed| allowed.contains(number))
    }

    fn change(&self, record: &mut [u8], setting: &Setting) -> Result<(), Refusal> {
        if !self.changeable {
            let cause = format!("the description does not let `{}` be changed", self.key);
            return Err(Refusal::new(cause, "remove this setting"));
        }
        let number = match setting {
            Setting::Value(Value::Integer(number)) => Some(*number),
            Setting::Value(Value::Bool(bit)) => Some(i128::from(*bit)),
            Setting::Value(_) => None,
            Setting::Text(text) => self.choice(text),
        };
        let stored = match number {
            Some(number) if !self.allows(number) => None,
            Some(number) => self.store(record, &Setting::Value(Value::Integer(number))),
            None => self.store(record, setting),
        };
        stored.ok_or_else(|| {
            let fix = format!("it takes {}", self.values_in_words());
            Refusal::new(format!("`{}` cannot be {setting}", self.key), fix)
        })
    }

    /// Punctuation may be all that tells two choices apart, as in "+10 V" and "-10 V".
    fn choice(&self, text: &str) -> Option<i128> {
        let mut allowed = self.choices.iter().filter(|choice| self.allows(choice.value));
        let exact = allowed.clone().find(|choice| choice.name == text);
        let found = exact.or_else(|| allowed.find(|choice| choice.name.eq_ignore_ascii_case(text)));
        found.map(|choice| choice.value)
    }

    /// Gives nothing, and leaves the record alone, if the setting or the parameter does not fit.
    pub(super) fn store(&self, record: &mut [u8], setting: &Setting) -> Option<()> {
        let octets = record.get_mut(self.octets())?;
        match (self.data_type, setting) {
            (ParameterType::Bits { first, count }, Setting::Value(Value::Integer(number))) => {
                let most = u8::MAX >> (8 - count);
                let bits = u8::try_from(*number).ok().filter(|&bits| bits <= most)?;
                octets[0] = octets[0] & !(most << first) | bits << first;
            }
            (ParameterType::Whole(data_type), Setting::Value(value)) => {
                let field = Field { bit_offset: 0, data_type, order: ByteOrder::Big };
                field.accepts(value).then(|| field.write(octets, value))?;
            }
            (ParameterType::Text(_), Setting::Text(text)) if text.is_ascii() => {
                let (used, padding) = octets.split_at_mut_checked(text.len())?;
                used.copy_from_slice(text.as_bytes());
                padding.fill(0);
            }
            _ => return None,
        }
        Some(())
    }
}

impl fmt::Display for ParameterType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bits { count: 1, .. } => write!(out, "bool"),
            Self::Bits { count, .. } => write!(out, "bits[{count}]"),
            Self::Whole(data_type) => data_type.fmt(out),
            Self::Text(len) => write!(out, "text[{len}]"),
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(value) => value.fmt(out),
            Self::Text(text) => write!(out, "{text:?}"),
        }
    }
}
