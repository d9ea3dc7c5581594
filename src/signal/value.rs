//! A signal's value outside the data plane.

use std::fmt;

/// The value of a signal.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A bit.
    Bool(bool),
    /// An integer of any width, signed or not.
    Integer(i128),
    /// A floating-point number of either width.
    Float(f64),
    /// A byte block.
    Bytes(Vec<u8>),
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(bit) => bit.fmt(out),
            Self::Integer(integer) => integer.fmt(out),
            Self::Float(float) => float.fmt(out),
            Self::Bytes(octets) => write!(out, "{octets:?}"),
        }
    }
}
