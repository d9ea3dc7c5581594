//! A role's account of itself. The field names are those of `/api/status`, and are promised.

use std::collections::BTreeMap;

use serde::Serialize;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct RoleStatus {
    /// One word in `snake_case`.
    pub state: &'static str,
    /// Process data flows with every peer that the network needs.
    pub ready: bool,
    /// Facts in words, such as the station's name and address.
    pub details: BTreeMap<&'static str, String>,
    /// Always the same peers in the same order: their names become metric labels.
    pub peers: Vec<PeerStatus>,
    pub figures: Vec<Figure>,
}

/// A number of the role's own, which becomes the metric `cyclegate_NAME`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Figure {
    /// In base units, which it names. A name that ends in `_total` is a counter's.
    pub name: &'static str,
    #[serde(skip)]
    pub help: &'static str,
    pub labels: BTreeMap<&'static str, String>,
    pub value: f64,
}

impl Figure {
    pub fn new(name: &'static str, help: &'static str, value: f64) -> Self {
        Self { name, help, labels: BTreeMap::new(), value }
    }

    pub fn labelled(mut self, label: &'static str, value: impl ToString) -> Self {
        self.labels.insert(label, value.to_string());
        self
    }

    /// Users count ports from 1.
    pub fn of_port(self, port: usize) -> Self {
        self.labelled("port", port + 1)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct PeerStatus {
    pub name: String,
    /// One word in `snake_case`.
    pub state: &'static str,
    /// Process data flows.
    pub connected: bool,
    /// How often a running connection ended without being closed properly.
    pub losses: u64,
    /// Why the last connection ended or failed to start, in words, with what to do about it.
    pub last_error: Option<String>,
}
