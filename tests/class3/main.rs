//! RT_CLASS_3 in virtual time: a PLC, the gateway and a device behind it, on drifting clocks.

mod description;
mod faults;
mod options;
mod refusals;
mod rig;
mod timing;

#[global_allocator]
static ALLOCATOR: assert_no_alloc::AllocDisabler = assert_no_alloc::AllocDisabler;
