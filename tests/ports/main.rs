//! The port layer against the kernel. Every link is a veth pair in a private network namespace.

mod bench;
mod child;
#[cfg(feature = "dpdk")]
mod dpdk;
mod errors;
mod filter;
mod frames;
mod idle;
mod lifetime;
#[path = "../support/needs.rs"]
mod needs;
mod relay;
mod stamps;

use assert_no_alloc::AllocDisabler;
use cyclegate::unstable::port::lab;
use libtest_mimic::{Arguments, Trial};
use needs::Need;

#[global_allocator]
static ALLOCATOR: AllocDisabler = AllocDisabler;

fn main() {
    child::run_if_asked();
    let trials = [
        frames::all,
        filter::all,
        lifetime::all,
        idle::all,
        errors::all,
        stamps::all,
        relay::all,
        #[cfg(feature = "dpdk")]
        dpdk::all,
    ];
    libtest_mimic::run(&Arguments::from_args(), trials.iter().flat_map(|all| all()).collect())
        .exit();
}

/// A test in a network namespace of its own, where the interfaces `a` and `b` are joined.
fn in_lab(
    name: impl Into<String>,
    programs: &[&'static str],
    test: impl FnOnce() + Send + 'static,
) -> Trial {
    let needs: Vec<_> = programs.iter().copied().map(Need::Program).chain([Need::Root]).collect();
    needs::trial(name, &needs, || {
        lab::in_private_namespace(|| {
            lab::add_veth_pair("a", "b").unwrap();
            test();
        })
        .unwrap();
    })
}
