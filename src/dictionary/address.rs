//! Where an object lives in a dictionary.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectAddress {
    pub index: u16,
    pub sub_index: u8,
}

impl ObjectAddress {
    pub const fn new(index: u16, sub_index: u8) -> Self {
        Self { index, sub_index }
    }
}

impl fmt::Display for ObjectAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:04X}/{:X}", self.index, self.sub_index)
    }
}

impl FromStr for ObjectAddress {
    type Err = ();

    /// Both numbers are hexadecimal, as in device descriptions, whether marked so or not.
    fn from_str(text: &str) -> Result<Self, ()> {
        let (index, sub_index) = text.split_once('/').ok_or(())?;
        let sub_index = hexadecimal(sub_index)?.try_into().map_err(drop)?;
        Ok(Self { index: hexadecimal(index)?, sub_index })
    }
}

fn hexadecimal(text: &str) -> Result<u16, ()> {
    let marked = text.strip_prefix("0x").or_else(|| text.strip_suffix(['h', 'H']));
    let digits = marked.unwrap_or(text);
    if digits.starts_with('+') { Err(()) } else { u16::from_str_radix(digits, 16).map_err(drop) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_is_hexadecimal() {
        for text in ["60FF/10", "0x60ff/10", "60FFh/10h", "60FF/0x10", "60FF/010"] {
            assert_eq!(text.parse(), Ok(ObjectAddress::new(0x60FF, 16)), "{text}");
        }
        assert_eq!(ObjectAddress::new(0x1A00, 10).to_string(), "1A00/A");
        for text in ["", "6000", "6000/", "/1", "10000/1", "6000/100", "6000/+1", "6000/1/2"] {
            assert_eq!(text.parse::<ObjectAddress>(), Err(()), "{text}");
        }
    }
}
