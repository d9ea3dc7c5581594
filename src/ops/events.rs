//! The process's latest log lines, for `/api/events`. The field names are promised.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use serde::Serialize;

const KEPT: usize = 500;

static EVENTS: Mutex<VecDeque<Event>> = Mutex::new(VecDeque::new());

#[derive(Clone, Debug, Serialize)]
pub struct Event {
    /// Counts from 1.
    id: u64,
    pub time: String,
    /// `error`, `warn`, `info` or `debug`.
    pub level: String,
    pub network: Option<String>,
    pub text: String,
}

impl Event {
    /// Control characters are blanked, as names from the wire may be in the text.
    pub fn new(level: tracing::Level, network: Option<String>, text: &str) -> Self {
        Self {
            id: 0,
            time: humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH))
                .to_string(),
            level: level.as_str().to_lowercase(),
            network,
            text: text.replace(char::is_control, " "),
        }
    }
}

/// It may wait for a reader, so it is not for the planes' threads.
pub fn keep(event: Event) {
    let mut events = EVENTS.lock().unwrap_or_else(PoisonError::into_inner);
    let id = events.back().map_or(1, |last| last.id + 1);
    if events.len() == KEPT {
        events.pop_front();
    }
    events.push_back(Event { id, ..event });
}

pub(super) fn after(id: u64) -> Vec<Event> {
    let events = EVENTS.lock().unwrap_or_else(PoisonError::into_inner);
    events.iter().filter(|event| event.id > id).cloned().collect()
}
