//! Reads the lists of objects that make up a payload.

use crate::dictionary::ObjectAddress;
use crate::powerlink::network::{Object, Payload};
use crate::powerlink::objects::{Channel, NO_OBJECT};
use crate::powerlink::signals::STATUS_NAMES;
use crate::powerlink::wire::MAX_PAYLOAD;
use crate::settings::{Item, Section};
use crate::signal::DataType;

/// Lower indices describe types, not objects.
const FIRST_INDEX: u16 = 0x1000;

/// `opposite` holds the objects of the other direction, which share one set of names with these.
/// They go after the octets that others have `taken`.
pub fn read_payload(
    node: &Section<'_>,
    channel: Channel,
    opposite: &Payload,
    taken: usize,
) -> Payload {
    let mut payload = Payload { taken, ..Payload::default() };
    let Some(list) = node.optional(channel.key) else { return payload };
    let items = list.list().unwrap_or_default();
    for section in items.iter().take(Channel::MAX_ENTRIES).filter_map(Item::section) {
        read_object(&section, &mut payload, opposite);
    }

    let (key, most) = (channel.key, Channel::MAX_ENTRIES);
    let too_much = if items.len() > most {
        format!("a mapping has at most {most} entries, and `{key}` has {}", items.len())
    } else if payload.octets() > MAX_PAYLOAD {
        format!("a frame holds {MAX_PAYLOAD} octets, and `{key}` takes {}", payload.octets())
    } else {
        return payload;
    };
    node.problems().error(list.key_span(), too_much, "map only the objects that routes use");
    payload
}

fn read_object(section: &Section<'_>, payload: &mut Payload, opposite: &Payload) {
    let earlier = || payload.objects.iter().chain(&opposite.objects);
    let address = section.required("object", "\"6000/1\"").and_then(|item| {
        let address = read_address(&item)?;
        if earlier().any(|object| object.address == address) {
            let fix = "declare it once; one input may feed many routes";
            return item.reject(format!("this node maps {address} twice"), fix);
        }
        Some(address)
    });
    let data_type = section.required("type", "\"u8\"").and_then(|item| item.data_type());
    let name = section.optional("name").and_then(|item| read_name(&item, earlier()));
    section.reject_unknown_keys();
    if let Some(address) = address {
        payload.append(address, data_type.unwrap_or(DataType::U8), name);
    }
}

pub fn read_address(item: &Item<'_>) -> Option<ObjectAddress> {
    let fix = "write its index and sub-index in hexadecimal, such as \"6000/1\" or \"6041/0\"";
    let address = item.text()?.parse().ok().filter(|it: &ObjectAddress| it.index >= FIRST_INDEX);
    address.or_else(|| item.reject("this is not the address of an object", fix))
}

/// Appends to the managing node's own PRes. Its signals have names, and no objects.
pub fn read_broadcast(network: &Section<'_>, payload: &mut Payload) {
    let Some(list) = network.optional("broadcast") else { return };
    for section in list.list().unwrap_or_default().iter().filter_map(Item::section) {
        let data_type = section.required("type", "\"u8\"").and_then(|item| item.data_type());
        let name = section.required("name", "\"speed\"");
        let name = name.and_then(|item| read_name(&item, payload.objects.iter()));
        section.reject_unknown_keys();
        payload.append(NO_OBJECT, data_type.unwrap_or(DataType::U8), name);
        if payload.octets() > MAX_PAYLOAD {
            let cause = format!("a frame holds {MAX_PAYLOAD} octets, and `broadcast` takes more");
            return network.problems().error(list.key_span(), cause, "list only what nodes use");
        }
    }
}

fn read_name<'a>(item: &Item<'_>, mut earlier: impl Iterator<Item = &'a Object>) -> Option<String> {
    let name = item.name()?;
    if STATUS_NAMES.contains(&name) || earlier.any(|it| it.name.as_deref() == Some(name)) {
        return item
            .reject(format!("this node has a signal `{name}` already"), "choose another name");
    }
    Some(name.to_owned())
}
