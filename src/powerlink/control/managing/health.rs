//! One node's faults, as other networks are told of them.

use std::collections::BTreeSet;

use crate::powerlink::network::Node;
use crate::powerlink::wire::StatusResponse;
use crate::role::ControlContext;
use crate::service::Fault;

const MOST_ERRORS: usize = 16;

pub struct Health {
    name: String,
    /// An optional node is not missed until it has run.
    is_expected: bool,
    /// `None` until the first report.
    is_running: Option<bool>,
    /// Errors that a history entry called active, and none has called cleared.
    remembered: BTreeSet<u16>,
    errors: BTreeSet<u16>,
    has_news: bool,
    raised: BTreeSet<Fault>,
}

impl Health {
    pub fn new(node: &Node) -> Self {
        Self {
            name: node.name.clone(),
            is_expected: !node.optional,
            is_running: None,
            remembered: BTreeSet::new(),
            errors: BTreeSet::new(),
            has_news: false,
            raised: BTreeSet::new(),
        }
    }

    /// Status entries list all that is wrong now; history entries tell of changes (4.4.2.6).
    pub fn on_status(&mut self, status: &StatusResponse<'_>) {
        // This also makes up for a history entry that was missed.
        if status.header.error_register == 0 {
            self.remembered.clear();
        }
        let mut listed = BTreeSet::new();
        for entry in status.entries() {
            let code = entry.code.get();
            if entry.is_cleared() {
                self.remembered.remove(&code);
            } else if entry.is_status() {
                listed.insert(code);
            } else if entry.is_active() && self.remembered.len() < MOST_ERRORS {
                self.remembered.insert(code);
            }
        }
        self.errors = listed.union(&self.remembered).copied().take(MOST_ERRORS).collect();
        if self.errors.is_empty() {
            self.errors.extend(status.header.general_code());
        }
        self.has_news = true;
    }

    pub fn report(&mut self, is_running: bool, cx: &mut ControlContext<'_>) {
        let was_running = self.is_running.replace(is_running);
        if !std::mem::take(&mut self.has_news) && was_running == Some(is_running) {
            return;
        }
        if was_running == Some(true) && !is_running {
            (self.remembered, self.errors) = Default::default();
        }
        self.is_expected |= is_running;
        let faults: BTreeSet<Fault> = match is_running {
            true => self.errors.iter().map(|&code| Fault::Device { code }).collect(),
            false => self.is_expected.then_some(Fault::Lost).into_iter().collect(),
        };
        self.raised.difference(&faults).for_each(|gone| cx.clear(&self.name, *gone));
        faults.difference(&self.raised).for_each(|new| cx.raise(&self.name, *new));
        self.raised = faults;
    }
}

#[cfg(test)]
mod tests {
    use zerocopy::IntoBytes;

    use super::*;
    use crate::powerlink::wire::{ErrorEntry, Message, Packet, StatusHeader};

    fn errors_after(health: &mut Health, error_register: u8, entries: &[(u16, u16)]) -> Vec<u16> {
        let mut frame = vec![6, 255, 1, 2];
        frame.extend(StatusHeader { error_register, ..StatusHeader::default() }.as_bytes());
        for &(kind, code) in entries {
            let entry = ErrorEntry { kind: kind.into(), code: code.into(), ..Default::default() };
            frame.extend(entry.as_bytes());
        }
        let Message::Status(status) = Packet::parse(&frame).unwrap().message else { panic!() };
        health.on_status(&status);
        health.errors.iter().copied().collect()
    }

    #[test]
    fn a_history_entry_lasts_until_it_is_cleared_or_the_register_is() {
        let health = &mut Health {
            name: String::new(),
            is_expected: true,
            is_running: None,
            remembered: BTreeSet::new(),
            errors: BTreeSet::new(),
            has_news: false,
            raised: BTreeSet::new(),
        };
        assert_eq!(errors_after(health, 1, &[(0x5001, 7), (0x5001, 8), (0x7001, 9)]), [7, 8]);
        assert_eq!(errors_after(health, 1, &[(0x9001, 5)]), [5, 7, 8]);
        assert_eq!(errors_after(health, 1, &[(0x6001, 7)]), [8]);
        assert_eq!(errors_after(health, 0, &[]), [0_u16; 0]);
        assert_eq!(errors_after(health, 9, &[]), [0x4000]);
    }
}
