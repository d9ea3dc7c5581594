//! PROFINET IO (IEC 61158-6-10): the IO device, and a controller that simulates its PLC.

mod catalog;
mod control;
mod cyclic;
mod gsdml;
mod layout;
mod model;
mod plc;
mod product;
mod settings;
mod state;
mod station_name;
pub mod wire;

pub use model::read_device;
#[cfg(feature = "unstable")]
pub use {control::ControllerOptions, model::DeviceModel};
