//! The stations that a capture has shown so far, and the journal that calls them by name.

use std::collections::BTreeMap;

use crate::description::one_line;
use crate::net::MacAddress;
use crate::survey::{EventKind, Journal, Moment, Station};

/// Of stations, and of everything else that is remembered for each.
pub const MAX_TRACKED: usize = 4096;

/// A frame's source and destination.
pub type Ends = [MacAddress; 2];

#[derive(Default)]
pub struct Stations {
    by_mac: BTreeMap<[u8; 6], Station>,
    journal: Journal,
}

impl Stations {
    pub fn update(&mut self, mac: MacAddress, change: impl FnOnce(&mut Station)) {
        if self.by_mac.len() < MAX_TRACKED || self.by_mac.contains_key(&mac.0) {
            let new = || Station { mac: mac.to_string(), ..Station::default() };
            change(self.by_mac.entry(mac.0).or_insert_with(new));
        }
    }

    /// Its address, as long as its name is unknown.
    pub fn name(&self, mac: MacAddress) -> String {
        let name = self.by_mac.get(&mac.0).map(|station| &station.name);
        name.filter(|name| !name.is_empty()).map_or_else(|| mac.to_string(), String::clone)
    }

    pub fn tell(&mut self, at: Moment, kind: EventKind, mac: MacAddress, text: &str) {
        self.journal.add(at, kind, &self.name(mac), text);
    }

    pub fn finish(self) -> (Vec<Station>, Journal) {
        (self.by_mac.into_values().collect(), self.journal)
    }
}

/// A name from the wire. No valid one is longer.
pub fn text_of(octets: &[u8]) -> String {
    one_line(&String::from_utf8_lossy(&octets[..octets.len().min(240)]))
}
