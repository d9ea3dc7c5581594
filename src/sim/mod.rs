//! Simulated peers, built from the real roles, in real or virtual time.

mod demo;
mod peers;
mod plant;
#[cfg(feature = "unstable")]
mod station;
mod stimulus;
#[cfg(feature = "unstable")]
mod world;

pub use demo::{DEMOS, DemoRun, Step};
pub use peers::peers_of;
pub use plant::{Plant, PlantOptions, Wiring};
pub use stimulus::Stimulus;
#[cfg(feature = "unstable")]
pub use {
    station::VirtualStation,
    world::{Captured, Fate, LINK_DELAY, Side, World},
};
