//! One port's LLDP agent: it advertises the port, and remembers who answers.

use std::time::Duration;

use crate::net::MacAddress;
use crate::profinet::wire::lldp::Advertisement;
use crate::role::ControlContext;
use crate::time::Instant;

pub const TIME_TO_LIVE: u16 = 20;
const INTERVAL: Duration = Duration::from_secs(5);
/// A change is told at once (4.11.2.1), but a neighbour that keeps changing must not cause a storm.
const LEAST_INTERVAL: Duration = Duration::from_millis(10);
/// There is one, unless an unmanaged switch passes LLDP on.
const MAX_NEIGHBOURS: usize = 4;

pub struct Agent {
    port: usize,
    mac: MacAddress,
    /// Each with the time at which it is forgotten.
    neighbours: Vec<(Advertisement, Instant)>,
    last_sent: Option<(Advertisement, Instant)>,
    has_newcomer: bool,
}

impl Agent {
    pub fn new(port: usize, mac: MacAddress) -> Self {
        Self { port, mac, neighbours: Vec::new(), last_sent: None, has_newcomer: false }
    }

    pub fn neighbours(&self) -> impl Iterator<Item = &Advertisement> {
        self.neighbours.iter().map(|(neighbour, _)| neighbour)
    }

    /// Returns whether this neighbour is new, or has a new name.
    pub fn hear(&mut self, heard: Advertisement, now: Instant) -> bool {
        let is_it = |(known, _): &(Advertisement, _)| {
            known.port_name == heard.port_name
                && (known.interface_mac == heard.interface_mac
                    || known.station_name == heard.station_name)
        };
        let known = self.neighbours.iter().position(is_it).map(|at| self.neighbours.remove(at).0);
        if heard.time_to_live == 0 || self.neighbours.len() == MAX_NEIGHBOURS {
            return false;
        }
        self.has_newcomer |= known.is_none();
        let is_news = known.is_none_or(|known| known.station_name != heard.station_name);
        let expires = now + Duration::from_secs(heard.time_to_live.into());
        self.neighbours.push((heard, expires));
        self.neighbours.sort_by_key(|(neighbour, _)| neighbour.interface_mac.0);
        is_news
    }

    pub fn poll(&mut self, own: Advertisement, cx: &mut ControlContext<'_>) -> Instant {
        if !cx.links[self.port].up {
            self.forget();
            return Instant::NEVER;
        }
        self.neighbours.retain(|(_, expires)| cx.now < *expires);
        let mut due = match &self.last_sent {
            None => cx.now,
            Some((sent, at)) if *sent != own || self.has_newcomer => *at + LEAST_INTERVAL,
            Some((_, at)) => *at + INTERVAL,
        };
        if due <= cx.now {
            cx.send_on(self.port, &own.to_frame(self.mac));
            (self.last_sent, self.has_newcomer, due) =
                (Some((own, cx.now)), false, cx.now + INTERVAL);
        }
        self.neighbours.iter().map(|(_, expires)| *expires).fold(due, Instant::min)
    }

    /// Tells the neighbours to forget this port.
    pub fn withdraw(&mut self, cx: &mut ControlContext<'_>) {
        if let Some((sent, _)) = self.last_sent.take() {
            cx.send_on(self.port, &Advertisement { time_to_live: 0, ..sent }.to_frame(self.mac));
        }
    }

    pub fn forget(&mut self) {
        self.neighbours.clear();
        self.last_sent = None;
    }
}
