//! What went wrong with one node, for the log and the status. Nothing is logged twice in a row.

use std::time::Duration;

use tracing::{info, warn};

use crate::powerlink::network::Node;
use crate::powerlink::wire::{ErrorEntry, NmtCommand, StatusResponse};
use crate::time::Instant;

/// A list that changes with every request must not flood the log.
const MOST_ENTRIES: usize = 16;
/// A node may well be silent for this long after the reset with which the network starts.
const RESET_TIME: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Journal {
    subject: String,
    pub losses: u64,
    pub last_error: Option<String>,
    /// The last problem logged since the node ran.
    logged: Option<String>,
    absent_since: Option<Instant>,
    entries: Vec<ErrorEntry>,
    latest_entry: Option<(ErrorEntry, Instant)>,
    error_register: u8,
}

impl Journal {
    pub fn new(node: &Node) -> Self {
        Self { subject: format!("node `{}` (ID {})", node.name, node.id), ..Self::default() }
    }

    /// `problem` goes on from the node's name, as in "has no power; switch it on".
    pub fn problem(&mut self, problem: &str) {
        let sentence = format!("{} {problem}", self.subject);
        if self.logged.as_ref() != Some(&sentence) {
            warn!("{sentence}");
            self.logged = Some(sentence.clone());
        }
        self.last_error = Some(sentence);
    }

    /// Says nothing where an earlier problem explains more.
    pub fn absent(&mut self, now: Instant) {
        if self.last_error.is_none() && now - *self.absent_since.get_or_insert(now) >= RESET_TIME {
            self.problem("does not answer; check its power, its cable and its address switches");
        }
    }

    /// That the node was missing at first is of no interest any more.
    pub fn found(&mut self) {
        if self.absent_since.take().is_some() {
            self.last_error = None;
        }
    }

    pub fn held(&self, command: NmtCommand) {
        info!(
            "{} is kept out of OPERATIONAL on request (command 0x{:02X})",
            self.subject, command.0
        );
    }

    pub fn running(&mut self, identity: &str) {
        info!("{} is operational: {identity}", self.subject);
        self.logged = None;
    }

    pub fn on_status(&mut self, status: &StatusResponse<'_>, now: Instant) {
        let register = status.header.error_register;
        if std::mem::replace(&mut self.error_register, register) != register {
            match status.header.error_kinds().join(", ").as_str() {
                "" => info!("{} has no errors any more", self.subject),
                kinds => warn!("{} has errors of these kinds: {kinds}", self.subject),
            }
        }
        let entries: Vec<ErrorEntry> = status.entries().take(MOST_ENTRIES).collect();
        for entry in entries.iter().filter(|entry| !self.entries.contains(entry)) {
            warn!("{} reports: {entry}", self.subject);
            self.latest_entry = Some((*entry, now));
        }
        self.entries = entries;
    }

    pub fn entry_within(&self, period: Duration, now: Instant) -> Option<ErrorEntry> {
        self.latest_entry.filter(|(_, time)| now - *time <= period).map(|(entry, _)| entry)
    }
}
