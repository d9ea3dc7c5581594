//! The values that a node keeps over a reset (1010h), until it is told to forget them (1011h).

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::dictionary::{AbortCode, Dictionary, ObjectAddress};
use crate::powerlink::network::{Node, Object};
use crate::powerlink::objects::{RESTORE, STORE};

pub const EVERYTHING: RangeInclusive<u16> = 0..=u16::MAX;
pub const COMMUNICATION: RangeInclusive<u16> = 0x1000..=0x1FFF;
/// By sub-index, from 1.
const PARTS: [RangeInclusive<u16>; 3] = [EVERYTHING, COMMUNICATION, 0x2000..=u16::MAX];
/// What a read gives: it is done on command.
const ON_COMMAND: u32 = 1;
const KEY: &str = "powerlink_node";

pub fn define(dictionary: &mut Dictionary) {
    for (index, sub_index) in
        [STORE, RESTORE].into_iter().flat_map(|it| (1..=3).map(move |sub| (it, sub)))
    {
        dictionary.define_parameter(ObjectAddress::new(index, sub_index), ON_COMMAND, 0..=u32::MAX);
    }
}

#[derive(Clone, Default, PartialEq, Deserialize, Serialize)]
struct Stored {
    /// The node and its process data when the values were stored.
    layout: Vec<String>,
    /// Those that differ from their defaults, by address.
    values: BTreeMap<String, Vec<u8>>,
}

pub struct Storage {
    stored: Stored,
    has_changed: bool,
}

impl Storage {
    pub fn new(node: &Node) -> Self {
        let objects = node.payloads().into_iter().flat_map(|(channel, payload)| {
            let show =
                move |it: &Object| format!("{} {} {}", channel.key, it.address, it.field.data_type);
            payload.objects.iter().map(show)
        });
        let layout = [format!("id {}", node.id)].into_iter().chain(objects).collect();
        Self { stored: Stored { layout, values: BTreeMap::new() }, has_changed: false }
    }

    /// Values for other process data are left out. They would show the managing node a
    /// configuration stamp that the mappings no longer deserve.
    pub fn open(&mut self, state: &Value) -> Result<(), String> {
        let Some(ours) = state.get(KEY) else { return Ok(()) };
        let stored = Stored::deserialize(ours).map_err(|error| error.to_string())?;
        if stored.layout == self.stored.layout {
            self.stored = stored;
        } else if !stored.values.is_empty() {
            tracing::info!(
                "the node's ID or objects have changed, so its stored values are not used"
            );
        }
        Ok(())
    }

    pub fn apply(&self, dictionary: &mut Dictionary, indices: &RangeInclusive<u16>) {
        for (address, value) in &self.stored.values {
            if let Some(address) =
                address.parse().ok().filter(|it: &ObjectAddress| indices.contains(&it.index))
            {
                // One that was edited into something that the object refuses keeps its default.
                let _ = dictionary.write(address, value);
            }
        }
    }

    /// Takes a write that the dictionary would take, to 1010h or 1011h.
    pub fn command(
        &mut self,
        address: ObjectAddress,
        signature: &[u8],
        dictionary: &Dictionary,
    ) -> Result<(), AbortCode> {
        let part = &PARTS[usize::from(address.sub_index) - 1];
        let before = self.stored.values.clone();
        let values = match (address.index, signature) {
            (STORE, b"save") => {
                dictionary.changes().filter(|it| part.contains(&it.0.index)).collect()
            }
            (RESTORE, b"load") => Vec::new(),
            _ => return Err(AbortCode::NOT_TAKEN),
        };
        let is_other =
            |key: &String| key.parse().is_ok_and(|it: ObjectAddress| !part.contains(&it.index));
        self.stored.values.retain(|key, _| is_other(key));
        self.stored
            .values
            .extend(values.into_iter().map(|(address, value)| (address.to_string(), value)));
        self.has_changed |= self.stored.values != before;
        Ok(())
    }

    pub fn take_change(&mut self) -> Option<Value> {
        std::mem::take(&mut self.has_changed).then(|| json!({ KEY: self.stored }))
    }
}
