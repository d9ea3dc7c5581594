//! The keys that every PROFINET role has.

use super::cutter::Cutting;
use crate::profinet::isochronous::Class3Settings;
use crate::profinet::ptcp::SyncSettings;
use crate::settings::Section;

#[derive(Clone, Debug)]
pub struct BridgeSettings {
    pub ports: usize,
    pub sync: Option<SyncSettings>,
    /// It applies to each link whose other end announces fragmentation too.
    pub cutting: Cutting,
    /// Only a role with a relation can be given a schedule.
    pub class3: Option<Class3Settings>,
}

impl BridgeSettings {
    pub fn read(section: &Section<'_>, ports: usize) -> Self {
        let choices = [
            ("off", Cutting::Off),
            ("dynamic", Cutting::Dynamic),
            ("static-128", Cutting::Static(128)),
            ("static-256", Cutting::Static(256)),
        ];
        let cutting = section.optional("fragmentation").and_then(|item| item.choice(&choices));
        Self {
            ports,
            sync: SyncSettings::read(section),
            cutting: cutting.unwrap_or_default(),
            class3: None,
        }
    }

    /// For the simulated station at the other end of this port's link.
    pub fn for_peer(&self, port: usize) -> Self {
        Self { ports: 1, sync: self.sync.as_ref().map(|sync| sync.for_peer(port)), ..*self }
    }
}
