//! A gateway and its peers on links with faults, in virtual time. For tests: misuse panics.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use super::{VirtualStation, peers_of};
use crate::config::Config;
use crate::ops::PcapngFile;
use crate::time::Instant;

/// From a frame's sending until its arrival, whatever its length.
pub const LINK_DELAY: Duration = Duration::from_micros(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Gateway,
    Peers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Arrive,
    ArriveLate(Duration),
    Vanish,
}

/// A frame as it was sent, whatever the link then did to it.
#[derive(Clone, Debug)]
pub struct Captured {
    pub time: Instant,
    pub from: Side,
    pub bytes: Vec<u8>,
}

type Filter = Box<dyn FnMut(&mut Captured) -> Fate>;

#[derive(Default)]
struct Link {
    filter: Option<Filter>,
    capture: Vec<Captured>,
}

pub struct World {
    pub gateway: VirtualStation,
    /// Networks of the same name on the two sides share a link.
    pub peers: VirtualStation,
    now: Instant,
    links: BTreeMap<String, Link>,
    /// By arrival, then in the order of sending.
    under_way: BTreeMap<(Instant, u64), (String, Captured)>,
    frames_sent: u64,
}

impl World {
    /// The gateway of a configuration, with all its peers.
    pub fn new(toml: &str) -> Self {
        Self::with_peers(Self::config(toml), peers_of(&Self::config(toml), |_| true))
    }

    /// The gateway with nobody on its links but the test.
    pub fn without_peers(toml: &str) -> Self {
        Self::with_peers(Self::config(toml), peers_of(&Self::config(toml), |_| false))
    }

    pub fn with_peers(gateway: Config, peers: Config) -> Self {
        let names = gateway.networks.iter().chain(&peers.networks).map(|network| &network.name);
        Self {
            links: names.map(|name| (name.clone(), Link::default())).collect(),
            gateway: VirtualStation::new(gateway, 1),
            peers: VirtualStation::new(peers, 2),
            now: Instant::default(),
            under_way: BTreeMap::new(),
            frames_sent: 0,
        }
    }

    pub fn config(toml: &str) -> Config {
        Config::parse("test.toml", toml).unwrap_or_else(|problems| panic!("{problems}"))
    }

    pub fn now(&self) -> Instant {
        self.now
    }

    pub fn run_for(&mut self, duration: Duration) {
        self.run_until(duration, |_| false);
    }

    /// Returns exactly how long `done` took to hold, or `None` if it did not within `limit`.
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut done: impl FnMut(&Self) -> bool,
    ) -> Option<Duration> {
        let (start, end) = (self.now, self.now + limit);
        while !done(self) {
            let arrival = self.under_way.first_key_value().map_or(Instant::NEVER, |(key, _)| key.0);
            let next = arrival.min(self.gateway.due()).min(self.peers.due()).max(self.now);
            self.now = next.min(end);
            if next > end {
                return None;
            }
            self.step();
        }
        Some(self.now - start)
    }

    /// Runs until process data flows on all the gateway's networks, and a little longer.
    pub fn run_until_ready(&mut self) {
        let (step, limit) = (Duration::from_millis(100), self.now + Duration::from_secs(600));
        while !self.gateway.is_ready() {
            assert!(self.now < limit, "never ready: {:#?}", self.statuses());
            self.run_for(step);
        }
        self.run_for(step);
    }

    fn statuses(&self) -> Vec<crate::role::RoleStatus> {
        let networks = self.gateway.config.networks.iter();
        networks.map(|network| self.gateway.status(&network.name)).collect()
    }

    /// Freezes both planes of one side, as a busy host does. Frames wait in its ports.
    pub fn stall(&mut self, side: Side, duration: Duration) {
        self.station(side).stalled_until = self.now + duration;
    }

    /// Shows `filter` every frame sent on a link from now on. It may change the frame.
    pub fn set_filter(
        &mut self,
        network: &str,
        filter: impl FnMut(&mut Captured) -> Fate + 'static,
    ) {
        self.link(network).filter = Some(Box::new(filter));
    }

    pub fn clear_filter(&mut self, network: &str) {
        self.link(network).filter = None;
    }

    /// Sends a frame as if `from` had, past the filter.
    pub fn inject(&mut self, network: &str, from: Side, bytes: &[u8]) {
        let frame = Captured { time: self.now, from, bytes: bytes.to_vec() };
        self.link(network).capture.push(frame.clone());
        self.dispatch(network, frame, Duration::ZERO);
    }

    /// The link's frames since the start, or since [`Self::take_capture`].
    pub fn capture(&self, network: &str) -> &[Captured] {
        &self.links[network].capture
    }

    pub fn take_capture(&mut self, network: &str) -> Vec<Captured> {
        std::mem::take(&mut self.link(network).capture)
    }

    pub fn write_capture(&self, network: &str, path: &Path) -> std::io::Result<()> {
        let mut file = PcapngFile::create(path)?;
        for frame in self.capture(network) {
            file.write(frame.time - Instant::default(), &frame.bytes)?;
        }
        file.finish()
    }

    fn link(&mut self, network: &str) -> &mut Link {
        self.links.get_mut(network).unwrap_or_else(|| panic!("no network {network}"))
    }

    fn station(&mut self, side: Side) -> &mut VirtualStation {
        match side {
            Side::Gateway => &mut self.gateway,
            Side::Peers => &mut self.peers,
        }
    }

    fn dispatch(&mut self, network: &str, frame: Captured, lateness: Duration) {
        self.frames_sent += 1;
        let key = (self.now + LINK_DELAY + lateness, self.frames_sent);
        self.under_way.insert(key, (network.to_owned(), frame));
    }

    fn step(&mut self) {
        let now = self.now;
        while let Some(entry) = self.under_way.first_entry().filter(|entry| entry.key().0 <= now) {
            let (network, frame) = entry.remove();
            let receiver =
                if frame.from == Side::Peers { &mut self.gateway } else { &mut self.peers };
            if let Some(index) = receiver.config.network_index(&network) {
                receiver.take_frame(index, &frame.bytes);
            }
        }
        for from in [Side::Gateway, Side::Peers] {
            if self.station(from).due() > now {
                continue;
            }
            for (index, bytes) in self.station(from).run(now) {
                let network = self.station(from).config.networks[index].name.clone();
                let mut frame = Captured { time: now, from, bytes };
                let link = self.link(&network);
                link.capture.push(frame.clone());
                match link.filter.as_mut().map_or(Fate::Arrive, |filter| filter(&mut frame)) {
                    Fate::Arrive => self.dispatch(&network, frame, Duration::ZERO),
                    Fate::ArriveLate(lateness) => self.dispatch(&network, frame, lateness),
                    Fate::Vanish => {}
                }
            }
        }
    }
}
