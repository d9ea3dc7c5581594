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
