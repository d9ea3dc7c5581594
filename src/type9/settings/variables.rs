//! Reads the `inputs` and `outputs` of an instrument, or of the gateway as a server.

use std::collections::{BTreeSet, HashSet};

use crate::settings::{Item, Section};
use crate::signal::BlockId;
use crate::type9::link::CLIENTS;
use crate::type9::network::{
    INDICES, MAX_VALUE_LEN, MAX_VARIABLES, Medium, Network, OWN_INDICES, SUB_INDICES, Side, Update,
    Variable,
};
use crate::type9::signals::ONLINE;
use crate::type9::wire::Location;
use crate::type9::wire::types::VariableType;

const FIRST_PUBLISHER: u8 = 0x40;

struct Lists<'n> {
    network: &'n Network,
    names: HashSet<String>,
    /// With whether it is an input's.
    locations: BTreeSet<(Location, bool)>,
    endpoints: BTreeSet<u8>,
}

pub fn read(table: &Section<'_>, network: &Network, endpoint: u8, room: usize) -> Vec<Variable> {
    let connections = if network.gateway == Side::Server { CLIENTS as u8 } else { 1 };
    let mut lists = Lists {
        network,
        names: HashSet::from([ONLINE.into()]),
        locations: BTreeSet::new(),
        endpoints: (endpoint..=endpoint + (connections - 1)).collect(),
    };
    let items = |key, is_input| {
        let list = table.optional(key).and_then(|item| item.list()).unwrap_or_default();
        list.into_iter().map(move |item| (item, is_input))
    };
    let items: Vec<_> = items("inputs", true).chain(items("outputs", false)).collect();
    if let Some((extra, _)) = items.get(room) {
        let cause = format!("a network has at most {MAX_VARIABLES} variables");
        extra.reject::<()>(cause, "split them between two networks");
    }
    let items = items.iter().take(room).take_while(|_| !table.problems().is_full());
    items.filter_map(|(item, is_input)| lists.read(item, *is_input)).collect()
}

fn read_type(item: &Item<'_>) -> Option<VariableType> {
    let fix = format!("use {}, where N is up to {MAX_VALUE_LEN} octets", VariableType::SPELLINGS);
    let data_type =
        VariableType::parse(item.text()?).filter(|it| usize::from(it.len) <= MAX_VALUE_LEN);
    data_type.or_else(|| item.reject("Type 9 has no such type", fix))
}

impl Lists<'_> {
    fn read(&mut self, item: &Item<'_>, is_input: bool) -> Option<Variable> {
        let table = item.section()?;
        let is_own = self.network.gateway == Side::Server;
        let index = table
            .required("index", "500")
            .and_then(|it| it.integer(if is_own { OWN_INDICES } else { INDICES }));
        let sub_index = table.optional("sub_index").map(|it| it.integer(SUB_INDICES));
        let data_type = table.required("type", "\"f32\"").and_then(|it| read_type(&it));
        let has_status = table.optional("status").and_then(|it| it.boolean()).unwrap_or(false);
        let name = table.optional("name").map(|it| it.name());
        let update = is_input.then(|| self.read_update(&table));
        table.reject_unknown_keys();

        let location =
            Location { index: index?, sub_index: sub_index.map_or(Some(None), |it| it.map(Some))? };
        let name = name.map_or(Some(location.to_string()), |it| it.map(str::to_owned))?;
        if has_status && location.sub_index.is_some() {
            let fix = "remove `sub_index`, to get the value with its status, or remove `status`";
            return item.reject("a value and its status are a whole variable", fix);
        }
        if !self.claim(location, is_input) {
            return item
                .reject(format!("index {location} is listed already"), "list each variable once");
        }
        if !self.names.insert(name.clone()) {
            return item.reject(format!("the name `{name}` is taken"), "give it another `name`");
        }
        Some(Variable {
            name,
            location,
            data_type: data_type?,
            has_status,
            update,
            block: BlockId(0),
        })
    }

    /// A client may read back an output, or a part of a pair. The gateway has each thing once.
    fn claim(&mut self, location: Location, is_input: bool) -> bool {
        let at = |sub_index| Location { sub_index, ..location };
        let mut same_index = self.locations.range((at(None), false)..=(at(Some(u8::MAX)), true));
        let overlaps = |(other, _): &(Location, bool)| {
            *other == location || other.sub_index.is_none() || location.sub_index.is_none()
        };
        !(self.network.gateway == Side::Server && same_index.any(overlaps))
            && self.locations.insert((location, is_input))
    }

    fn read_update(&mut self, table: &Section<'_>) -> Update {
        let choices = [
            ("poll", Update::Poll),
            ("report", Update::Report),
            ("subscribe", Update::Subscribe(0)),
        ];
        let item = table.optional("update");
        let (Some(update), Some(item)) = (item.as_ref().and_then(|it| it.choice(&choices)), item)
        else {
            return Update::Poll;
        };
        match (update, self.network.medium) {
            (Update::Subscribe(_), Medium::Hse { .. }) => Update::Report,
            (Update::Subscribe(_), Medium::H1 { .. }) => {
                let stated = table.optional("endpoint").and_then(|it| it.integer(1..=u8::MAX));
                let endpoint =
                    stated.or((FIRST_PUBLISHER..=u8::MAX).find(|it| !self.endpoints.contains(it)));
                let free = endpoint.filter(|&it| self.endpoints.insert(it));
                let fix = "give each publisher an `endpoint` of its own";
                free.or_else(|| item.reject("its endpoint is in use", fix))
                    .map_or(Update::Poll, Update::Subscribe)
            }
            (update, _) => update,
        }
    }
}
