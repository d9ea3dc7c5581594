//! A kernel-bypass gateway between industrial Ethernet networks.

// Imports point down this list, never up.
mod sim;

mod gateway;

mod ops;

mod control;
mod dataplane;

mod config;

mod role;

mod settings;

mod signal;

mod net;

mod port;

mod ring;
mod time;

/// The crate's insides, for its own tests and benchmarks. Nothing here is promised.
#[cfg(feature = "unstable")]
#[doc(hidden)]
pub mod unstable {
    macro_rules! open {
        ($($name:ident),*) => {$(
            pub mod $name {
                pub use crate::$name::*;
            }
        )*};
    }

    open!(sim, gateway, ops, control, dataplane, config);
    open!(role, settings, signal, net, port, ring, time);
}
