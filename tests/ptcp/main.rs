//! PTCP and the cycle lock in virtual time, where every clock's true error is known.

mod accuracy;
#[path = "../support/configs.rs"]
mod configs;
mod cycle_lock;
mod election;
mod faults;
mod line;
mod line_delay;
mod settings;

#[global_allocator]
static ALLOCATOR: assert_no_alloc::AllocDisabler = assert_no_alloc::AllocDisabler;
