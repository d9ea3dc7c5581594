//! The types that a signal may have.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DataType {
    /// One bit.
    Bool,
    /// Of one to eight octets.
    Unsigned(u8),
    /// Of one to eight octets.
    Signed(u8),
    F32,
    F64,
    /// Octets that cross as they are.
    Bytes(u16),
}

impl DataType {
    pub const U8: Self = Self::Unsigned(1);
    /// The spellings, for messages.
    pub const SPELLINGS: &str = "bool, u8 to u64, i8 to i64, f32, f64 or bytes[N]";

    /// The octets that it touches.
    pub fn octets(self) -> usize {
        self.bits().div_ceil(8)
    }

    pub fn bits(self) -> usize {
        match self {
            Self::Bool => 1,
            Self::Unsigned(octets) | Self::Signed(octets) => usize::from(octets) * 8,
            Self::F32 => 32,
            Self::F64 => 64,
            Self::Bytes(octets) => usize::from(octets) * 8,
        }
    }

    /// The least and greatest value of a bit or an integer.
    pub fn integer_range(self) -> Option<(i128, i128)> {
        match self {
            Self::Bool | Self::Unsigned(_) => Some((0, (1 << self.bits()) - 1)),
            Self::Signed(_) => Some((-(1 << (self.bits() - 1)), (1 << (self.bits() - 1)) - 1)),
            Self::F32 | Self::F64 | Self::Bytes(_) => None,
        }
    }

    pub fn values_in_words(self) -> String {
        match (self, self.integer_range()) {
            (Self::Bool, _) => "true or false".into(),
            (Self::Bytes(len), _) => format!("a list of {len} numbers from 0 to 255"),
            (_, Some((low, high))) => format!("a whole number from {low} to {high}"),
            (_, None) => format!("a number within the range of {self}"),
        }
    }

    /// Whether `other` holds every value of this type exactly.
    pub fn fits_in(self, other: Self) -> bool {
        let exact_integers = match other {
            Self::F32 => Some((-(1 << f32::MANTISSA_DIGITS), 1 << f32::MANTISSA_DIGITS)),
            Self::F64 => Some((-(1 << f64::MANTISSA_DIGITS), 1 << f64::MANTISSA_DIGITS)),
            _ => other.integer_range(),
        };
        match (self.integer_range(), exact_integers) {
            (Some((low, high)), Some((least, most))) => least <= low && high <= most,
            _ => self == other || (self, other) == (Self::F32, Self::F64),
        }
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool => write!(out, "bool"),
            Self::Unsigned(_) => write!(out, "u{}", self.bits()),
            Self::Signed(_) => write!(out, "i{}", self.bits()),
            Self::F32 | Self::F64 => write!(out, "f{}", self.bits()),
            Self::Bytes(octets) => write!(out, "bytes[{octets}]"),
        }
    }
}

impl FromStr for DataType {
    type Err = ();

    /// Also takes the names of IEC 61131-3, which PLC programmers know best.
    fn from_str(text: &str) -> Result<Self, ()> {
        let lower = text.to_ascii_lowercase();
        let name = match lower.as_str() {
            "bool" => return Ok(Self::Bool),
            "f32" | "real" => return Ok(Self::F32),
            "f64" | "lreal" => return Ok(Self::F64),
            "byte" | "usint" => "u8",
            "word" | "uint" => "u16",
            "dword" | "udint" => "u32",
            "lword" | "ulint" => "u64",
            "sint" => "i8",
            "int" => "i16",
            "dint" => "i32",
            "lint" => "i64",
            other => other,
        };
        if let Some(len) = name.strip_prefix("bytes[").and_then(|rest| rest.strip_suffix(']')) {
            return len.parse().ok().filter(|&len| len > 0).map(Self::Bytes).ok_or(());
        }
        let (kind, bits) = name.split_at_checked(1).ok_or(())?;
        let octets = (1..=8).find(|octets| (octets * 8).to_string() == bits).ok_or(())?;
        match kind {
            "u" => Ok(Self::Unsigned(octets)),
            "i" => Ok(Self::Signed(octets)),
            _ => Err(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(name: &str) -> DataType {
        name.parse().unwrap()
    }

    #[test]
    fn names_survive_a_round_trip_and_wrong_ones_are_refused() {
        for name in ["bool", "u8", "u24", "i56", "i64", "f32", "f64", "bytes[1440]"] {
            assert_eq!(named(name).to_string(), name);
        }
        assert_eq!(named("DINT"), DataType::Signed(4));
        for name in ["", "u", "u7", "u72", "f16", "bytes[0]", "bytes[70000]", "é8"] {
            assert_eq!(name.parse::<DataType>(), Err(()), "{name}");
        }
    }

    #[test]
    fn only_exact_conversions_fit() {
        for (from, to) in [("bool", "i8"), ("u8", "i16"), ("u24", "f32"), ("f32", "f64")] {
            assert!(named(from).fits_in(named(to)), "{from} {to}");
        }
        let lossy = [("i8", "u64"), ("u8", "i8"), ("u32", "f32"), ("f32", "i64"), ("u8", "bool")];
        for (from, to) in lossy {
            assert!(!named(from).fits_in(named(to)), "{from} {to}");
        }
    }
}
