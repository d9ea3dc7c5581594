//! What a manager checks in a node, and what it writes there before it starts it.

use crate::dictionary::ObjectAddress;
use crate::signal::Direction;
use crate::type22::network::{IDENTITY_KEYS, Network, Node};
use crate::type22::objects::{self, PdoObjects};
use crate::type22::wire::{Endpoint, Identity};

/// The error says what differs, and what to do.
pub fn verify(node: &Node, found: &Identity, at: Endpoint) -> Result<(), String> {
    if found.id != 0 && found.id != node.id {
        return Err(format!(
            "the device at position {} has the ID {}, not {}; check the order of the cables",
            found.position, found.id, node.id
        ));
    }
    if let Some(ip) = node.ip.filter(|ip| !at.ip.is_unspecified() && at.ip != ip.address()) {
        return Err(format!("it answers from {}, not {}; correct its `ip`", at.ip, ip.address()));
    }
    for ((key, expected), found) in IDENTITY_KEYS.iter().zip(node.identity).zip(found.numbers) {
        if let Some(expected) = expected.filter(|expected| *expected != found) {
            return Err(format!(
                "its `{key}` is 0x{found:08X}, not 0x{expected:08X}; \
                 connect the right device, or correct the configuration"
            ));
        }
    }
    Ok(())
}

pub fn writes(network: &Network, node: &Node) -> Vec<(ObjectAddress, Vec<u8>)> {
    let mut writes =
        vec![(objects::TOLERATED_LOSSES, network.tolerated_losses.to_le_bytes().into())];
    let pdos = [
        (Direction::Outgoing, &node.inputs, node.input_packet_id()),
        (Direction::Incoming, &node.outputs, node.output_packet_id()),
    ];
    for (direction, mapped, packet_id) in pdos {
        let pdo = PdoObjects { direction, number: 0 };
        writes.push((pdo.count(), vec![0]));
        if mapped.is_empty() {
            continue;
        }
        for (position, object) in mapped.iter().enumerate() {
            let entry = objects::mapping_entry(object.address, object.data_type.octets());
            writes.push((pdo.entry(position), entry.to_le_bytes().into()));
        }
        writes.extend([
            (pdo.count(), vec![mapped.len() as u8]),
            (pdo.packet_id(), packet_id.to_le_bytes().into()),
            (pdo.transmission(), vec![node.transmission as u8]),
            (pdo.interval(), node.interval().to_le_bytes().into()),
        ]);
    }
    writes.extend(node.parameters.iter().map(|(at, variable)| (*at, variable.default.clone())));
    writes
}

/// The write of an object, in the words of the configuration.
pub fn describe(node: &Node, address: ObjectAddress) -> String {
    let mapped = PdoObjects::owning(address).and_then(|pdo| {
        let list = if pdo.direction == Direction::Outgoing { &node.inputs } else { &node.outputs };
        let position = usize::from(address.sub_index).checked_sub(1)?;
        list.get(position).filter(|_| address == pdo.entry(position))
    });
    match mapped {
        Some(object) => format!("to map {} as {}", object.address, object.data_type),
        None => format!("the value for {address}"),
    }
}
