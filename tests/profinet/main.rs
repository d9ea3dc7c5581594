//! The PROFINET device and its simulated PLC, in virtual time.

mod alarms;
mod calls;
mod connect;
mod description;
mod discovery;
mod exchange;
mod hostile;
mod records;
mod rig;
mod tool;
