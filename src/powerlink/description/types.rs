//! The data types of objects, and how their values are written.

use crate::description::integer;
use crate::signal::DataType::{self, Bool, Bytes, F32, F64, Signed, Unsigned};
use crate::signal::Value;

pub const VISIBLE_STRING: u16 = 0x0009;
const OCTET_STRING: u16 = 0x000A;
pub const DOMAIN: u16 = 0x000F;
const IP_ADDRESS: u16 = 0x0402;

/// Each type of a fixed size: its code, and its names in XDD files and in xap.xml.
const FIXED: [(u16, DataType, &[&str]); 24] = [
    (0x0001, Bool, &["Boolean", "BOOL"]),
    (0x0002, Signed(1), &["Integer8", "SINT"]),
    (0x0003, Signed(2), &["Integer16", "INT"]),
    (0x0004, Signed(4), &["Integer32", "DINT"]),
    (0x0005, Unsigned(1), &["Unsigned8", "USINT", "BYTE", "CHAR"]),
    (0x0006, Unsigned(2), &["Unsigned16", "UINT", "WORD"]),
    (0x0007, Unsigned(4), &["Unsigned32", "UDINT", "DWORD"]),
    (0x0008, F32, &["Real32", "REAL"]),
    (0x000C, Bytes(6), &["Time_of_Day"]),
    (0x000D, Bytes(6), &["Time_Diff"]),
    (0x0010, Signed(3), &["Integer24"]),
    (0x0011, F64, &["Real64", "LREAL"]),
    (0x0012, Signed(5), &["Integer40"]),
    (0x0013, Signed(6), &["Integer48"]),
    (0x0014, Signed(7), &["Integer56"]),
    (0x0015, Signed(8), &["Integer64", "LINT"]),
    (0x0016, Unsigned(3), &["Unsigned24"]),
    (0x0018, Unsigned(5), &["Unsigned40"]),
    (0x0019, Unsigned(6), &["Unsigned48"]),
    (0x001A, Unsigned(7), &["Unsigned56"]),
    (0x001B, Unsigned(8), &["Unsigned64", "ULINT", "LWORD"]),
    (0x0401, Bytes(6), &["MAC_ADDRESS"]),
    (IP_ADDRESS, Unsigned(4), &["IP_ADDRESS"]),
    (0x0403, Bytes(8), &["NETTIME"]),
];

pub fn by_code(code: u16) -> Option<DataType> {
    FIXED.iter().find(|(known, ..)| *known == code).map(|(_, data_type, _)| *data_type)
}

pub fn by_name(name: &str) -> Option<(u16, DataType)> {
    let has_name = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
    FIXED.iter().find(|(.., names)| has_name(names)).map(|&(code, data_type, _)| (code, data_type))
}

/// For so many bits of no stated type. An odd number of them has none.
pub fn by_size(bits: usize) -> Option<DataType> {
    match (bits / 8, bits % 8) {
        (0, 1) => Some(Bool),
        (octets @ 1..=8, 0) => Some(Unsigned(octets as u8)),
        (octets @ 9.., 0) => octets.try_into().ok().map(Bytes),
        _ => None,
    }
}

pub fn name_of_unsized(code: u16) -> String {
    match code {
        VISIBLE_STRING => "text".into(),
        OCTET_STRING => "bytes".into(),
        DOMAIN => "domain".into(),
        _ => format!("type {code:04X}"),
    }
}

pub fn parse_value(code: u16, text: &str) -> Option<Value> {
    let trimmed = text.trim();
    match (code, by_code(code)) {
        (VISIBLE_STRING, _) => Some(Value::Bytes(text.into())),
        (IP_ADDRESS, _) if text.contains('.') => {
            let address: std::net::Ipv4Addr = trimmed.parse().ok()?;
            Some(Value::Integer(address.to_bits().into()))
        }
        (_, Some(Bool)) => {
            let flag = trimmed.to_ascii_lowercase().parse().ok();
            flag.or_else(|| integer::<u8>(text).map(|number| number != 0)).map(Value::Bool)
        }
        (_, Some(F32 | F64)) => trimmed.parse().ok().map(Value::Float),
        (_, Some(data_type @ (Signed(_) | Unsigned(_)))) => {
            let (number, (low, high)) = (integer::<i128>(text)?, data_type.integer_range()?);
            // In hexadecimal, a negative number is written as its two's complement.
            let wraps = low < 0 && number > high && trimmed.contains(['x', 'X']);
            let number = if wraps { number + 2 * low } else { number };
            (low..=high).contains(&number).then_some(Value::Integer(number))
        }
        _ => hex_octets(trimmed).map(Value::Bytes),
    }
}

fn hex_octets(text: &str) -> Option<Vec<u8>> {
    let digits = text.strip_prefix("0x").unwrap_or(text).replace([':', '-', ' '], "");
    let digits = "0".repeat(digits.len() % 2) + &digits;
    let pair = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    (0..digits.len()).step_by(2).map(pair).collect()
}
