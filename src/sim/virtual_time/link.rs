//! A cable between two ports.

use std::time::Duration;

use crate::net::ethernet::wire_time;
use crate::time::Instant;

/// From a frame's sending until its arrival on the default wire, whatever its length.
pub const LINK_DELAY: Duration = Duration::from_micros(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Gateway,
    Peers,
    /// A station that [`super::World::add_station`] gave this number.
    Other(usize),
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
    /// The true time at which it began to leave.
    pub time: Instant,
    pub from: Side,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub struct Wire {
    pub delay: Duration,
    /// Frames then take their time, one after another, and a station gets each when it has all of
    /// it. Without a speed they take none.
    pub megabits: Option<u32>,
}

impl Default for Wire {
    fn default() -> Self {
        Self { delay: LINK_DELAY, megabits: None }
    }
}

impl Wire {
    pub(super) fn occupancy(&self, frame_len: usize) -> Duration {
        self.megabits.map_or(Duration::ZERO, |megabits| wire_time(frame_len, megabits))
    }
}

/// One port of one station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct End {
    pub side: Side,
    pub network: usize,
    pub port: usize,
}

pub(super) type Filter = Box<dyn FnMut(&mut Captured) -> Fate>;

#[derive(Default)]
pub(super) struct Link {
    pub name: String,
    pub wire: Wire,
    pub is_unplugged: bool,
    /// Each with the time until which its last frame occupies the wire.
    pub ends: Vec<(End, Instant)>,
    pub filter: Option<Filter>,
    pub capture: Vec<Captured>,
}
