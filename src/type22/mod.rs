//! The services of IEC 61158 Type 22. Clause numbers are those of IEC 61158-5-22.
//!
//! That part defines no frames, so `wire` is a format of our own: this does not talk to
//! SafetyNET p devices. A *manager* is the root device of a line (RTFL) or the controller of a
//! switched network (RTFN). It finds, configures and starts the *devices*.

mod budget;
mod control;
mod cyclic;
mod model;
mod network;
mod objects;
pub mod scan;
mod settings;
mod signals;
pub mod wire;

pub use settings::{
    is_udp_port, read_ordinary_device, read_root_device, read_rtfn_controller, read_rtfn_device,
};
