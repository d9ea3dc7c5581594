//! Store and restore (6.1.1.1.4.11 and 12). The format of the stored state is promised.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::dictionary::{AbortCode, Dictionary, ObjectAddress};
use crate::type22::objects::{self, COMMUNICATION_AREA};

pub const EVERYTHING: RangeInclusive<u16> = 0..=u16::MAX;

#[derive(Serialize, Deserialize)]
struct Document {
    parameters: BTreeMap<String, Vec<u8>>,
}

#[derive(Default)]
pub struct Storage(BTreeMap<ObjectAddress, Vec<u8>>);

impl Storage {
    pub fn load(stored: Option<&serde_json::Value>) -> Result<Self, String> {
        let Some(stored) = stored else { return Ok(Self::default()) };
        let document = Document::deserialize(stored).map_err(|error| error.to_string())?;
        let entry = |(key, octets): (String, _)| match key.parse() {
            Ok(address) => Ok((address, octets)),
            Err(()) => Err(format!("`{key}` is not the address of an object")),
        };
        document.parameters.into_iter().map(entry).collect::<Result<_, _>>().map(Self)
    }

    /// Carries out a write to either command object, and gives the state to store.
    pub fn obey(
        &mut self,
        command: ObjectAddress,
        octets: &[u8],
        dictionary: &Dictionary,
    ) -> Result<serde_json::Value, AbortCode> {
        let group = match command.sub_index {
            0 => return Err(AbortCode::READ_ONLY),
            1 => EVERYTHING,
            2 => COMMUNICATION_AREA,
            3 => 0x6000..=0xFFFF,
            4 => 0x2000..=0x5FFF,
            _ => return Err(AbortCode::NO_SUB_INDEX),
        };
        let stores = command.index == objects::STORE;
        // The word guards against a write that was meant for another object.
        if octets != if stores { b"save" } else { b"load" } {
            return Err(AbortCode::OUT_OF_RANGE);
        }
        self.0.retain(|address, _| !group.contains(&address.index));
        if stores {
            self.0
                .extend(dictionary.changes().filter(|(address, _)| group.contains(&address.index)));
        }
        let parameters =
            self.0.iter().map(|(at, octets)| (at.to_string(), octets.clone())).collect();
        serde_json::to_value(Document { parameters }).map_err(|_| AbortCode::GENERAL)
    }

    /// Gives those objects their stored values, or else their defaults.
    pub fn reset(&self, indices: &RangeInclusive<u16>, dictionary: &mut Dictionary) {
        dictionary.restore_defaults_in(indices);
        for (address, octets) in self.0.iter().filter(|(at, _)| indices.contains(&at.index)) {
            // The configuration may have changed since; such an object keeps its default.
            let _ = dictionary.write(*address, octets);
        }
    }
}
