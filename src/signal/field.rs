//! Reading and writing one typed field of a block.

use std::ops::Range;

use super::{DataType, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteOrder {
    Big,
    Little,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    /// Bit `n` is the one of weight 2^(n % 8) in octet `n / 8`. All types but bits start an octet.
    pub bit_offset: usize,
    pub data_type: DataType,
    pub order: ByteOrder,
}

/// A value that the data plane can hold without allocating.
#[derive(Clone, Copy, Debug)]
pub(super) enum Number {
    Integer(i128),
    Float(f64),
}

impl Number {
    pub fn to_float(self) -> f64 {
        match self {
            Self::Integer(integer) => integer as f64,
            Self::Float(float) => float,
        }
    }
}

impl Field {
    pub fn octets(&self) -> Range<usize> {
        let first = self.bit_offset / 8;
        first..first + self.data_type.octets()
    }

    pub fn bits(&self) -> Range<usize> {
        self.bit_offset..self.bit_offset + self.data_type.bits()
    }

    /// Bit `n` of an integer, counted from its least significant, or of a byte block.
    pub fn bit(&self, n: usize) -> Option<Self> {
        let octets = self.data_type.octets();
        let octet = match (self.data_type, self.order) {
            _ if n >= self.data_type.bits() => return None,
            (DataType::Bool | DataType::F32 | DataType::F64, _) => return None,
            (DataType::Bytes(_), _) | (_, ByteOrder::Little) => n / 8,
            (_, ByteOrder::Big) => octets - 1 - n / 8,
        };
        let bit_offset = self.bit_offset + octet * 8 + n % 8;
        Some(Self { bit_offset, data_type: DataType::Bool, order: self.order })
    }

    pub fn read(&self, block: &[u8]) -> Value {
        match (self.data_type, self.load(block)) {
            (DataType::Bytes(_), _) => Value::Bytes(block[self.octets()].to_vec()),
            (DataType::Bool, number) => Value::Bool(number.to_float() != 0.0),
            (_, Number::Integer(integer)) => Value::Integer(integer),
            (_, Number::Float(float)) => Value::Float(float),
        }
    }

    /// Whether `value` is of this field's kind and within its range.
    pub fn accepts(&self, value: &Value) -> bool {
        match (self.data_type, value) {
            (DataType::Bytes(len), Value::Bytes(octets)) => usize::from(len) == octets.len(),
            (DataType::F32, Value::Float(float)) => {
                !float.is_finite() || float.abs() <= f64::from(f32::MAX)
            }
            (DataType::Bool, Value::Bool(_))
            | (DataType::F64, Value::Float(_))
            | (DataType::F32 | DataType::F64, Value::Integer(_)) => true,
            (data_type, Value::Integer(integer)) => {
                data_type.integer_range().is_some_and(|(low, high)| (low..=high).contains(integer))
            }
            _ => false,
        }
    }

    /// Writes a value that this field [accepts](Self::accepts), without allocating.
    pub fn write(&self, block: &mut [u8], value: &Value) {
        match value {
            Value::Bool(bit) => self.store(block, Number::Integer(i128::from(*bit))),
            Value::Integer(integer) => self.store(block, Number::Integer(*integer)),
            Value::Float(float) => self.store(block, Number::Float(*float)),
            Value::Bytes(octets) => block[self.octets()].copy_from_slice(octets),
        }
    }

    /// Takes the value of a field that differs from this one only in its place.
    pub(super) fn copy(&self, block: &mut [u8], from: &Self, source: &[u8]) {
        match self.data_type {
            DataType::Bool => self.store(block, from.load(source)),
            _ => block[self.octets()].copy_from_slice(&source[from.octets()]),
        }
    }

    pub(super) fn load(&self, block: &[u8]) -> Number {
        let octets = &block[self.octets()];
        let shift_in = |raw: u64, &octet: &u8| raw << 8 | u64::from(octet);
        let raw = match self.order {
            ByteOrder::Big => octets.iter().fold(0, shift_in),
            ByteOrder::Little => octets.iter().rev().fold(0, shift_in),
        };
        match self.data_type {
            DataType::Bool => Number::Integer(i128::from(raw >> (self.bit_offset % 8) & 1)),
            DataType::Unsigned(_) | DataType::Bytes(_) => Number::Integer(i128::from(raw)),
            DataType::Signed(_) => {
                let unused = 64 - self.data_type.bits();
                Number::Integer(i128::from((raw << unused) as i64 >> unused))
            }
            DataType::F32 => Number::Float(f64::from(f32::from_bits(raw as u32))),
            DataType::F64 => Number::Float(f64::from_bits(raw)),
        }
    }

    /// Rounds to the nearest value and saturates. As an integer, NaN is zero.
    pub(super) fn store(&self, block: &mut [u8], number: Number) {
        let raw = match (self.data_type.integer_range(), number) {
            (Some((low, high)), Number::Integer(integer)) => integer.clamp(low, high) as u64,
            (Some((low, high)), Number::Float(float)) => {
                (float.round() as i128).clamp(low, high) as u64
            }
            (None, _) if self.data_type == DataType::F32 => {
                u64::from(saturate_to_f32(number.to_float()).to_bits())
            }
            (None, _) => number.to_float().to_bits(),
        };
        let octets = &mut block[self.octets()];
        let len = octets.len();
        match (self.data_type, self.order) {
            (DataType::Bool, _) => {
                let shift = self.bit_offset % 8;
                octets[0] = octets[0] & !(1 << shift) | (raw as u8) << shift;
            }
            (_, ByteOrder::Big) => octets.copy_from_slice(&raw.to_be_bytes()[8 - len..]),
            (_, ByteOrder::Little) => octets.copy_from_slice(&raw.to_le_bytes()[..len]),
        }
    }
}

fn saturate_to_f32(float: f64) -> f32 {
    if float.is_finite() { (float as f32).clamp(f32::MIN, f32::MAX) } else { float as f32 }
}
