//! The PROFINET bridge in virtual time: relaying, priorities, LLDP and fragments.

mod fragments;
mod neighbours;
mod relaying;
mod rig;

#[global_allocator]
static ALLOCATOR: assert_no_alloc::AllocDisabler = assert_no_alloc::AllocDisabler;
