//! An object of any type, held as its octets.

use std::ops::RangeInclusive;

use super::{AbortCode, ObjectType};
use crate::signal::{ByteOrder, Field, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    ReadOnly,
    WriteOnly,
    ReadWrite,
}

impl Access {
    pub const NAMES: [(&str, Self); 3] =
        [("ro", Self::ReadOnly), ("wo", Self::WriteOnly), ("rw", Self::ReadWrite)];
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub object_type: ObjectType,
    pub access: Access,
    /// For an integer.
    pub range: Option<RangeInclusive<i128>>,
    pub default: Vec<u8>,
}

impl Variable {
    pub fn new(object_type: ObjectType, access: Access, default: Vec<u8>) -> Self {
        Self { object_type, access, range: None, default }
    }

    pub fn check(&self, octets: &[u8]) -> Result<(), AbortCode> {
        self.object_type.check(octets)?;
        let (Some(range), ObjectType::Plain(data_type)) = (&self.range, self.object_type) else {
            return Ok(());
        };
        match (Field { bit_offset: 0, data_type, order: ByteOrder::Little }).read(octets) {
            Value::Integer(value) if value < *range.start() => Err(AbortCode::TOO_LOW),
            Value::Integer(value) if value > *range.end() => Err(AbortCode::TOO_HIGH),
            _ => Ok(()),
        }
    }
}
