//! The control plane's halves: the device, the controller, and the transports that they share.

mod alarms;
mod caller;
mod controller;
mod device;
mod history;
mod random;
mod rpc;

pub use controller::{Controller, ControllerOptions, Project};
pub use device::Device;
pub use history::LogRation;
