//! The gateway as a PROFINET controller, in virtual time. No turn of its data plane may allocate.

mod alarms;
mod beside_device;
#[path = "../../support/crowds.rs"]
mod crowds;
mod faults;
mod rig;
mod settings;
mod start_up;
