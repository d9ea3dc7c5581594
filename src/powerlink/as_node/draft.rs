//! Reads a controlled node's part of the configuration, and lets routes create its objects.

use super::model::{NodeModel, process_signal, status_signals};
use crate::dictionary::ObjectAddress;
use crate::powerlink::network::{IDENTITY_KEYS, Network, Node, Payload};
use crate::powerlink::objects::Channel;
use crate::powerlink::settings::{DEFAULT_CYCLE, read_cycle, read_id, read_payload};
use crate::powerlink::wire::MAX_PAYLOAD;
use crate::role::{FarEnd, Lookup, NetworkDraft, NetworkModel};
use crate::service::{Endpoint, Offer, Offers};
use crate::settings::{Item, Problems, Refusal, Section, Span};
use crate::signal::{DataType, Direction, Signal};

/// Lower indices are for communication, and for the parameters that requests offer.
const PROCESS_INDICES: std::ops::RangeInclusive<u16> = 0x6000..=0x9FFF;
/// Where an I/O device has its first inputs and outputs.
const INPUTS_INDEX: u16 = 0x6000;
const OUTPUTS_INDEX: u16 = 0x6200;
/// The simulated managing node may run on a busy machine.
const SIMULATED_TOLERATED_LOSSES: u16 = 10;

struct NodeDraft {
    network: Network,
    offers: Offers,
}

pub fn read_controlled_node(section: &Section<'_>, _ports: usize) -> Option<Box<dyn NetworkDraft>> {
    let cycle = section.optional("cycle").as_ref().and_then(read_cycle).unwrap_or(DEFAULT_CYCLE);
    let inputs = read_payload(section, Channel::PRES, &Payload::default());
    let node = Node {
        // Its signals have the origin `Origin::controller`.
        name: "controller".into(),
        id: read_id(section, &[]).unwrap_or(1),
        identity: IDENTITY_KEYS.map(|key| section.optional(key)?.integer(0..=u32::MAX)),
        response_timeout: cycle / 2,
        tolerated_losses: SIMULATED_TOLERATED_LOSSES,
        outputs: read_payload(section, Channel::PREQ, &inputs),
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
    let network = Network { cycle, nodes: vec![node], lock: None };
    Some(Box::new(NodeDraft { network, offers: Offers::default() }))
}

fn check_address(node: &Node, address: ObjectAddress) -> Result<(), Refusal> {
    if !PROCESS_INDICES.contains(&address.index) || address.sub_index == u8::MAX {
        let fix = "use an index from 6000 to 9FFF, and a sub-index up to FE";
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
        node.payload_mut(channel).append(address, data_type, pinned.is_none().then(|| name.into()));
        Ok(process_signal(node, channel, position))
    }

    fn offer(&mut self, offer: &Offer) -> Result<Endpoint, Refusal> {
        self.offers.place_object(offer)
    }

    fn finish(self: Box<Self>, _: Span, _: &Problems) -> Box<dyn NetworkModel> {
        Box::new(NodeModel::new(self.network, self.offers))
    }
}
