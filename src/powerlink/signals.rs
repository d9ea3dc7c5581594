//! The blocks and signals of a network, and the names by which routes find them.

use super::network::{Network, Node, Object, input_block, output_block};
use crate::dictionary::ObjectAddress;
use crate::settings::{Item, Refusal, did_you_mean};
use crate::signal::{Block, ByteOrder, DataType, Direction, Field, Origin, Signal};

/// The status block has one octet for each of these: first the network's, then each node's.
pub const STATUS_NAMES: [&str; 2] = ["online", "state"];

/// `inputs` is the direction in which the nodes' inputs travel, seen from the role that asks.
pub fn process_blocks(network: &Network, inputs: Direction) -> Vec<Block> {
    let of_node = |node: &Node| {
        [
            Block { direction: inputs, len: node.inputs.octets() },
            Block { direction: inputs.opposite(), len: node.outputs.octets() },
        ]
    };
    network.nodes.iter().flat_map(of_node).collect()
}

pub fn process_signals(network: &Network, inputs: Direction) -> Vec<Signal> {
    let mut signals = Vec::new();
    for (position, node) in network.nodes.iter().enumerate() {
        let payloads = [
            (&node.inputs, input_block(position), inputs),
            (&node.outputs, output_block(position), inputs.opposite()),
        ];
        for (payload, block, direction) in payloads {
            signals.extend(payload.objects.iter().map(|object| Signal {
                name: signal_name(node, object),
                address: format!("node {}, object {}", node.id, object.address),
                direction,
                block,
                field: object.field,
                origin: Origin::Peer(node.name.clone()),
            }));
        }
    }
    signals
}

fn signal_name(node: &Node, object: &Object) -> String {
    match &object.name {
        Some(name) => format!("{}.{name}", node.name),
        None => format!("{}.{}", node.name, object.address),
    }
}

pub fn status_block(network: &Network) -> Block {
    Block { direction: Direction::Incoming, len: (1 + network.nodes.len()) * STATUS_NAMES.len() }
}

pub fn status_signals(network: &Network) -> Vec<Signal> {
    let nodes = network.nodes.iter().map(|it| (format!("{}.", it.name), format!("node {}", it.id)));
    let mut signals = Vec::new();
    for (prefix, owner) in [(String::new(), "network".to_owned())].into_iter().chain(nodes) {
        for (name, data_type) in STATUS_NAMES.into_iter().zip([DataType::Bool, DataType::U8]) {
            signals.push(Signal {
                name: format!("{prefix}{name}"),
                address: format!("{owner}, status"),
                direction: Direction::Incoming,
                block: network.status_block(),
                field: Field { bit_offset: signals.len() * 8, data_type, order: ByteOrder::Little },
                origin: Origin::Status,
            });
        }
    }
    signals
}

/// With its position.
pub fn find_node<'a>(network: &'a Network, name: &str) -> Result<(usize, &'a Node), Refusal> {
    network.nodes.iter().enumerate().find(|(_, node)| node.name == name).ok_or_else(|| {
        let fix = did_you_mean(name, network.nodes.iter().map(|node| node.name.as_str()))
            .unwrap_or_else(|| format!("add `nodes.{name} = {{ id = 1 }}`, with its own ID"));
        Refusal::new(format!("this network has no node `{name}`"), fix)
    })
}

/// Turns any spelling of a signal into its [`Signal::name`].
pub fn resolve(network: &Network, name: &str) -> Result<String, Refusal> {
    if STATUS_NAMES.contains(&name) {
        return Ok(name.to_owned());
    }
    let Some((node_name, member)) = name.split_once('.') else {
        let fix = did_you_mean(name, STATUS_NAMES).unwrap_or_else(|| {
            let node = if Item::is_name(name) { name } else { "NODE" };
            format!("name a node and its object, such as `{node}.6000/1`")
        });
        return Err(Refusal::new(format!("this network has no signal `{name}`"), fix));
    };
    let (_, node) = find_node(network, node_name)?;
    if STATUS_NAMES.contains(&member) {
        return Ok(name.to_owned());
    }

    let objects = || node.inputs.objects.iter().chain(&node.outputs.objects);
    let address = member.parse::<ObjectAddress>().ok();
    let is_meant = |it: &&Object| Some(it.address) == address || it.name.as_deref() == Some(member);
    if let Some(object) = objects().find(is_meant) {
        return Ok(signal_name(node, object));
    }
    let add = |keys: String| format!("add `{{ {keys} }}` to its `inputs` or `outputs`");
    let fix = match address {
        Some(address) => add(format!("object = \"{address}\", type = \"u8\"")),
        None => {
            let addresses: Vec<String> = objects().map(|it| it.address.to_string()).collect();
            let names = objects().filter_map(|object| object.name.as_deref()).chain(STATUS_NAMES);
            did_you_mean(member, names.chain(addresses.iter().map(String::as_str))).unwrap_or_else(
                || add(format!("object = \"6000/1\", type = \"u8\", name = \"{member}\"")),
            )
        }
    };
    Err(Refusal::new(format!("node `{node_name}` has no object `{member}`"), fix))
}
