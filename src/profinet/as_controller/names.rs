//! The names by which routes and requests find a device's data and records.

use std::collections::HashMap;

use crate::description::{integer, same_name};
use crate::profinet::control::controller::{Place, Project};
use crate::profinet::description::DataItem;
use crate::service::{Address, Endpoint};
use crate::settings::{Refusal, did_you_mean};
use crate::signal::{BlockId, ByteOrder, Direction, Field, Origin, Signal};

/// One submodule's data in one direction.
pub struct Data {
    pub place: Place,
    pub direction: Direction,
    pub block: BlockId,
    pub items: Vec<DataItem>,
}

impl Data {
    pub fn signal(&self, device: &str, key: &str, field: Field) -> Signal {
        let Self { place, direction, block, .. } = *self;
        let mut address = format!("{device}, {place}, offset {}", field.bit_offset / 8);
        if field.data_type.bits() == 1 {
            address += &format!(", bit {}", field.bit_offset % 8);
        }
        let (name, origin) =
            (format!("{device}.{}.{key}", spell(place)), Origin::Peer(device.into()));
        Signal { name, address, direction, block, field, origin }
    }

    /// The items, and the bits that have names of their own.
    fn named(&self) -> impl Iterator<Item = (&str, Field)> {
        self.items.iter().flat_map(|item| {
            let bits = item.bits.iter().map(|bit| (bit.key.as_str(), bit.field));
            [(item.key.as_str(), item.field)].into_iter().chain(bits)
        })
    }
}

fn spell(Place { slot, subslot }: Place) -> String {
    match subslot {
        1 => slot.to_string(),
        ..0x8000 => format!("{slot}/{subslot}"),
        _ => format!("{slot}/{subslot:#x}"),
    }
}

/// The subslot is 0 where it is left out.
fn parse_place(text: &str) -> Option<Place> {
    let (slot, subslot) = text.split_once('/').unwrap_or((text, "0"));
    Some(Place { slot: integer(slot)?, subslot: integer(subslot)? })
}

#[derive(Default)]
pub struct Names {
    positions: HashMap<String, usize>,
    /// By device. One whose description was refused has none.
    data: Vec<Option<Vec<Data>>>,
}

impl Names {
    pub fn add(&mut self, device: &str, data: Option<Vec<Data>>) {
        self.positions.insert(device.to_owned(), self.data.len());
        self.data.push(data);
    }

    /// Splits `DEVICE.REST` into the device's position and the rest.
    pub fn split<'a>(&self, name: &'a str) -> Result<(usize, &'a str), Refusal> {
        let (device, rest) = name.split_once('.').unwrap_or((name, ""));
        let position = self.positions.get(device).ok_or_else(|| {
            let fix = did_you_mean(
                device,
                self.positions.keys().map(String::as_str).chain(["online", "state"]),
            )
            .unwrap_or_else(|| {
                format!("add `devices.{device}`, or write `NETWORK.DEVICE.SLOT.NAME`")
            });
            Refusal::new(format!("this network has no device `{device}`"), fix)
        })?;
        Ok((*position, rest))
    }

    /// By `SLOT.NAME`, `SLOT/SUBSLOT.NAME`, or the name alone if no other slot has it.
    pub fn signal(&self, position: usize, device: &str, member: &str) -> Result<Signal, Refusal> {
        let data = self.data[position].as_ref().ok_or_else(|| {
            Refusal::new(
                format!("the signals of `{device}` are not known"),
                "mend its `description`",
            )
        })?;
        let placed =
            member.split_once('.').and_then(|(place, key)| Some((parse_place(place)?, key)));
        let (place, wanted) = placed.map_or((None, member), |(place, key)| (Some(place), key));
        let candidates = || {
            let there = data.iter().filter(|it| place.is_none_or(|place| place.holds(it.place)));
            there.flat_map(|data| data.named().map(move |(key, field)| (data, key, field)))
        };
        let signal = |(data, key, field): (&Data, &str, Field)| data.signal(device, key, field);
        let mut found: Vec<_> = candidates().filter(|(_, key, _)| *key == wanted).collect();
        if found.is_empty() && wanted.chars().any(|it| it.is_ascii_alphanumeric()) {
            found.extend(candidates().filter(|(_, key, _)| same_name(key, wanted)));
        }
        match found[..] {
            [only] => return Ok(signal(only)),
            [first, second, ..]
                if place.is_some() && first.0.place.subslot == 1 && second.0.place.subslot != 1 =>
            {
                return Ok(signal(first));
            }
            [first, second, ..] => {
                let fix = format!("write `{}` or `{}`", signal(first).name, signal(second).name);
                return Err(Refusal::new(format!("`{device}` has more than one `{member}`"), fix));
            }
            [] => {}
        }
        let keys = candidates().map(|(_, key, _)| key).chain(["online", "state"]);
        let fix = did_you_mean(wanted, keys).unwrap_or_else(|| {
            let some: Vec<_> = candidates().take(4).map(|it| signal(it).name).collect();
            match some.is_empty() {
                true => "name a slot that has inputs or outputs".to_owned(),
                false => format!("write a name such as `{}`", some.join("`, `")),
            }
        });
        Err(Refusal::new(format!("`{device}` has no signal `{member}`"), fix))
    }
}

/// By `SLOT.INDEX` or `SLOT/SUBSLOT.INDEX`.
pub fn record(position: usize, device: &Project, member: &str) -> Result<Endpoint, Refusal> {
    let name = &device.name;
    let parts = member.split_once('.');
    let parts = parts.and_then(|(place, index)| parse_place(place).zip(integer::<u16>(index)));
    let (wanted, index) = parts.ok_or_else(|| {
        let fix =
            format!("name a slot and an index, such as `{name}.1.123` or `{name}.0/1.0xAFF0`");
        Refusal::new(format!("`{member}` is not a record of `{name}`"), fix)
    })?;
    let found = device.places().enumerate().find(|(_, place)| wanted.holds(*place));
    let (number, place) = found.ok_or_else(|| {
        Refusal::new(format!("`{name}` has nothing in {wanted}"), "add it to its `slots`")
    })?;
    let sub_index = number.try_into().map_err(|_| {
        let cause = "requests reach only the first 256 submodules of a device";
        Refusal::new(cause, "plug this module into a lower slot")
    })?;
    Ok(Endpoint {
        address: Address { peer: position, index, sub_index },
        words: format!("{name}, {place}, record {index}"),
        order: ByteOrder::Big,
        origin: Some(Origin::Peer(name.clone())),
    })
}
