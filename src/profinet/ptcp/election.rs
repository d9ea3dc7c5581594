//! SYN_BMA (4.4.4.4): whether a station that may be the master is the one.
//!
//! Only the best rival matters, so the standard's list of masters is one entry here.

use std::time::Duration;

use crate::net::MacAddress;
use crate::profinet::wire::ptcp::Quality;
use crate::time::Instant;

const ANNOUNCE_INTERVAL: Duration = Duration::from_millis(100);
const RIVAL_MEMORY: Duration = Duration::from_millis(350);
/// Long enough for the neighbours to measure their lines and pass a running master's Sync on.
const LISTENING_TIME: Duration = Duration::from_millis(500);
/// How long a better master tries to adopt the running time before it imposes its own.
const ADOPTION_TIME: Duration = Duration::from_secs(2);

/// The least is the best (4.4.4.4.1.6).
type Rank = (bool, u8, u8, u16, u8, [u8; 6]);

fn rank(master: MacAddress, quality: Quality) -> Rank {
    let Quality { active, priority1, priority2, variance, accuracy, .. } = quality;
    (!active, priority1, priority2, variance, accuracy, master.0)
}

/// What the station's slave knows.
#[derive(Clone, Copy)]
pub struct Following {
    /// The master whose Sync frames arrive.
    pub master: Option<(MacAddress, Quality)>,
    pub is_locked: bool,
}

pub struct Election {
    mac: MacAddress,
    quality: Quality,
    startup_time: Duration,
    started: Instant,
    /// The best one that has announced itself, and until when that holds.
    rival: Option<(MacAddress, Quality, Instant)>,
    leading_since: Option<Instant>,
    announce_until: Instant,
    next_announce: Instant,
}

impl Election {
    pub fn new(mac: MacAddress, quality: Quality, startup_time: Duration, now: Instant) -> Self {
        Self {
            mac,
            quality: Quality { active: false, ..quality },
            startup_time,
            started: now,
            rival: None,
            leading_since: None,
            announce_until: now,
            next_announce: now,
        }
    }

    pub fn is_master(&self) -> bool {
        self.leading_since.is_some()
    }

    pub fn quality(&self) -> Quality {
        self.quality
    }

    /// Another master of our domain has made itself heard. A master that is better than this one
    /// displaces it, and a worse one is told to give way.
    pub fn on_rival(&mut self, master: MacAddress, quality: Quality, now: Instant) {
        let is_best = self.rival.is_none_or(|(known, its_quality, until)| {
            known == master || until <= now || rank(master, quality) < rank(known, its_quality)
        });
        if is_best {
            self.rival = Some((master, quality, now + RIVAL_MEMORY));
        }
        if self.is_outranked_by(master, quality) {
            (self.leading_since, self.quality.active) = (None, false);
        } else {
            self.announce_until = self.announce_until.max(now + RIVAL_MEMORY);
        }
    }

    /// The Sync frames of this master have stopped, so its last Announce is out of date.
    pub fn on_master_lost(&mut self, master: MacAddress) {
        self.rival.take_if(|(known, ..)| *known == master);
    }

    /// Returns when to decide again, unless a frame or the loss of the master comes sooner.
    pub fn decide(&mut self, following: Following, now: Instant) -> Instant {
        if let Some(since) = self.leading_since {
            self.quality.active |= now - since >= self.startup_time;
            return Instant::NEVER;
        }
        let mut earliest = self.started + LISTENING_TIME;
        if let Some((master, quality)) = following.master {
            if self.is_outranked_by(master, quality) {
                return Instant::NEVER;
            }
            if !following.is_locked {
                earliest = self.started + ADOPTION_TIME;
            }
        }
        if let Some((master, quality, until)) = self.rival
            && self.is_outranked_by(master, quality)
        {
            earliest = earliest.max(until);
        }
        if now < earliest {
            return earliest;
        }
        // A master that returns must not displace the one that kept its time going.
        self.quality.active = following.is_locked && following.master.is_none();
        (self.leading_since, self.next_announce) = (Some(now), now);
        self.announce_until = now + self.startup_time.max(RIVAL_MEMORY);
        Instant::NEVER
    }

    pub fn next_announce(&self) -> Instant {
        let announces = self.is_master() && self.next_announce < self.announce_until;
        if announces { self.next_announce } else { Instant::NEVER }
    }

    /// Returns whether an Announce is to be sent now.
    pub fn take_announce(&mut self, now: Instant) -> bool {
        let is_due = self.next_announce() <= now;
        if is_due {
            self.next_announce = now + ANNOUNCE_INTERVAL;
        }
        is_due
    }

    fn is_outranked_by(&self, master: MacAddress, quality: Quality) -> bool {
        rank(master, quality) < rank(self.mac, self.quality)
    }
}
