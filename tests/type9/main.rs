//! Type 9: its formats, its state tables, and both links in virtual time.

mod bad_input;
mod client;
mod dmpm;
mod encodings;
mod relationships;
mod rig;
mod round_trips;
mod server;
mod services;
mod settings;
mod socket;
mod stranger;
mod vcr;

// The name under which the live tests have it too.
use rig as type9_rig;
