//! The gateway as an IO controller, from its settings to its start.

mod described;
mod inline;
mod model;
mod names;
mod settings;
mod slots;
mod timing;

pub use settings::read_controller;
