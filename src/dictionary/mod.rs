//! The object dictionary: a device's parameters and process data, by index and sub-index.

mod abort;
mod address;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

pub use abort::AbortCode;
pub use address::ObjectAddress;

use crate::signal::{Direction, Field};

/// An unsigned number of one to eight octets, which travels little endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Unsigned {
    pub value: u64,
    octets: u8,
}

impl Unsigned {
    pub fn from_octets(octets: &[u8]) -> Option<Self> {
        let mut padded = [0; 8];
        padded.get_mut(..octets.len())?.copy_from_slice(octets);
        let value = u64::from_le_bytes(padded);
        (!octets.is_empty()).then_some(Self { value, octets: octets.len() as u8 })
    }

    pub fn to_octets(self) -> Vec<u8> {
        self.value.to_le_bytes()[..usize::from(self.octets)].to_vec()
    }
}

macro_rules! unsigned_from {
    ($($type:ty),*) => {$(
        impl From<$type> for Unsigned {
            fn from(value: $type) -> Self {
                Self { value: value.into(), octets: size_of::<$type>() as u8 }
            }
        }
    )*};
}

unsigned_from!(u8, u16, u32, u64);

#[derive(Clone, Debug)]
enum Entry {
    Constant(Unsigned),
    Parameter {
        current: Unsigned,
        default: u64,
        range: RangeInclusive<u64>,
    },
    /// Its value lives in a block of signals, and is reached only by mapping it.
    ProcessData(Direction, Field),
}

/// A later definition of an address replaces an earlier one.
#[derive(Clone, Debug, Default)]
pub struct Dictionary {
    entries: BTreeMap<ObjectAddress, Entry>,
}

impl Dictionary {
    pub fn define_constant(&mut self, address: ObjectAddress, value: impl Into<Unsigned>) {
        self.entries.insert(address, Entry::Constant(value.into()));
    }

    pub fn define_parameter<T>(
        &mut self,
        address: ObjectAddress,
        default: T,
        range: RangeInclusive<T>,
    ) where
        T: Into<Unsigned> + Copy,
    {
        let current = default.into();
        let range = (*range.start()).into().value..=(*range.end()).into().value;
        self.entries.insert(address, Entry::Parameter { current, default: current.value, range });
    }

    pub fn define_process_data(&mut self, address: ObjectAddress, way: Direction, field: Field) {
        self.entries.insert(address, Entry::ProcessData(way, field));
    }

    pub fn read(&self, address: ObjectAddress) -> Result<Unsigned, AbortCode> {
        match self.entry(address)? {
            Entry::Constant(value) | Entry::Parameter { current: value, .. } => Ok(*value),
            Entry::ProcessData(..) => Err(AbortCode::UNSUPPORTED_ACCESS),
        }
    }

    /// Gives the number that [`Self::write`] would store, for a protocol with rules of its own.
    pub fn check_write(&self, address: ObjectAddress, octets: &[u8]) -> Result<u64, AbortCode> {
        let (current, range) = match self.entry(address)? {
            Entry::Parameter { current, range, .. } => (current, range),
            Entry::Constant(_) => return Err(AbortCode::READ_ONLY),
            Entry::ProcessData(..) => return Err(AbortCode::UNSUPPORTED_ACCESS),
        };
        match Unsigned::from_octets(octets).filter(|new| new.octets == current.octets) {
            None => Err(AbortCode::WRONG_LENGTH),
            Some(new) if new.value < *range.start() => Err(AbortCode::TOO_LOW),
            Some(new) if new.value > *range.end() => Err(AbortCode::TOO_HIGH),
            Some(new) => Ok(new.value),
        }
    }

    pub fn write(&mut self, address: ObjectAddress, octets: &[u8]) -> Result<(), AbortCode> {
        let value = self.check_write(address, octets)?;
        if let Some(Entry::Parameter { current, .. }) = self.entries.get_mut(&address) {
            current.value = value;
        }
        Ok(())
    }

    /// Where an object that may be mapped in that direction lies in its block.
    pub fn mappable(&self, address: ObjectAddress, way: Direction) -> Result<Field, AbortCode> {
        match self.entry(address)? {
            Entry::ProcessData(direction, field) if *direction == way => Ok(*field),
            _ => Err(AbortCode::NOT_MAPPABLE),
        }
    }

    pub fn restore_defaults(&mut self) {
        for entry in self.entries.values_mut() {
            if let Entry::Parameter { current, default, .. } = entry {
                current.value = *default;
            }
        }
    }

    fn entry(&self, address: ObjectAddress) -> Result<&Entry, AbortCode> {
        self.entries.get(&address).ok_or_else(|| {
            let at = |sub_index| ObjectAddress::new(address.index, sub_index);
            match self.entries.range(at(0)..=at(u8::MAX)).next() {
                Some(_) => AbortCode::NO_SUB_INDEX,
                None => AbortCode::NO_OBJECT,
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: ObjectAddress = ObjectAddress::new(0x2000, 1);
    const MODEL: ObjectAddress = ObjectAddress::new(0x2001, 0);

    fn dictionary() -> Dictionary {
        let mut dictionary = Dictionary::default();
        dictionary.define_parameter(LIMIT, 40_u16, 36..=300);
        dictionary.define_constant(MODEL, 7_u8);
        dictionary
    }

    #[test]
    fn a_written_value_lasts_until_the_defaults_are_restored() {
        let mut dictionary = dictionary();
        dictionary.write(LIMIT, &[0x2C, 1]).unwrap();
        assert_eq!(dictionary.read(LIMIT), Ok(300_u16.into()));
        dictionary.restore_defaults();
        assert_eq!(dictionary.read(LIMIT).unwrap().to_octets(), [40, 0]);
    }

    #[test]
    fn each_wrong_write_has_its_own_code_and_changes_nothing() {
        let mut dictionary = dictionary();
        let cases: [(_, &[u8], _); 7] = [
            (LIMIT, &[35, 0], AbortCode::TOO_LOW),
            (LIMIT, &[0x2D, 1], AbortCode::TOO_HIGH),
            (LIMIT, &[40], AbortCode::WRONG_LENGTH),
            (LIMIT, &[0; 9], AbortCode::WRONG_LENGTH),
            (MODEL, &[1], AbortCode::READ_ONLY),
            (ObjectAddress::new(0x2000, 2), &[1], AbortCode::NO_SUB_INDEX),
            (ObjectAddress::new(0x2002, 0), &[1], AbortCode::NO_OBJECT),
        ];
        for (address, octets, code) in cases {
            assert_eq!(dictionary.write(address, octets), Err(code));
        }
        assert_eq!(dictionary.read(LIMIT), Ok(40_u16.into()));
    }
}
