//! The SDO transfers that configure a node, and what it means when one is refused.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::dictionary::{AbortCode, ObjectAddress, Unsigned};
use crate::powerlink::cyclic::threshold_tolerating;
use crate::powerlink::network::{Network, Node, Payload};
use crate::powerlink::objects::{self, Channel, MappingEntry};
use crate::settings::show_duration;
use crate::time::nanos;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Read(ObjectAddress),
    Write(ObjectAddress, Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Cycle,
    /// Skipped where the node lacks the object or does not let it be written.
    Tuning(&'static str),
    /// One of two numbers that the node repeats in its IdentResponse as long as it is configured.
    Stamp,
    /// An actual value of an XDC file.
    Parameter,
    Version(Channel),
    /// Where nothing is to be mapped, the node need not have the mapping at all.
    Disable {
        channel: Channel,
        is_needed: bool,
    },
    Map(Channel, MappingEntry),
    Enable(Channel),
    CheckCount(Channel, usize),
    CheckEntry(Channel, MappingEntry),
}

#[derive(Clone, Debug)]
pub struct Step {
    pub request: Request,
    pub purpose: Purpose,
}

pub struct Recipe {
    pub steps: Vec<Step>,
    pub stamp: [u32; 2],
}

impl Recipe {
    pub fn new(network: &Network, node: &Node) -> Self {
        let mut recipe = Self { steps: Vec::new(), stamp: [0; 2] };
        recipe.write(objects::CYCLE_MICROS, network.cycle.as_micros() as u32, Purpose::Cycle);
        let threshold = threshold_tolerating(node.tolerated_losses);
        for (address, value, what) in [
            (objects::SOC_TOLERANCE_NANOS, nanos(network.soc_tolerance()) as u32, "SoC tolerance"),
            (objects::SOC_LOSS_THRESHOLD, threshold, "SoC loss threshold"),
            (objects::PREQ_LOSS_THRESHOLD, threshold, "PReq loss threshold"),
        ] {
            recipe.write(address, value, Purpose::Tuning(what));
        }
        recipe.steps.extend(node.parameters.iter().map(|write| Step {
            request: Request::Write(write.address, write.data.clone()),
            purpose: Purpose::Parameter,
        }));
        for (channel, payload) in node.payloads() {
            if node.fixed_mapping {
                recipe.check_mapping(channel, payload);
            } else {
                recipe.write_mapping(channel, payload);
            }
            if !payload.objects.is_empty() {
                recipe.read(channel.version, Purpose::Version(channel));
            }
        }

        // Never zero, which is what an unconfigured node shows.
        let mut hasher = DefaultHasher::new();
        recipe.steps.iter().for_each(|step| step.request.hash(&mut hasher));
        recipe.stamp = [0, hasher.finish() as u32 | 1];
        for (address, value) in objects::CONFIGURATION_STAMP.into_iter().zip(recipe.stamp) {
            recipe.write(address, value, Purpose::Stamp);
        }
        recipe
    }

    fn write_mapping(&mut self, channel: Channel, payload: &Payload) {
        let is_needed = !payload.objects.is_empty();
        self.write(channel.count, 0_u8, Purpose::Disable { channel, is_needed });
        self.write(channel.payload_limit, payload.limit(), Purpose::Tuning("payload limit"));
        if is_needed {
            self.write(channel.partner, 0_u8, Purpose::Tuning("node ID of a mapping"));
            for (position, object) in payload.objects.iter().enumerate() {
                let entry = object.mapping_entry();
                self.write(channel.entry(position), u64::from(entry), Purpose::Map(channel, entry));
            }
            self.write(channel.count, payload.objects.len() as u8, Purpose::Enable(channel));
        }
    }

    fn check_mapping(&mut self, channel: Channel, payload: &Payload) {
        if !payload.objects.is_empty() {
            self.read(channel.count, Purpose::CheckCount(channel, payload.objects.len()));
        }
        for (position, object) in payload.objects.iter().enumerate() {
            let purpose = Purpose::CheckEntry(channel, object.mapping_entry());
            self.read(channel.entry(position), purpose);
        }
    }

    fn write(&mut self, address: ObjectAddress, value: impl Into<Unsigned>, purpose: Purpose) {
        self.steps
            .push(Step { request: Request::Write(address, value.into().to_octets()), purpose });
    }

    fn read(&mut self, address: ObjectAddress, purpose: Purpose) {
        self.steps.push(Step { request: Request::Read(address), purpose });
    }
}

impl Step {
    /// Whether the boot-up may go on although the node refused this.
    pub fn survives(&self, code: AbortCode) -> bool {
        let is_optional = matches!(
            self.purpose,
            Purpose::Tuning(_)
                | Purpose::Stamp
                | Purpose::Version(_)
                | Purpose::Disable { is_needed: false, .. }
        );
        let is_not_offered = matches!(
            code,
            AbortCode::NO_OBJECT
                | AbortCode::NO_SUB_INDEX
                | AbortCode::READ_ONLY
                | AbortCode::UNSUPPORTED_ACCESS
        );
        is_optional && is_not_offered
    }

    pub fn explain_refusal(&self, code: AbortCode) -> String {
        let (access, value) = match &self.request {
            Request::Read(address) => (format!("reading {address}"), 0),
            Request::Write(address, octets) => (
                format!("writing {address}"),
                Unsigned::from_octets(octets).map_or(0, |number| number.value),
            ),
        };
        let (what, fix) = match self.purpose {
            Purpose::Cycle => (
                format!("the cycle of {}", show_duration(std::time::Duration::from_micros(value))),
                "choose a `cycle` that the device supports".to_owned(),
            ),
            Purpose::Tuning(what) => (
                format!("{value} as {what}"),
                "compare that with the limits in the device's manual".to_owned(),
            ),
            Purpose::Parameter => (
                "a start-up parameter".to_owned(),
                "correct or remove its actual value in the `description`".to_owned(),
            ),
            Purpose::Disable { channel, .. } => (
                format!("to change the mapping of its {}", channel.key),
                "if the mapping is fixed, set `fixed_mapping = true`".to_owned(),
            ),
            Purpose::Map(Channel { key, .. }, entry) => (
                format!("to map {} with {} bits", entry.object, entry.bits),
                format!("check its address and type in `{key}`, and how many the device can map"),
            ),
            Purpose::Enable(Channel { key, .. }) => (
                format!("the mapping of its {key} as a whole"),
                format!("check the addresses, types and total size of `{key}`"),
            ),
            Purpose::Stamp
            | Purpose::Version(_)
            | Purpose::CheckCount(..)
            | Purpose::CheckEntry(..) => (
                "a standard object".to_owned(),
                "look the object up in the device's manual".to_owned(),
            ),
        };
        format!("refused {what}: {access} gave \"{code}\"; {fix}")
    }

    /// Compares a value that was read with what the settings declare.
    pub fn check(&self, found: u64) -> Result<(), String> {
        let show = |MappingEntry { object, bit_offset, bits }| {
            format!("{object} with {bits} bits at bit {bit_offset}")
        };
        let (channel, expected, found) = match self.purpose {
            Purpose::CheckCount(channel, count) if count as u64 != found => {
                (channel, format!("a length of {count}"), found.to_string())
            }
            Purpose::CheckEntry(channel, entry) if entry != found.into() => {
                (channel, show(entry), show(found.into()))
            }
            _ => return Ok(()),
        };
        Err(format!(
            "has another fixed mapping: expected {expected}, found {found}; \
             make `{}` list the device's objects in its order, or use its own `description`",
            channel.key
        ))
    }
}
