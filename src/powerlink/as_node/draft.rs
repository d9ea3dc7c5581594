//! Reads a controlled node's part of the configuration, and lets routes create its objects.

use std::cell::RefCell;

use super::model::{NodeModel, name_of_node, process_signal, state_signal, status_signals};
use crate::dictionary::ObjectAddress;
use crate::powerlink::network::{IDENTITY_KEYS, Network, Node, Payload};
use crate::powerlink::objects::Channel;
use crate::powerlink::services::Services;
use crate::powerlink::settings::{DEFAULT_CYCLE, read_cycle, read_payload, read_sdo_over_udp};
use crate::powerlink::wire::{LAST_CONTROLLED_NODE, MANAGING_NODE, MAX_PAYLOAD};
use crate::role::{FarEnd, Lookup, NetworkDraft, NetworkModel};
use crate::service::{Endpoint, Offer, ParameterType};
use crate::settings::{Item, Problems, Refusal, Section, Span};
use crate::signal::{DataType, Direction, Signal};

/// Lower indices are for communication.
const PROCESS_INDICES: std::ops::RangeInclusive<u16> = 0x2000..=0x9FFF;
/// Where an I/O device has its first inputs and outputs.
const INPUTS_INDEX: u16 = 0x6000;
const OUTPUTS_INDEX: u16 = 0x6200;
/// The simulated managing node may run on a busy machine.
const SIMULATED_TOLERATED_LOSSES: u16 = 10;

struct NodeDraft {
    network: Network,
    services: Services,
    /// The IDs of the other nodes that routes and requests name. A route may pick a bit of a state,
    /// so they are added as they are looked up.
    watched: RefCell<Vec<u8>>,
    states: RefCell<Vec<Signal>>,
}

impl NodeDraft {
    /// Finds `controller` or `nodeN`, and gives its ID and its position among the watched nodes.
    fn watch(&self, name: &str) -> Result<(u8, usize), Refusal> {
        let own = self.network.nodes[0].id;
        let id = (1..=MANAGING_NODE).find(|&id| id != own && name_of_node(id) == name);
        let id = id.ok_or_else(|| {
            let fix =
                "write `controller` for the managing node, or another node's ID as in `node5`";
            Refusal::new(format!("`{name}` is no other node of this network"), fix)
        })?;
        let mut watched = self.watched.borrow_mut();
        let position = watched.iter().position(|known| *known == id).unwrap_or(watched.len());
        if position == watched.len() {
            watched.push(id);
        }
        Ok((id, position))
    }
}

fn shared_index(index: u16) -> Refusal {
    let cause = format!("index {index:04X} would hold both process data and a request");
    Refusal::new(cause, "give the request a free index with `at`")
}

pub fn read_controlled_node(section: &Section<'_>, _ports: usize) -> Option<Box<dyn NetworkDraft>> {
    let cycle = section.optional("cycle").as_ref().and_then(read_cycle).unwrap_or(DEFAULT_CYCLE);
    let inputs = read_payload(section, Channel::PRES, &Payload::default(), 0);
    let node = Node {
        // Its signals have the origin `Origin::controller`.
        name: "controller".into(),
        id: (section.required("id", "1"))
            .and_then(|it| it.integer(1..=LAST_CONTROLLED_NODE))
            .unwrap_or(1),
        identity: IDENTITY_KEYS.map(|key| section.optional(key)?.integer(0..=u32::MAX)),
        response_timeout: cycle / 2,
        tolerated_losses: SIMULATED_TOLERATED_LOSSES,
        outputs: read_payload(section, Channel::PREQ, &inputs, 0),
        sdo_over_udp: read_sdo_over_udp(section),
        inputs,
        is_gateway: true,
        ..Node::default()
    };
    for (channel, payload) in node.payloads() {
        let mut refusals = payload.objects.iter().map(|it| check_address(&node, it.address));
        if let (Some(list), Some(Refusal { cause, fix })) =
            (section.optional(channel.key), refusals.find_map(Result::err))
        {
            section.problems().error(list.key_span(), cause, fix);
        }
    }
    let network = Network::new(cycle, vec![node]);
    let (services, watched, states) = Default::default();
    Some(Box::new(NodeDraft { network, services, watched, states }))
}

fn check_address(node: &Node, address: ObjectAddress) -> Result<(), Refusal> {
    if !PROCESS_INDICES.contains(&address.index) || address.sub_index == u8::MAX {
        let fix = "use an index from 2000 to 9FFF, and a sub-index up to FE";
        return Err(Refusal::new(format!("process data cannot be at {address}"), fix));
    }
    let clashes = |other: &ObjectAddress| {
        other.index == address.index && (other.sub_index == 0) != (address.sub_index == 0)
    };
    match node.objects().map(|object| object.address).find(clashes) {
        Some(other) => Err(Refusal::new(
            format!(
                "{address} and {other} cannot both be objects, as sub-index 0 counts the others"
            ),
            "give one of them another index",
        )),
        None => Ok(()),
    }
}

impl NetworkDraft for NodeDraft {
    fn look_up(&self, name: &str) -> Result<Lookup, Refusal> {
        if let Some(signal) = status_signals().into_iter().find(|signal| signal.name == name) {
            return Ok(Lookup::Found(signal));
        }
        if let Some(other) = name.strip_suffix(".state") {
            let (id, position) = self.watch(other)?;
            let (signal, mut states) = (state_signal(id, position), self.states.borrow_mut());
            if !states.contains(&signal) {
                states.push(signal.clone());
            }
            return Ok(Lookup::Found(signal));
        }
        let node = &self.network.nodes[0];
        for (channel, payload) in node.payloads() {
            if let Some(position) = payload.objects.iter().position(|it| it.is_called(name)) {
                return Ok(Lookup::Found(process_signal(node, channel, position)));
            }
        }
        if name.parse::<ObjectAddress>().is_err() && !Item::is_name(name) {
            let fix = "write a name of letters, digits, `_` and `-`, or an object such as 6000/1";
            return Err(Refusal::new(format!("`{name}` cannot be a signal"), fix));
        }
        Ok(Lookup::Creatable { data_type: None })
    }

    fn create(
        &mut self,
        name: &str,
        direction: Direction,
        data_type: DataType,
        _: &FarEnd,
    ) -> Result<Signal, Refusal> {
        let node = &mut self.network.nodes[0];
        let (channel, index) = match direction {
            Direction::Outgoing => (Channel::PRES, INPUTS_INDEX),
            Direction::Incoming => (Channel::PREQ, OUTPUTS_INDEX),
        };
        let pinned = name.parse::<ObjectAddress>().ok();
        let mut candidates = (1..u8::MAX).map(|sub_index| ObjectAddress::new(index, sub_index));
        let is_free = |address: &ObjectAddress| node.objects().all(|it| it.address != *address);
        let payload = node.payload(channel);
        let (position, end) = (payload.objects.len(), payload.next_field(data_type).octets().end);
        let address = pinned.or_else(|| candidates.find(is_free));
        let address = address.filter(|_| position < Channel::MAX_ENTRIES && end <= MAX_PAYLOAD);
        let address = address.ok_or_else(|| {
            let (key, most) = (channel.key, Channel::MAX_ENTRIES);
            let cause = format!(
                "`{name}` does not fit: the {key} hold {most} objects and {MAX_PAYLOAD} octets"
            );
            Refusal::new(cause, "route less, or route neighbouring values as one byte block")
        })?;
        check_address(node, address)?;
        if self.services.offers.iter().any(|(offered, _)| offered.index == address.index) {
            return Err(shared_index(address.index));
        }
        node.payload_mut(channel).append(address, data_type, pinned.is_none().then(|| name.into()));
        Ok(process_signal(node, channel, position))
    }

    fn offer(&mut self, offer: &Offer) -> Result<Endpoint, Refusal> {
        let endpoint = self.services.offers.place_object(offer)?;
        let index = endpoint.address.index;
        let is_shared = self.network.nodes[0].objects().any(|object| object.address.index == index);
        if is_shared { Err(shared_index(index)) } else { Ok(endpoint) }
    }

    fn reach(
        &mut self,
        name: &str,
        kind: ParameterType,
        writable: bool,
    ) -> Result<Endpoint, Refusal> {
        let no_object = || {
            let fix = "name a node and its object, such as `controller.2000/1` or `node5.6083/0`";
            Refusal::new(format!("`{name}` is not an object of a node"), fix)
        };
        let (other, member) = name.split_once('.').ok_or_else(no_object)?;
        let (id, _) = self.watch(other)?;
        let peer = if id == MANAGING_NODE { 0 } else { id.into() };
        let by_index = || member.parse().map_err(|()| no_object());
        self.services.reach((peer, id, other), member, (kind, writable), by_index)
    }

    fn finish(self: Box<Self>, _: Span, _: &Problems) -> Box<dyn NetworkModel> {
        // An operator may ask the managing node at any time.
        let _ = self.watch(&name_of_node(MANAGING_NODE));
        let Self { network, services, watched, states } = *self;
        Box::new(NodeModel::new(network, services, watched.into_inner(), states.into_inner()))
    }
}
