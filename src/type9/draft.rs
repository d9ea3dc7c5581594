//! A network while routes and requests look its variables up, or create the gateway's own.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::model::Model;
use super::network::{
    MAX_VALUE_LEN, MAX_VARIABLES, Medium, Network, OWN_INDICES, PROGRAM, Parameter, Side, Update,
    Variable, location_of,
};
use super::wire::Location;
use super::wire::types::VariableType;
use super::{budget, names, signals};
use crate::role::{FarEnd, Lookup, NetworkDraft, NetworkModel};
use crate::service::{Address, Endpoint, Offer, ParameterType};
use crate::settings::{Item, Problems, Refusal, Span, did_you_mean};
use crate::signal::{BlockId, ByteOrder, DataType, Direction, Origin, Signal};

/// Routes and requests take the free indices from here on. They cannot run into each other.
const FIRST_CREATED: u16 = 1000;
const FIRST_OFFERED: u16 = 10_000;

pub struct Draft {
    network: Network,
    background_limit: u32,
    /// By each spelling.
    signals: HashMap<String, Signal>,
    /// In the gateway's own dictionary.
    taken: BTreeSet<u16>,
    blocks: usize,
}

impl Draft {
    pub fn new(mut network: Network, background_limit: u32) -> Self {
        let mut blocks = 1 + network.devices.len();
        for variable in network.devices.iter_mut().flat_map(|device| &mut device.variables) {
            variable.block = BlockId(blocks as u16);
            blocks += 1;
        }
        let (mut signals, mut taken) = (HashMap::new(), BTreeSet::new());
        for device in &network.devices {
            for variable in device.variables.iter().rev() {
                let signal = signals::of_variable(&network, device, variable, network.gateway);
                let prefix = signal.name.strip_suffix(&variable.name).unwrap_or_default();
                signals.insert(format!("{prefix}{}", variable.location), signal);
                taken.insert(variable.location.index);
            }
        }
        let named =
            signals::of_variables(&network, network.gateway).chain(signals::of_status(&network));
        signals.extend(named.map(|signal| (signal.name.clone(), signal)));
        Self { network, background_limit, signals, taken, blocks }
    }

    fn take_index(&mut self, first: u16) -> u16 {
        let mut taken = self.taken.range(first..);
        let index = (first..).find(|index| taken.next() != Some(index)).unwrap_or(first);
        self.taken.insert(index);
        index
    }
}

impl NetworkDraft for Draft {
    fn look_up(&self, name: &str) -> Result<Lookup, Refusal> {
        if let Some(signal) = self.signals.get(name) {
            return Ok(Lookup::Found(signal.clone()));
        }
        let (device, member) = match self.network.gateway {
            Side::Server if Item::is_name(name) && name.parse::<u16>().is_err() => {
                return Ok(Lookup::Creatable { data_type: None });
            }
            Side::Server => (0, name),
            Side::Client => names::instrument(&self.network, name)?,
        };
        let known = self.network.devices[device].variables.iter().map(|it| it.name.as_str());
        let fix = did_you_mean(member, known.chain([signals::ONLINE]));
        let fix = fix.unwrap_or(
            "add it to `inputs` or `outputs`, as `{ index = 500, type = \"f32\" }`".into(),
        );
        Err(Refusal::new(format!("there is no variable `{name}`"), fix))
    }

    fn create(
        &mut self,
        name: &str,
        direction: Direction,
        data_type: DataType,
        _: &FarEnd,
    ) -> Result<Signal, Refusal> {
        let fitting =
            VariableType::of_signal(data_type).filter(|it| usize::from(it.len) <= MAX_VALUE_LEN);
        let data_type = fitting.ok_or_else(|| {
            let fix = format!("give the route a `type`: bool, i8 to i32, u8 to u32, f32, or up to bytes[{MAX_VALUE_LEN}]");
            Refusal::new(format!("Type 9 has no variable of type {data_type}"), fix)
        })?;
        if self.network.devices[0].variables.len() >= MAX_VARIABLES {
            let cause = format!("a network has at most {MAX_VARIABLES} variables");
            return Err(Refusal::new(
                cause,
                "route less, or join bits and octets in wider signals",
            ));
        }
        let variable = Variable {
            name: name.into(),
            location: Location { index: self.take_index(FIRST_CREATED), sub_index: None },
            data_type,
            has_status: true,
            update: (direction == Direction::Outgoing).then_some(Update::Poll),
            block: BlockId(self.blocks as u16),
        };
        self.blocks += 1;
        let signal =
            signals::of_variable(&self.network, &self.network.devices[0], &variable, Side::Server);
        self.network.devices[0].variables.push(variable);
        self.signals.insert(name.into(), signal.clone());
        Ok(signal)
    }

    fn offer(&mut self, offer: &Offer) -> Result<Endpoint, Refusal> {
        if self.network.gateway == Side::Client {
            let cause = "instruments make no requests of their client";
            return Err(Refusal::new(cause, "name another network in `from`"));
        }
        let index = match offer
            .at
            .as_deref()
            .map(|at| at.parse().ok().filter(|it| OWN_INDICES.contains(it)))
        {
            None => self.take_index(FIRST_OFFERED),
            Some(Some(index)) if self.taken.insert(index) => index,
            Some(Some(index)) => {
                let fix = "change `at`, or remove it to take the next free one";
                return Err(Refusal::new(
                    format!("the gateway has something at index {index} already"),
                    fix,
                ));
            }
            Some(None) => {
                let fix =
                    format!("write an index from {} to {}", OWN_INDICES.start(), OWN_INDICES.end());
                return Err(Refusal::new("the gateway cannot offer a variable there", fix));
            }
        };
        let address = Address { peer: 0, index, sub_index: 0 };
        let parameter = Parameter {
            name: offer.name.clone(),
            data_type: offer.data_type,
            is_writable: offer.writable,
        };
        self.network.devices[0].parameters.insert(address, parameter);
        let words = format!("the gateway's index {index}");
        Ok(Endpoint { address, words, order: ByteOrder::Big, origin: Some(Origin::controller()) })
    }

    fn reach(
        &mut self,
        name: &str,
        data_type: ParameterType,
        is_writable: bool,
    ) -> Result<Endpoint, Refusal> {
        let Address { peer, index, sub_index } = names::locate(&self.network, name)?;
        let place = signals::place_of(&self.network, &self.network.devices[peer]);
        let device = &mut self.network.devices[peer];
        if sub_index == PROGRAM && data_type != ParameterType::Fixed(DataType::U8) {
            return Err(Refusal::new(
                "a program's commands and states are of type u8",
                "write `type = \"u8\"`",
            ));
        }
        let address = Address { peer: 0, index, sub_index };
        let new = Parameter { name: format!("parameter{index}"), data_type, is_writable };
        device.parameters.entry(address).or_insert(new).is_writable |= is_writable;
        let words = match sub_index {
            PROGRAM => format!("{place}, program {index}"),
            _ => format!("{place}, index {}", location_of(address)),
        };
        let origin = Some(Origin::Peer(device.name.clone()));
        Ok(Endpoint { address: Address { peer, ..address }, words, order: ByteOrder::Big, origin })
    }

    fn uses_socket(&self) -> bool {
        matches!(self.network.medium, Medium::H1 { .. })
    }

    fn finish(self: Box<Self>, span: Span, problems: &Problems) -> Box<dyn NetworkModel> {
        let Self { mut network, background_limit, .. } = *self;
        if let Err(Refusal { cause, fix }) = budget::check(&network, background_limit) {
            problems.error(span, cause, fix);
        }
        network.request_gap = budget::request_gap(&network, background_limit);
        let side = network.gateway;
        Box::new(Model::new(Arc::new(network), side))
    }
}
