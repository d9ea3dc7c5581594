//! The PROFINET device and its simulated PLC, in virtual time.

mod exchange;
mod rig;
