//! Type 22, and translation between all three protocols, in virtual time.

mod allocation;
mod damage;
mod dictionary;
mod directions;
mod line;
mod rig;
mod rtfn;
mod services;
mod settings;
mod stranger;
mod transmission;
mod tunnel;
mod wire;
