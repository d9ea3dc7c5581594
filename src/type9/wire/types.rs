//! The data types (5.1.3.2).

use std::fmt;

use super::syntax::{Malformed, Parsed, boolean, exactly};
use crate::signal::DataType;

const MAX_MILLISECONDS: u32 = (1 << 28) - 1;

/// The numbers are the types' indices in a dictionary (4.3.6.11, which lacks the last).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Boolean = 1,
    Integer8,
    Integer16,
    Integer32,
    Unsigned8,
    Unsigned16,
    Unsigned32,
    Float,
    VisibleString,
    OctetString,
    Date,
    TimeOfDay,
    TimeDifference,
    BitString,
    TimeValue = 21,
}

/// Each with its name in a configuration, and its length unless it is a string.
pub const KINDS: [(Kind, &str, Option<u8>); 15] = [
    (Kind::Boolean, "bool", Some(1)),
    (Kind::Integer8, "i8", Some(1)),
    (Kind::Integer16, "i16", Some(2)),
    (Kind::Integer32, "i32", Some(4)),
    (Kind::Unsigned8, "u8", Some(1)),
    (Kind::Unsigned16, "u16", Some(2)),
    (Kind::Unsigned32, "u32", Some(4)),
    (Kind::Float, "f32", Some(4)),
    (Kind::VisibleString, "text", None),
    (Kind::OctetString, "bytes", None),
    (Kind::Date, "date", Some(7)),
    (Kind::TimeOfDay, "time_of_day", Some(6)),
    (Kind::TimeDifference, "time_difference", Some(6)),
    (Kind::BitString, "bit_string", None),
    (Kind::TimeValue, "time_value", Some(8)),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct VariableType {
    pub kind: Kind,
    /// In octets.
    pub len: u8,
}

impl VariableType {
    pub const U8: Self = Self { kind: Kind::Unsigned8, len: 1 };
    pub const SPELLINGS: &str = "bool, i8 to i32, u8 to u32, f32, bytes[N], text[N], \
        bit_string[N], date, time_of_day, time_difference or time_value";

    /// The name of a route's type, or one of [`KINDS`].
    pub fn parse(text: &str) -> Option<Self> {
        let (name, stated) = match text.strip_suffix(']').and_then(|rest| rest.split_once('[')) {
            Some((name, len)) => (name, Some(len.parse().ok().filter(|&len| len > 0)?)),
            None => (text, None),
        };
        match KINDS.iter().find(|(_, known, _)| *known == name) {
            Some(&(kind, _, len)) => Some(Self { kind, len: len.xor(stated)? }),
            None => Self::of_signal(text.parse().ok()?),
        }
    }

    pub fn of_signal(data_type: DataType) -> Option<Self> {
        if let DataType::Bytes(len) = data_type {
            return Some(Self { kind: Kind::OctetString, len: len.try_into().ok()? });
        }
        let fixed = KINDS.iter().filter_map(|&(kind, _, len)| Some(Self { kind, len: len? }));
        fixed.filter(|it| it.kind != Kind::TimeValue).find(|it| it.signal_type() == data_type)
    }

    pub fn of_index(index: u16, len: u8) -> Option<Self> {
        KINDS.iter().find(|(kind, ..)| *kind as u16 == index).map(|&(kind, ..)| Self { kind, len })
    }

    pub fn signal_type(self) -> DataType {
        match self.kind {
            Kind::Boolean => DataType::Bool,
            Kind::Integer8 | Kind::Integer16 | Kind::Integer32 | Kind::TimeValue => {
                DataType::Signed(self.len)
            }
            Kind::Unsigned8 | Kind::Unsigned16 | Kind::Unsigned32 => DataType::Unsigned(self.len),
            Kind::Float => DataType::F32,
            _ => DataType::Bytes(self.len.into()),
        }
    }

    /// Checks a value from the wire, and gives it as its signal holds it.
    pub fn to_signal(self, octets: &[u8]) -> Parsed<Vec<u8>> {
        Ok(match Datum::decode(self, octets)? {
            Datum::Boolean(bit) => vec![bit.into()],
            Datum::Time { milliseconds, days } => {
                Datum::Time { milliseconds, days: days.or(Some(0)) }.encode()
            }
            datum => datum.encode(),
        })
    }

    pub fn to_wire(self, signal: &[u8]) -> Vec<u8> {
        match self.kind {
            Kind::Boolean => boolean(signal.iter().any(|&octet| octet != 0)).into(),
            _ => signal.to_vec(),
        }
    }
}

impl fmt::Display for VariableType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match KINDS.iter().find(|(kind, ..)| *kind == self.kind) {
            Some((_, name, None)) => write!(out, "{name}[{}]", self.len),
            known => out.write_str(known.map_or("", |(_, name, _)| name)),
        }
    }
}

/// 5.1.3.2.8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date {
    pub millisecond: u16,
    pub minute: u8,
    pub hour: u8,
    pub is_summer_time: bool,
    /// Monday is 1.
    pub weekday: u8,
    pub day: u8,
    pub month: u8,
    /// Without the century.
    pub year: u8,
}

impl Date {
    fn decode([high, low, minute, hour, day, month, year]: [u8; 7]) -> Parsed<Self> {
        let date = Self {
            millisecond: u16::from_be_bytes([high, low]),
            minute: minute & 0x3F,
            hour: hour & 0x1F,
            is_summer_time: hour & 0x80 != 0,
            weekday: day >> 5,
            day: day & 0x1F,
            month: month & 0x3F,
            year: year & 0x7F,
        };
        let is_time = date.millisecond < 60_000 && date.minute < 60 && date.hour < 24;
        let is_day = date.weekday > 0 && date.day > 0 && (1..=12).contains(&date.month);
        (is_time && is_day && date.year < 100).then_some(date).ok_or(Malformed::BadValue)
    }

    fn encode(self) -> [u8; 7] {
        let [high, low] = self.millisecond.to_be_bytes();
        let hour = u8::from(self.is_summer_time) << 7 | self.hour;
        [high, low, self.minute, hour, self.weekday << 5 | self.day, self.month, self.year]
    }
}

/// A value of any type.
#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    Boolean(bool),
    Integer8(i8),
    Integer16(i16),
    Integer32(i32),
    Unsigned8(u8),
    Unsigned16(u16),
    Unsigned32(u32),
    Float(f32),
    /// Of characters, octets or bits. Bit 0 is the highest of the first octet.
    String(Vec<u8>),
    Date(Date),
    /// A time of day, whose days count from 1984, or a time difference.
    Time {
        milliseconds: u32,
        days: Option<u16>,
    },
    /// In 1/32 ms.
    TimeValue(i64),
}

impl Datum {
    pub fn decode(VariableType { kind, len }: VariableType, octets: &[u8]) -> Parsed<Self> {
        // Devices pad their texts with either.
        let is_visible = |octet: &u8| *octet == 0 || (b' '..=b'~').contains(octet);
        Ok(match kind {
            Kind::Boolean => Self::Boolean(exactly(octets)? != [0]),
            Kind::Integer8 => Self::Integer8(i8::from_be_bytes(exactly(octets)?)),
            Kind::Integer16 => Self::Integer16(i16::from_be_bytes(exactly(octets)?)),
            Kind::Integer32 => Self::Integer32(i32::from_be_bytes(exactly(octets)?)),
            Kind::Unsigned8 => Self::Unsigned8(u8::from_be_bytes(exactly(octets)?)),
            Kind::Unsigned16 => Self::Unsigned16(u16::from_be_bytes(exactly(octets)?)),
            Kind::Unsigned32 => Self::Unsigned32(u32::from_be_bytes(exactly(octets)?)),
            Kind::Float => Self::Float(f32::from_be_bytes(exactly(octets)?)),
            Kind::Date => Self::Date(Date::decode(exactly(octets)?)?),
            Kind::TimeValue => Self::TimeValue(i64::from_be_bytes(exactly(octets)?)),
            Kind::TimeOfDay | Kind::TimeDifference => {
                let (time, days) = octets.split_first_chunk().ok_or(Malformed::BadValue)?;
                let days = (!days.is_empty()).then(|| exactly(days)).transpose()?;
                match u32::from_be_bytes(*time) {
                    milliseconds @ ..=MAX_MILLISECONDS => {
                        Self::Time { milliseconds, days: days.map(u16::from_be_bytes) }
                    }
                    _ => return Err(Malformed::BadValue),
                }
            }
            Kind::VisibleString if !octets.iter().all(is_visible) => {
                return Err(Malformed::BadValue);
            }
            _ if octets.len() != usize::from(len) => return Err(Malformed::BadValue),
            Kind::VisibleString | Kind::OctetString | Kind::BitString => {
                Self::String(octets.into())
            }
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Boolean(bit) => boolean(*bit).into(),
            Self::Integer8(number) => number.to_be_bytes().into(),
            Self::Integer16(number) => number.to_be_bytes().into(),
            Self::Integer32(number) => number.to_be_bytes().into(),
            Self::Unsigned8(number) => number.to_be_bytes().into(),
            Self::Unsigned16(number) => number.to_be_bytes().into(),
            Self::Unsigned32(number) => number.to_be_bytes().into(),
            Self::Float(number) => number.to_be_bytes().into(),
            Self::TimeValue(number) => number.to_be_bytes().into(),
            Self::String(octets) => octets.clone(),
            Self::Date(date) => date.encode().into(),
            Self::Time { milliseconds, days } => {
                let days = days.iter().flat_map(|days| days.to_be_bytes());
                milliseconds.to_be_bytes().into_iter().chain(days).collect()
            }
        }
    }
}
