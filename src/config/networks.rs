//! The `[networks.NAME]` tables.

use super::Network;
use super::roles::{KnownRole, ROLES};
use crate::role::NetworkDraft;
use crate::settings::{Item, Problems, Section, Span};

const MAX_NETWORKS: usize = 16;
/// Linux keeps 16 octets for the name, with its terminator.
const MAX_INTERFACE_LEN: usize = 15;
const DEFAULT_BACKGROUND_LIMIT: u32 = 2000;

/// A network whose routes are still being read. It is kept even when its own settings are beyond
/// use, so that routes to it do not repeat the complaint.
pub struct Draft {
    pub name: String,
    pub role: Option<(&'static KnownRole, Box<dyn NetworkDraft>)>,
    span: Span,
    interface: String,
    background_limit: u32,
}

impl Draft {
    pub fn finish(self, problems: &Problems) -> Option<Network> {
        let (known, draft) = self.role?;
        Some(Network {
            name: self.name,
            protocol: known.protocol,
            role: known.role,
            interface: self.interface,
            background_limit: self.background_limit,
            model: draft.finish(self.span, problems),
        })
    }
}

pub fn read(root: &Section<'_>) -> Vec<Draft> {
    let errors_before = root.problems().error_count();
    let table = root.optional("networks").and_then(|item| item.section());
    let entries = table.map(|table| table.entries()).unwrap_or_default();
    if entries.is_empty() && root.problems().error_count() == errors_before {
        let fix = "add a table such as `[networks.plc]` with its protocol, role and interface";
        root.problems().error(root.span(), "there are no networks", fix);
    }
    if let Some(extra) = entries.get(MAX_NETWORKS) {
        let cause =
            format!("there are {} networks, and the limit is {MAX_NETWORKS}", entries.len());
        root.problems().error(extra.key_span(), cause, "split them between two gateways");
    }
    let mut drafts = Vec::new();
    for entry in entries.iter().take(MAX_NETWORKS + 1) {
        drafts.push(read_network(entry, &drafts));
    }
    drafts
}

fn read_network(entry: &Item<'_>, earlier: &[Draft]) -> Draft {
    let mut draft = Draft {
        name: entry.key_as_name().unwrap_or(entry.key()).to_owned(),
        role: None,
        span: entry.key_span(),
        interface: String::new(),
        background_limit: DEFAULT_BACKGROUND_LIMIT,
    };
    let Some(section) = entry.section() else { return draft };
    if let Some(item) = section.required("interface", "\"eth1\"") {
        draft.interface = interface(&item, earlier).unwrap_or_default().to_owned();
    }
    if let Some(item) = section.optional("background_limit") {
        draft.background_limit = item.integer(100..=1_000_000).unwrap_or(DEFAULT_BACKGROUND_LIMIT);
    }
    // Without a role there is no telling which other keys are right.
    if let Some(known) = known_role(&section) {
        draft.role = (known.read)(&section).map(|role| (known, role));
        section.reject_unknown_keys();
    }
    draft
}

fn interface<'a>(item: &Item<'a>, earlier: &[Draft]) -> Option<&'a str> {
    let name = item.text()?;
    let forbidden = |c: char| c.is_whitespace() || c.is_control() || c == '/';
    if !(1..=MAX_INTERFACE_LEN).contains(&name.len()) || name.contains(forbidden) {
        return item.reject("this cannot be an interface's name", "`ip link` lists the names");
    }
    match earlier.iter().find(|other| other.interface == name) {
        Some(other) => item.reject(
            format!("network `{}` uses {name} already", other.name),
            "give each network an interface of its own",
        ),
        None => Some(name),
    }
}

fn known_role(section: &Section<'_>) -> Option<&'static KnownRole> {
    let mut protocols: Vec<_> =
        ROLES.iter().map(|known| (known.protocol, known.protocol)).collect();
    protocols.dedup();
    let protocol = section.required("protocol", "\"profinet\"")?.choice(&protocols)?;
    let roles: Vec<_> = ROLES
        .iter()
        .filter(|known| known.protocol == protocol)
        .map(|known| (known.role, known))
        .collect();
    section.required("role", &format!("\"{}\"", roles.first()?.0))?.choice(&roles)
}
