//! What a capture shows of one protocol. The field names are promised.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use serde::Serialize;

use super::{Cycle, Moment};
use crate::description::one_line;

/// A start-up is at the beginning of a capture, and a failure usually at its end.
const FIRST_EVENTS: usize = 5000;
const LAST_EVENTS: usize = 5000;

#[derive(Debug, Serialize)]
pub struct Findings {
    pub protocol: &'static str,
    pub frames: u64,
    /// Those among them that could not be decoded.
    pub undecoded: u64,
    pub stations: Vec<Station>,
    pub cycles: Vec<Cycle>,
    pub events: Vec<Event>,
    pub events_left_out: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Station {
    pub name: String,
    pub mac: String,
    pub role: Option<&'static str>,
    pub ip: Option<Ipv4Addr>,
    pub vendor_id: Option<u32>,
    pub product_id: Option<u32>,
    /// What else it says of itself.
    pub info: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    /// A step on the way to data exchange.
    StartUp,
    Running,
    /// A connection ended, or was refused.
    Ended,
    /// An error, alarm or stop that ends nothing by itself.
    Problem,
}

#[derive(Clone, Debug, Serialize)]
pub struct Event {
    #[serde(flatten)]
    pub at: Moment,
    pub kind: EventKind,
    pub station: String,
    /// Continues a sentence that starts with the station.
    pub text: String,
}

#[derive(Debug, Default)]
pub struct Journal {
    first: Vec<Event>,
    last: VecDeque<Event>,
    pub left_out: u64,
}

impl Journal {
    pub fn add(&mut self, at: Moment, kind: EventKind, station: &str, text: &str) {
        let event = Event { at, kind, station: one_line(station), text: one_line(text) };
        if self.first.len() < FIRST_EVENTS {
            return self.first.push(event);
        }
        if self.last.len() == LAST_EVENTS {
            self.last.pop_front();
            self.left_out += 1;
        }
        self.last.push_back(event);
    }

    /// In the order of their frames: a silence is noticed only some time after it began.
    pub fn into_events(mut self) -> Vec<Event> {
        self.first.extend(self.last);
        self.first.sort_by_key(|event| event.at.frame);
        self.first
    }
}
