//! Vendors' GSDML files as a controller's configuration.

use std::fmt::Write;

use cyclegate::unstable::profinet::description::Gsdml;
use cyclegate::unstable::sim::World;

use crate::files_in;

/// Of a file's modules, about so many are tried.
const SAMPLE: usize = 8;

/// One device has the file's defaults, and each of the others one more module.
pub fn boot() {
    let mut modules_tried = 0;
    for path in files_in("profinet/gsdml") {
        let file = Gsdml::load(&path).unwrap();
        let (point, mut slots) = (&file.access_points[0], vec![String::new()]);
        for placement in point.modules.iter().step_by(point.modules.len().div_ceil(SAMPLE).max(1)) {
            let module = &file.modules[placement.index];
            let submodules = file.default_submodules(module);
            let is_free = |slot: &u16| point.modules.iter().all(|it| !it.fixed.contains(*slot));
            if let Some(slot) = placement.allowed.iter().find(is_free)
                && !submodules.is_empty()
                && submodules.values().all(|submodule| !submodule.profisafe)
            {
                slots.push(format!("slots.{slot}.module = {:?}", module.id));
            }
        }
        let mut toml = "version = 1\n[networks.io]\nprotocol = 'profinet'\nrole = 'controller'\n\
                        interface = 'eth2'\naddress = '10.0.0.254/24'\n"
            .to_owned();
        for (n, slots) in (1..).zip(&slots) {
            let keys = format!("address = '10.0.0.{n}'\ndescription = {path:?}\n{slots}");
            writeln!(toml, "[networks.io.devices.d{n}]\n{keys}").unwrap();
        }
        let mut world = World::new(&toml);
        world.run_until_ready();
        let devices = world.gateway.status("io").peers;
        assert!(devices.iter().all(|it| it.connected && it.last_error.is_none()), "{path:?}");
        modules_tried += slots.len() - 1;
    }
    assert!(modules_tried > 0);
}
