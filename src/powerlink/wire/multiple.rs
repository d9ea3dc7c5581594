//! The lists in the commands that read or write several objects (4.4.5.12, 4.4.5.13).

use crate::dictionary::{AbortCode, ObjectAddress};

/// Offsets count from the start of the command's header.
const COMMAND_HEADER_LEN: usize = 8;
const SET_HEADER_LEN: usize = 8;
/// The offsets of a segmented transfer also count the size in its first segment.
const SIZE_LEN: usize = 4;
const SUB_ABORT: u8 = 0x80;
const PADDING: u8 = 0x03;

/// An object's value, or why there is none.
pub type Set = (ObjectAddress, Result<Vec<u8>, AbortCode>);

/// The room that a value takes in a list.
pub fn set_len(octets: usize) -> usize {
    SET_HEADER_LEN + octets.next_multiple_of(4)
}

fn address_of(&[low, high, sub_index, _]: &[u8; 4]) -> ObjectAddress {
    ObjectAddress::new(u16::from_le_bytes([low, high]), sub_index)
}

fn octets_of(address: ObjectAddress, flags: u8) -> [u8; 4] {
    let [low, high] = address.index.to_le_bytes();
    [low, high, address.sub_index, flags]
}

/// A request to write, or the response to a read. It is segmented if longer than `segment_len`.
pub fn write_sets(sets: &[Set], segment_len: usize) -> Vec<u8> {
    let len = |(_, value): &Set| set_len(value.as_ref().map_or(4, Vec::len));
    let is_segmented = sets.iter().map(len).sum::<usize>() > segment_len;
    let start = COMMAND_HEADER_LEN + if is_segmented { SIZE_LEN } else { 0 };
    let mut octets = Vec::new();
    for (position, set @ (address, value)) in sets.iter().enumerate() {
        let end = octets.len() + len(set);
        let next = if position + 1 == sets.len() { 0 } else { start + end };
        let (flags, data) = match value {
            Ok(data) => (data.len().wrapping_neg() as u8 & PADDING, &data[..]),
            Err(code) => (SUB_ABORT, &code.0.to_le_bytes()[..]),
        };
        octets.extend([&(next as u32).to_le_bytes(), &octets_of(*address, flags), data].concat());
        octets.resize(end, 0);
    }
    octets
}

pub fn read_sets(octets: &[u8], was_segmented: bool) -> Option<Vec<Set>> {
    let start = COMMAND_HEADER_LEN + if was_segmented { SIZE_LEN } else { 0 };
    let (mut sets, mut at) = (Vec::new(), 0);
    loop {
        let (next, rest) = octets.get(at..)?.split_first_chunk()?;
        let header: &[u8; 4] = rest.first_chunk()?;
        let next = u32::from_le_bytes(*next) as usize;
        let end = if next == 0 { octets.len() } else { next.checked_sub(start)? };
        let padded = octets.get(at + SET_HEADER_LEN..end)?;
        let data = &padded[..padded.len().checked_sub((header[3] & PADDING).into())?];
        let value = match header[3] & SUB_ABORT {
            0 => Ok(data.to_vec()),
            _ => Err(AbortCode(u32::from_le_bytes(*padded.first_chunk()?))),
        };
        sets.push((address_of(header), value));
        if next == 0 {
            return Some(sets);
        }
        at = end;
    }
}

/// A request to read.
pub fn write_addresses(addresses: impl Iterator<Item = ObjectAddress>) -> Vec<u8> {
    addresses.flat_map(|address| octets_of(address, 0)).collect()
}

pub fn read_addresses(octets: &[u8]) -> Option<Vec<ObjectAddress>> {
    let (addresses, rest) = octets.as_chunks();
    rest.is_empty().then(|| addresses.iter().map(address_of).collect())
}

/// The response to a write lists only the objects that failed.
pub fn write_failures(sets: &[Set]) -> Vec<u8> {
    let failure = |(address, value): &Set| {
        Some([octets_of(*address, SUB_ABORT), value.as_ref().err()?.0.to_le_bytes()])
    };
    sets.iter().filter_map(failure).flatten().flatten().collect()
}

pub fn read_failures(octets: &[u8]) -> Option<Vec<(ObjectAddress, AbortCode)>> {
    let (entries, rest) = octets.as_chunks::<8>();
    let failure = |&[a, b, c, flags, e, f, g, h]: &[u8; 8]| {
        let code = AbortCode(u32::from_le_bytes([e, f, g, h]));
        (flags & SUB_ABORT != 0).then(|| (address_of(&[a, b, c, flags]), code))
    };
    rest.is_empty().then(|| entries.iter().filter_map(failure).collect())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn what_was_written_is_read_back(
            values in prop::collection::vec(prop::option::of(any::<Vec<u8>>()), 1..8),
        ) {
            let set = |(value, sub_index): (Option<_>, _)| {
                (ObjectAddress::new(0x2000, sub_index), value.ok_or(AbortCode::NO_OBJECT))
            };
            let sets: Vec<Set> = values.into_iter().zip(0..).map(set).collect();
            let octets = write_sets(&sets, 256);
            prop_assert_eq!(read_sets(&octets, octets.len() > 256), Some(sets));
        }

        #[test]
        fn offsets_can_only_lead_forwards(octets in prop::collection::vec(
            prop_oneof![Just(0), Just(0), Just(0), 0..40_u8], 0..64,
        )) {
            let sets = read_sets(&octets, false).unwrap_or_default();
            prop_assert!(sets.len() * SET_HEADER_LEN <= octets.len());
        }
    }
}
