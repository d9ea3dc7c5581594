//! Takes a network from an openCONFIGURATOR project.

use super::{LONGEST_CYCLE, MOST_TOLERATED_LOSSES, SHORTEST_CYCLE};
use crate::dictionary::ObjectAddress;
use crate::powerlink::cyclic::losses_tolerated_by;
use crate::powerlink::description::{Project, ProjectNode, Variable, Write, type_of_size};
use crate::powerlink::network::{Access, Network, Node, Object, Payload, Subscription};
use crate::powerlink::objects::{self, Channel, MappingEntry, NO_OBJECT};
use crate::powerlink::signals::STATUS_NAMES;
use crate::powerlink::wire::{
    ASYNC_MTU, LARGEST_MTU, LAST_CONTROLLED_NODE, MANAGING_NODE, MAX_PAYLOAD, TOOL_NODES,
};
use crate::settings::{Item, Problems, show_duration};
use crate::signal::{ByteOrder, DataType, Field};

/// An array of the managing node, with a sub-index for each node.
const PRES_LOSS_THRESHOLDS: u16 = 0x1C09;
/// Where a simulated node has the payloads whose objects the project does not name.
const UNNAMED_PAYLOADS: u16 = 0x5FFF;
const REBUILD: &str = "correct the project in openCONFIGURATOR, and build it again";

pub fn read(item: &Item<'_>, network: &mut Network, problems: &Problems) -> Option<()> {
    let path = item.file()?;
    let project = match Project::load(&path).map_err(|error| error.refusal(&path)) {
        Ok(project) => project,
        Err(refusal) => return item.reject(refusal.cause, refusal.fix),
    };
    let warn = |cause: String, fix| problems.warn(item.span(), cause, fix);
    for warning in &project.warnings {
        warn(warning.clone(), "take mnobd.cdc and xap.xml from the same build");
    }
    match project.cycle {
        Some(cycle) if (SHORTEST_CYCLE..=LONGEST_CYCLE).contains(&cycle) => network.cycle = cycle,
        Some(cycle) => warn(
            format!(
                "the project's cycle of {} is out of range, and is not used",
                show_duration(cycle)
            ),
            REBUILD,
        ),
        None => {}
    }
    network.async_mtu =
        project.async_mtu.map_or(ASYNC_MTU, |mtu| mtu.clamp(ASYNC_MTU, LARGEST_MTU));
    network.multiplexed_cycles = project.multiplexed_cycles.unwrap_or(0);
    network.prescaler =
        project.managing.get(&objects::PRESCALER).map_or(0, |&cycles| cycles as u16);
    network.broadcast = payload(&project.broadcast, &[], None);
    for described in &project.nodes {
        let is_tool = TOOL_NODES.contains(&described.id) && described.is(ProjectNode::ASYNC_ONLY);
        if described.id > LAST_CONTROLLED_NODE && !is_tool {
            let cause = format!(
                "node {} of the project is no controlled node, and is left out",
                described.id
            );
            warn(cause, "keep redundant managing nodes off this network");
            continue;
        }
        let Some(access) = access(described, network.multiplexed_cycles) else {
            return item.reject(
                format!("node {} is multiplexed, but has no slot in the round", described.id),
                REBUILD,
            );
        };
        network.nodes.push(node(described, access, &project));
    }
    let subscriptions = network.nodes.iter().flat_map(|node| &node.cross_traffic);
    let entries = subscriptions.filter(|it| it.partner == MANAGING_NODE).flat_map(|it| &it.entries);
    let needed = entries.map(|entry| entry.end().div_ceil(8));
    network.broadcast.taken = needed.fold(network.own_pres_octets().unwrap_or(0), usize::max);
    if network.nodes.is_empty() {
        return item.reject("the project has no controlled node", REBUILD);
    }
    Some(())
}

fn access(node: &ProjectNode, round: u8) -> Option<Access> {
    Some(if node.is(ProjectNode::ASYNC_ONLY) {
        Access::AsyncOnly
    } else if node.is(ProjectNode::CHAINED) {
        Access::Chained
    } else if node.is(ProjectNode::MULTIPLEXED) {
        Access::Multiplexed { slot: node.multiplexed_slot.filter(|slot| *slot <= round)? }
    } else {
        Access::Polled
    })
}

fn node(described: &ProjectNode, access: Access, project: &Project) -> Node {
    let id = described.id;
    let threshold = project.managing.get(&ObjectAddress::new(PRES_LOSS_THRESHOLDS, id));
    let tolerated = threshold.map_or(Some(1), |&threshold| losses_tolerated_by(threshold as u32));
    let most = MOST_TOLERATED_LOSSES.into();
    let mut node = Node {
        name: format!("CN{id}"),
        id,
        identity: described.identity,
        optional: !described.is(ProjectNode::MANDATORY),
        access,
        least_timeout: described.pres_timeout.unwrap_or_default(),
        tolerated_losses: tolerated.unwrap_or(most).min(most) as u16,
        is_of_project: true,
        parameters: described
            .configuration
            .writes
            .iter()
            .filter(|it| is_kept(it))
            .cloned()
            .collect(),
        ..Node::default()
    };
    if access == Access::AsyncOnly {
        return node;
    }
    let own_partner = if access == Access::Chained { MANAGING_NODE } else { 0 };
    let mut received = Vec::new();
    for channel in &described.mapping.receive {
        let entries = channel.entries.iter().copied().filter(fits).collect();
        match channel.partner {
            partner if partner == own_partner => received = entries,
            partner => node.cross_traffic.push(Subscription { partner, entries }),
        }
    }
    node.inputs = payload(&described.inputs, described.mapping.pres(), described.pres_limit);
    node.outputs = payload(&described.outputs, &received, described.preq_limit);
    for (channel, sub_index) in [(Channel::PRES, 1), (Channel::PREQ, 2)] {
        let payload = node.payload_mut(channel);
        if payload.holders.is_empty() && payload.octets() > 0 {
            let object = ObjectAddress::new(UNNAMED_PAYLOADS, sub_index);
            let whole = MappingEntry { object, bit_offset: 0, bits: 8 * payload.octets() as u16 };
            payload.holders.extend(holder(&whole));
        }
    }
    node
}

/// The cycle and the stamp are the gateway's, and nothing is stored in a node.
fn is_kept(write: &Write) -> bool {
    let stamp = objects::CONFIGURATION_STAMP[0].index;
    ![objects::CYCLE_MICROS.index, stamp, objects::STORE, objects::RESTORE]
        .contains(&write.address.index)
}

fn fits(entry: &MappingEntry) -> bool {
    !entry.is_gap() && entry.end() <= MAX_PAYLOAD * 8
}

fn object(
    address: ObjectAddress,
    name: Option<String>,
    bit_offset: usize,
    data_type: DataType,
) -> Object {
    Object { address, name, field: Field { bit_offset, data_type, order: ByteOrder::Little } }
}

fn holder(entry: &MappingEntry) -> Option<Object> {
    let is_aligned = entry.bits == 1 || entry.bit_offset.is_multiple_of(8);
    let data_type = type_of_size(entry.bits.into()).filter(|_| is_aligned && fits(entry))?;
    Some(object(entry.object, None, entry.bit_offset.into(), data_type))
}

/// `entries` are the node's own mapping of it.
fn payload(variables: &[Variable], entries: &[MappingEntry], limit: Option<u16>) -> Payload {
    let signal = |variable: &Variable| {
        // An address names a signal only if that is all of the object.
        let is_whole = |address: &ObjectAddress| {
            entries.iter().any(|it| it.object == *address && usize::from(it.bits) == variable.bits)
        };
        let address = variable.object.filter(is_whole).unwrap_or(NO_OBJECT);
        let is_reserved = STATUS_NAMES.contains(&variable.key.as_str());
        let name = format!("{}{}", variable.key, if is_reserved { "_" } else { "" });
        Some(object(address, Some(name), variable.bit_offset, variable.data_type?))
    };
    Payload {
        objects: variables.iter().filter_map(signal).collect(),
        taken: entries
            .iter()
            .filter(|it| fits(it))
            .map(|it| it.end().div_ceil(8))
            .max()
            .unwrap_or(0),
        room: limit.unwrap_or(0).min(MAX_PAYLOAD as u16),
        holders: entries.iter().filter_map(holder).collect(),
    }
}
