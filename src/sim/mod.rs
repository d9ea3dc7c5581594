//! Simulated peers, built from the real roles, in real or virtual time.

mod peers;
#[cfg(feature = "unstable")]
mod station;
#[cfg(feature = "unstable")]
mod world;

pub use peers::peers_of;
#[cfg(feature = "unstable")]
pub use {
    station::VirtualStation,
    world::{Captured, Fate, LINK_DELAY, Side, World},
};
