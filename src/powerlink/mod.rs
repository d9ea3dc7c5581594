//! Ethernet POWERLINK (IEC 61158 Type 13). Clause numbers are those of IEC 61158-6-13.

mod as_node;
mod budget;
mod control;
mod cyclic;
mod described;
pub mod description;
mod draft;
mod model;
mod network;
mod objects;
pub mod scan;
mod services;
mod settings;
mod signals;
pub mod survey;
pub mod wire;

pub use as_node::read_controlled_node;
pub use settings::read_managing_node;
