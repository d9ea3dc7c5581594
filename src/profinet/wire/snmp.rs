//! The messages of SNMP versions 1 and 2c (RFC 1157, RFC 3416), in the part of BER that they use.

use std::net::Ipv4Addr;

use super::codec::Reader;
use crate::net::DropReason;

pub const PORT: u16 = 161;

pub type Oid = Vec<u32>;

const INTEGER: u8 = 0x02;
const OCTETS: u8 = 0x04;
const OID: u8 = 0x06;
const SEQUENCE: u8 = 0x30;
const RESPONSE: u8 = 0xA2;
/// RFC 2578, 3.5.
const MAX_OID_LEN: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Integer(i32),
    Octets(Vec<u8>),
    Oid(Oid),
    Address(Ipv4Addr),
    Counter(u32),
    Gauge(u32),
    /// In hundredths of a second.
    Ticks(u32),
    /// Only requests have it.
    #[cfg(feature = "unstable")]
    Null,
    NoSuchObject,
    NoSuchInstance,
    EndOfMib,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Get,
    GetNext,
    GetBulk { non_repeaters: usize, repetitions: usize },
    Set,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorStatus {
    TooBig = 1,
    NoSuchName = 2,
    NoAccess = 6,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub is_version_1: bool,
    pub community: &'a [u8],
    pub operation: Operation,
    id: i32,
    pub names: Vec<Oid>,
    /// As they came, since an error repeats them.
    pub bindings: &'a [u8],
}

impl<'a> Request<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, DropReason> {
        let mut message = Reader::new(take(&mut Reader::new(datagram), SEQUENCE)?);
        let version @ (0 | 1) = take_integer(&mut message)? else {
            return Err(DropReason::Unsupported);
        };
        let community = take(&mut message, OCTETS)?;
        let (tag, pdu) = take_any(&mut message)?;
        let mut pdu = Reader::new(pdu);
        let id = take_integer(&mut pdu)?;
        let mut count = || take_integer(&mut pdu).map(|count| count.max(0) as usize);
        let (non_repeaters, repetitions) = (count()?, count()?);
        let operation = match (tag, version) {
            (0xA0, _) => Operation::Get,
            (0xA1, _) => Operation::GetNext,
            (0xA3, _) => Operation::Set,
            (0xA5, 1) => Operation::GetBulk { non_repeaters, repetitions },
            _ => return Err(DropReason::Unsupported),
        };
        let bindings = take(&mut pdu, SEQUENCE)?;
        let (mut list, mut names) = (Reader::new(bindings), Vec::new());
        while !list.is_empty() {
            names.push(parse_oid(take(&mut Reader::new(take(&mut list, SEQUENCE)?), OID)?)?);
        }
        Ok(Self { is_version_1: version == 0, community, operation, id, names, bindings })
    }

    /// An error has the position of the binding at fault, counted from 1.
    pub fn response(&self, error: Option<(ErrorStatus, usize)>, bindings: &[u8]) -> Vec<u8> {
        let (status, position) = error.map_or((0, 0), |(status, at)| (status as i64, at as i64));
        let head = [self.id.into(), status, position].map(|number| integer(INTEGER, number));
        let pdu = element(RESPONSE, &[head.concat(), element(SEQUENCE, bindings)].concat());
        let version = integer(INTEGER, (!self.is_version_1).into());
        element(SEQUENCE, &[version, element(OCTETS, self.community), pdu].concat())
    }
}

pub fn binding(name: &[u32], value: &Value) -> Vec<u8> {
    let value = match value {
        Value::Integer(number) => integer(INTEGER, (*number).into()),
        Value::Octets(octets) => element(OCTETS, octets),
        Value::Oid(name) => oid(name),
        #[cfg(feature = "unstable")]
        Value::Null => element(0x05, &[]),
        Value::Address(address) => element(0x40, &address.octets()),
        Value::Counter(number) => integer(0x41, (*number).into()),
        Value::Gauge(number) => integer(0x42, (*number).into()),
        Value::Ticks(number) => integer(0x43, (*number).into()),
        Value::NoSuchObject => element(0x80, &[]),
        Value::NoSuchInstance => element(0x81, &[]),
        Value::EndOfMib => element(0x82, &[]),
    };
    element(SEQUENCE, &[oid(name), value].concat())
}

/// `content` is no longer than a datagram.
pub fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    let head: &[u8] = match (content.len() as u16).to_be_bytes() {
        [0, short @ ..0x80] => &[tag, short],
        [0, low] => &[tag, 0x81, low],
        [high, low] => &[tag, 0x82, high, low],
    };
    [head, content].concat()
}

fn integer(tag: u8, number: i64) -> Vec<u8> {
    let magnitude_bits = i64::BITS - (number ^ number >> 63).leading_zeros();
    element(tag, &number.to_be_bytes()[7 - magnitude_bits as usize / 8..])
}

fn oid(name: &[u32]) -> Vec<u8> {
    let arc = |at| name.get(at).copied().map_or(0, u64::from);
    let arcs = [arc(0) * 40 + arc(1)].into_iter().chain((2..name.len()).map(arc));
    let groups = arcs.flat_map(|arc| {
        let shifts = (0..=arc.max(1).ilog2() / 7).rev();
        shifts.map(move |shift| (arc >> (7 * shift)) as u8 & 0x7F | u8::from(shift > 0) << 7)
    });
    element(OID, &groups.collect::<Vec<_>>())
}

fn parse_oid(content: &[u8]) -> Result<Oid, DropReason> {
    let is_last = |octet: &u8| octet & 0x80 == 0;
    let arc = |groups: &[u8]| {
        let push = |arc: u32, group: &u8| Some(arc.checked_mul(128)? | u32::from(group & 0x7F));
        groups.iter().try_fold(0, push).filter(|_| groups.last().is_some_and(is_last))
    };
    match content.split_inclusive(is_last).map(arc).collect::<Option<Oid>>().as_deref() {
        Some([joined, rest @ ..]) if rest.len() + 2 <= MAX_OID_LEN => {
            let first = (joined / 40).min(2);
            Ok([&[first, joined - first * 40], rest].concat())
        }
        _ => Err(DropReason::Malformed),
    }
}

fn take_any<'a>(reader: &mut Reader<'a>) -> Result<(u8, &'a [u8]), DropReason> {
    let [tag, first] = reader.array()?;
    let len = match first {
        ..=0x7F => first.into(),
        0x81..=0x84 => {
            let octets = reader.bytes((first & 0x7F).into())?;
            octets.iter().fold(0, |len, octet| len << 8 | usize::from(*octet))
        }
        _ => return Err(DropReason::Malformed),
    };
    Ok((tag, reader.bytes(len)?))
}

fn take<'a>(reader: &mut Reader<'a>, wanted: u8) -> Result<&'a [u8], DropReason> {
    let (tag, content) = take_any(reader)?;
    if tag == wanted { Ok(content) } else { Err(DropReason::Malformed) }
}

fn take_integer(reader: &mut Reader<'_>) -> Result<i32, DropReason> {
    match take(reader, INTEGER)? {
        [first, rest @ ..] if rest.len() < 4 => {
            let append = |number: i32, octet: &u8| number << 8 | i32::from(*octet);
            Ok(rest.iter().fold(first.cast_signed().into(), append))
        }
        _ => Err(DropReason::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_take_the_fewest_octets_that_keep_their_sign() {
        let cases: [(i64, &[u8]); 6] = [
            (0, &[0]),
            (127, &[127]),
            (128, &[0, 128]),
            (-128, &[128]),
            (-129, &[255, 127]),
            (u32::MAX.into(), &[0, 255, 255, 255, 255]),
        ];
        for (number, content) in cases {
            let written = integer(INTEGER, number);
            assert_eq!(written[2..], *content);
            assert_eq!(take_integer(&mut Reader::new(&written)).ok(), number.try_into().ok());
        }
    }

    #[test]
    fn names_are_read_back_and_those_that_overflow_or_break_off_are_refused() {
        let name = [1, 0, 8802, 0, u32::MAX];
        assert_eq!(oid(&name), [6, 9, 40, 0xC4, 0x62, 0, 0x8F, 0xFF, 0xFF, 0xFF, 0x7F]);
        assert_eq!(parse_oid(&oid(&name)[2..]), Ok(name.to_vec()));
        for content in [&[][..], &[40, 0x81], &[40, 0x90, 0x80, 0x80, 0x80, 0], &[1; 128]] {
            assert_eq!(parse_oid(content), Err(DropReason::Malformed));
        }
    }
}
