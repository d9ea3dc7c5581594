//! The managing node against the controlled nodes, in virtual time.

mod as_node;
mod boot;
mod cycle;
mod damage;
mod described;
mod faults;
mod outputs;
mod rig;
mod scale;
mod settings;
mod takeover;
