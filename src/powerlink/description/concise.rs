//! A concise configuration: a count, then each write's index, sub-index, length and data.

use std::collections::BTreeMap;

use crate::dictionary::{ObjectAddress, Unsigned};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Concise {
    /// In the order in which they must be made.
    pub writes: Vec<Write>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub address: ObjectAddress,
    pub data: Vec<u8>,
}

impl Concise {
    /// The error is a cause in words.
    pub(super) fn parse(octets: &[u8]) -> Result<Self, String> {
        let (count, mut rest) =
            octets.split_first_chunk().ok_or("it ends before its first entry")?;
        let count = u32::from_le_bytes(*count);
        let mut writes = Vec::new();
        for number in 1..=count {
            let offset = octets.len() - rest.len();
            writes.push(take_write(&mut rest).ok_or_else(|| {
                format!("entry {number} of {count}, at octet {offset}, is empty or cut off")
            })?);
        }
        match rest.len() {
            0 => Ok(Self { writes }),
            left => Err(format!("{left} octets follow the last of its {count} entries")),
        }
    }

    /// The number that each object holds after all the writes.
    pub fn numbers(&self) -> BTreeMap<ObjectAddress, u64> {
        self.writes.iter().filter_map(|write| Some((write.address, write.number()?))).collect()
    }
}

impl Write {
    pub fn number(&self) -> Option<u64> {
        Unsigned::from_octets(&self.data).map(|number| number.value)
    }
}

fn take_write(rest: &mut &[u8]) -> Option<Write> {
    let (&[low, high, sub_index, ref len @ ..], tail) = rest.split_first_chunk::<7>()?;
    let (data, tail) = tail.split_at_checked(u32::from_le_bytes(*len) as usize)?;
    *rest = tail;
    let address = ObjectAddress::new(u16::from_le_bytes([low, high]), sub_index);
    (!data.is_empty()).then(|| Write { address, data: data.into() })
}
