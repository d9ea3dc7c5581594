//! The blocks and signals of a network, and the names by which routes find them.

use super::network::{Node, Object, STATUS_BLOCK};
use crate::dictionary::ObjectAddress;
use crate::settings::{Refusal, did_you_mean};
use crate::signal::{Block, ByteOrder, DataType, Direction, Field, Origin, Signal};

/// The status block has one octet for each of these: first the network's, then each node's.
pub const STATUS_NAMES: [&str; 2] = ["online", "state"];

/// How a role sees a device's objects.
#[derive(Clone, Copy)]
pub struct Viewpoint {
    /// The direction in which the device's inputs travel.
    pub inputs: Direction,
    /// The device is a node of the gateway's, so its signals' names begin with its own.
    pub is_node: bool,
}

impl Viewpoint {
    fn objects(self, node: &Node) -> impl Iterator<Item = (&Object, Direction)> {
        let inputs = node.inputs.iter().map(move |object| (object, self.inputs));
        inputs.chain(node.outputs.iter().map(move |object| (object, self.inputs.opposite())))
    }

    /// `status_nodes` is the number of nodes in the status block.
    pub fn blocks(self, nodes: &[Node], status_nodes: usize) -> Vec<Block> {
        let len = (1 + status_nodes) * STATUS_NAMES.len();
        let mut blocks = vec![Block { direction: Direction::Incoming, len }];
        for (object, direction) in nodes.iter().flat_map(|node| self.objects(node)) {
            let at = usize::from(object.block.0);
            blocks
                .resize(blocks.len().max(at + 1), Block { direction: Direction::Outgoing, len: 0 });
            blocks[at] = Block { direction, len: object.data_type.octets() };
        }
        blocks
    }

    pub fn signals(self, node: &Node) -> impl Iterator<Item = Signal> {
        self.objects(node).map(move |(object, direction)| self.signal(node, object, direction))
    }

    pub fn signal(self, node: &Node, object: &Object, direction: Direction) -> Signal {
        let name = object.name.clone().unwrap_or_else(|| object.address.to_string());
        let (name, address, origin) = if self.is_node {
            let address = format!("node {}, object {}", node.id, object.address);
            (format!("{}.{name}", node.name), address, Origin::Peer(node.name.clone()))
        } else {
            (name, format!("object {}", object.address), Origin::controller())
        };
        Signal {
            name,
            address,
            direction,
            block: object.block,
            field: field(0, object.data_type),
            origin,
        }
    }

    /// Finds an object by its address or its name.
    pub fn find(self, node: &Node, member: &str) -> Option<Signal> {
        let (object, direction) =
            self.objects(node).find(|(object, _)| object.is_called(member))?;
        Some(self.signal(node, object, direction))
    }
}

fn field(octet: usize, data_type: DataType) -> Field {
    Field { bit_offset: octet * 8, data_type, order: ByteOrder::Little }
}

pub fn status_signals(nodes: &[Node]) -> Vec<Signal> {
    let nodes = nodes.iter().map(|it| (format!("{}.", it.name), format!("node {}", it.id)));
    let owners = [(String::new(), "network".to_owned())].into_iter().chain(nodes);
    let of_owner = |(n, (prefix, owner)): (usize, (String, String))| {
        [(0, DataType::Bool), (1, DataType::U8)].map(|(octet, data_type)| Signal {
            name: format!("{prefix}{}", STATUS_NAMES[octet]),
            address: format!("{owner}, status"),
            direction: Direction::Incoming,
            block: STATUS_BLOCK,
            field: field(n * STATUS_NAMES.len() + octet, data_type),
            origin: Origin::Status,
        })
    };
    owners.enumerate().flat_map(of_owner).collect()
}

/// Splits `NODE.MEMBER`, and finds the node's position.
pub fn find_node<'a>(nodes: &[Node], name: &'a str) -> Result<(usize, &'a str), Refusal> {
    let Some((node, member)) = name.split_once('.') else {
        let fix = "name a node and its object, such as `drive.6041/0`";
        return Err(Refusal::new(format!("this network has no `{name}`"), fix));
    };
    let position = nodes.iter().position(|it| it.name == node).ok_or_else(|| {
        let fix = did_you_mean(node, nodes.iter().map(|it| it.name.as_str()));
        let fix =
            fix.unwrap_or_else(|| format!("add `nodes.{node} = {{ id = 1 }}`, with its own ID"));
        Refusal::new(format!("this network has no node `{node}`"), fix)
    })?;
    Ok((position, member))
}

pub fn no_such_object(node: &Node, member: &str) -> Refusal {
    if node.direct.iter().any(|direct| direct.object.is_called(member)) {
        let cause = format!("`{}` takes `{member}` straight from another node", node.name);
        return Refusal::new(cause, "remove that output's `from`, or use the input that it names");
    }
    let names = node.objects().filter_map(|object| object.name.as_deref()).chain(STATUS_NAMES);
    let fix = did_you_mean(member, names).unwrap_or_else(|| {
        let object = member.parse().unwrap_or(ObjectAddress::new(0x6000, 1));
        format!("add `{{ object = \"{object}\", type = \"u8\" }}` to its `inputs` or `outputs`")
    });
    Refusal::new(format!("`{}` has no object `{member}`", node.name), fix)
}
