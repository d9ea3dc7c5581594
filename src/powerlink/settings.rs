//! Reads a managing node's part of the configuration.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::described::Description;
use super::description::Xdd;
use super::draft::ManagingDraft;
use super::network::{CycleLock, IDENTITY_KEYS, Network, Node, Payload};
use super::objects::Channel;
use super::signals::STATUS_NAMES;
use super::wire::{LAST_CONTROLLED_NODE, MAX_PAYLOAD};
use crate::dictionary::ObjectAddress;
use crate::role::NetworkDraft;
use crate::settings::{Item, Refusal, Section, show_duration};
use crate::signal::DataType;

pub const DEFAULT_CYCLE: Duration = Duration::from_millis(10);
const SHORTEST_CYCLE: Duration = Duration::from_micros(100);
const LONGEST_CYCLE: Duration = Duration::from_secs(1);
const SHORTEST_TIMEOUT: Duration = Duration::from_micros(10);
const MOST_TOLERATED_LOSSES: u16 = 1000;
/// Lower indices describe types, not objects.
const FIRST_INDEX: u16 = 0x1000;

/// Many nodes share one description.
type Files = HashMap<PathBuf, Result<Arc<Xdd>, Refusal>>;

/// What a node takes from its network unless it has its own.
#[derive(Clone, Copy)]
struct Tolerances {
    /// Zero until the cycle's idle time is shared out.
    response_timeout: Duration,
    tolerated_losses: u16,
}

impl Tolerances {
    const DEFAULT: Self = Self { response_timeout: Duration::ZERO, tolerated_losses: 1 };

    fn overridden_by(self, section: &Section<'_>) -> Self {
        let timeout = section.optional("response_timeout");
        let losses = section.optional("tolerated_losses");
        Self {
            response_timeout: timeout
                .and_then(|item| item.duration(SHORTEST_TIMEOUT..=LONGEST_CYCLE))
                .unwrap_or(self.response_timeout),
            tolerated_losses: losses
                .and_then(|item| item.integer(0..=MOST_TOLERATED_LOSSES))
                .unwrap_or(self.tolerated_losses),
        }
    }
}

pub fn read_managing_node(section: &Section<'_>, _ports: usize) -> Option<Box<dyn NetworkDraft>> {
    let cycle_item = section.optional("cycle");
    let cycle = cycle_item.as_ref().map_or(Some(DEFAULT_CYCLE), read_cycle);
    let nodes = read_nodes(section, Tolerances::DEFAULT.overridden_by(section));
    let lock = read_lock(section, cycle.unwrap_or(LONGEST_CYCLE));

    let span = cycle_item.map_or(section.span(), |item| item.span());
    for node in &nodes {
        let limits = node.description.as_ref().map(|it| it.file.cycle_limits());
        if let (Some(cycle), Some([Some(least), Some(most)])) = (cycle, limits)
            && !(least..=most).contains(&cycle)
        {
            let (name, least, most) = (&node.name, show_duration(least), show_duration(most));
            let cause = format!("node `{name}` is described for cycles from {least} to {most}");
            section.problems().warn(span.clone(), cause, "choose a `cycle` in that range");
        }
    }
    let network = Network { cycle: cycle.unwrap_or(DEFAULT_CYCLE), nodes, lock };
    Some(Box::new(ManagingDraft::new(network, cycle.map(|_| span))))
}

pub fn read_cycle(item: &Item<'_>) -> Option<Duration> {
    let cycle = item.duration(SHORTEST_CYCLE..=LONGEST_CYCLE)?;
    if !cycle.subsec_nanos().is_multiple_of(1000) {
        let fix = format!("write \"{}us\"", cycle.as_micros() + 1);
        return item.reject("a cycle is a whole number of microseconds", fix);
    }
    Some(cycle)
}

fn read_lock(section: &Section<'_>, cycle: Duration) -> Option<CycleLock> {
    let (network, phase) = (section.optional("lock_to"), section.optional("phase"));
    let Some(network) = network else {
        let fix = "name the network whose clock the cycle follows, such as `lock_to = \"plc\"`";
        return phase?.reject("`phase` needs `lock_to`", fix);
    };
    let phase = phase.and_then(|item| item.duration(Duration::ZERO..=cycle));
    // By then the other network's frames have arrived, and most of the cycle is left for answers.
    let phase = phase.unwrap_or(cycle / 4);
    Some(CycleLock { network: network.name()?.to_owned(), span: network.span(), phase })
}

fn read_nodes(network: &Section<'_>, tolerances: Tolerances) -> Vec<Node> {
    let mut nodes = Vec::new();
    let item = network.required("nodes", "{ valves = { id = 1 } }");
    let Some(table) = item.and_then(|item| item.section()) else { return nodes };
    let entries = table.entries();
    if entries.is_empty() {
        let fix = "add one, such as `nodes.valves = { id = 1 }`";
        network.problems().error(table.span(), "this network has no nodes", fix);
    }
    let most = usize::from(LAST_CONTROLLED_NODE);
    if let Some(extra) = entries.get(most) {
        let cause = format!("a network has at most {most} nodes, and this has {}", entries.len());
        network.problems().error(extra.key_span(), cause, "move some to another network");
    }
    let mut files = Files::new();
    for entry in entries.iter().take(most) {
        if let (Some(name), Some(section)) = (entry.key_as_name(), entry.section()) {
            nodes.push(read_node(name, &section, tolerances, &nodes, &mut files));
        }
    }
    nodes
}

fn read_node(
    name: &str,
    section: &Section<'_>,
    tolerances: Tolerances,
    others: &[Node],
    files: &mut Files,
) -> Node {
    let switch = |key| section.optional(key).and_then(|item| item.boolean()).unwrap_or(false);
    let Tolerances { response_timeout, tolerated_losses } = tolerances.overridden_by(section);
    let mut node = Node {
        name: name.to_owned(),
        id: read_id(section, others).unwrap_or(0),
        identity: IDENTITY_KEYS.map(|key| section.optional(key)?.integer(0..=u32::MAX)),
        optional: switch("optional"),
        fixed_mapping: switch("fixed_mapping"),
        response_timeout,
        tolerated_losses,
        ..Node::default()
    };
    match section.optional("description") {
        Some(item) => {
            read_description(&item, &mut node, files);
            read_described_objects(section, &mut node);
        }
        None => {
            node.inputs = read_payload(section, Channel::PRES, &Payload::default());
            node.outputs = read_payload(section, Channel::PREQ, &node.inputs);
        }
    }
    section.reject_unknown_keys();
    node
}

fn read_description(item: &Item<'_>, node: &mut Node, files: &mut Files) -> Option<()> {
    let file = files.entry(item.file()?).or_insert_with_key(|path| {
        Xdd::load(path).map(Arc::new).map_err(|error| error.refusal(path))
    });
    let Refusal { cause, fix } = file.clone().and_then(|it| Description::apply(it, node)).err()?;
    item.reject(cause, fix)
}

/// With a description, the lists only name objects that are mapped ahead of those of the routes.
fn read_described_objects(section: &Section<'_>, node: &mut Node) {
    for channel in [Channel::PRES, Channel::PREQ] {
        let Some(list) = section.optional(channel.key) else { continue };
        let Some(description) = node.description.clone() else { continue };
        if !description.is_open {
            list.reject::<()>("the description sets this node's mapping", "remove this list");
            continue;
        }
        for item in list.list().unwrap_or_default() {
            let mapped = item.as_text().ok_or_else(|| {
                let fix = "write only its address or name, such as \"6000/1\"";
                Refusal::new("this object is declared by the description", fix)
            });
            let mapped = mapped.and_then(|wanted| description.file.find(wanted));
            if let Err(Refusal { cause, fix }) =
                mapped.and_then(|it| description.map(node, channel, it))
            {
                item.reject::<()>(cause, fix);
            }
        }
    }
}

pub fn read_id(section: &Section<'_>, others: &[Node]) -> Option<u8> {
    let item = section.required("id", "1")?;
    let id = item.integer(1..=LAST_CONTROLLED_NODE)?;
    match others.iter().find(|other| other.id == id) {
        Some(other) => item.reject(
            format!("node `{}` has the ID {id} already", other.name),
            "give each node the ID that its address switches show",
        ),
        None => Some(id),
    }
}

/// `opposite` holds the objects of the other direction, which share one set of names with these.
pub fn read_payload(node: &Section<'_>, channel: Channel, opposite: &Payload) -> Payload {
    let mut payload = Payload::default();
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
    let name = section.optional("name").and_then(|item| {
        let name = item.name()?;
        if STATUS_NAMES.contains(&name) || earlier().any(|it| it.name.as_deref() == Some(name)) {
            let cause = format!("this node has a signal `{name}` already");
            return item.reject(cause, "choose another name");
        }
        Some(name.to_owned())
    });
    section.reject_unknown_keys();
    if let Some(address) = address {
        payload.append(address, data_type.unwrap_or(DataType::U8), name);
    }
}

fn read_address(item: &Item<'_>) -> Option<ObjectAddress> {
    let fix = "write its index and sub-index in hexadecimal, such as \"6000/1\" or \"6041/0\"";
    let address = item.text()?.parse().ok().filter(|it: &ObjectAddress| it.index >= FIRST_INDEX);
    address.or_else(|| item.reject("this is not the address of an object", fix))
}
