//! Runs a measurement once on each way of wiring a gateway to its simulated peers.

use std::sync::Arc;

use cyclegate::unstable::config::{Config, Runtime};
use cyclegate::unstable::gateway::{Options, choose_core, keep_off};
use cyclegate::unstable::port::Driver;
use cyclegate::unstable::sim::{Plant, PlantOptions, Wiring};

/// `measure` keeps off the data plane's core. Veth needs root, so only it may fail to start.
pub fn on_each(toml: &str, measure: impl Fn(&Plant) + Sync) {
    let core = choose_core(&Runtime::default()).unwrap();
    for wiring in [Wiring::Memory, Wiring::Veth(Driver::Xdp), Wiring::Veth(Driver::Packet)] {
        let config = Arc::new(Config::parse("bench", toml).unwrap());
        let gateway = Options { spin: true, core, ..Options::default() };
        match Plant::start(config, PlantOptions { wiring, gateway }) {
            Ok(plant) => std::thread::scope(|scope| {
                scope.spawn(|| {
                    keep_off(core);
                    measure(&plant);
                });
            }),
            Err(error) if wiring != Wiring::Memory => println!("{wiring:?} was not run: {error}"),
            Err(error) => panic!("{error}"),
        }
    }
}
