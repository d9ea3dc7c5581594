//! Real projects and configured descriptions, booted against simulated nodes.

use std::path::Path;
use std::time::Duration;

use cyclegate::unstable::sim::World;

fn boots(keys: &str) -> World {
    let mut world = World::new(&format!(
        "version = 1\n[networks.io]\nprotocol = 'powerlink'\nrole = 'managing-node'\ninterface = 'eth2'\n{keys}"
    ));
    for _ in 0..200 {
        world.run_for(Duration::from_millis(100));
        if world.gateway.status("io").peers.iter().all(|peer| peer.connected) {
            return world;
        }
    }
    panic!("{keys}: {:#?}", world.gateway.status("io"));
}

pub fn check(corpus: &Path) {
    for (project, nodes, signal) in [
        ("oplk-demo3cn", 3, "io.CN110.DigitalOutput_00h_AU8_DigitalOutput"),
        ("oplk-rmn3cn", 3, "io.CN32.DigitalInput_00h_AU8_DigitalInput"),
        ("oplk-v1-vxworks", 9, "io.CN9.online"),
        ("cac", 1, "io.CN1.online"),
        ("roboy", 1, "io.CN1.online"),
    ] {
        let world =
            boots(&format!("project = {:?}", corpus.join(format!("cdc/{project}.mnobd.cdc"))));
        assert_eq!(world.gateway.status("io").peers.len(), nodes, "{project}");
        assert!(world.gateway.is_good(signal), "{project}");
    }
    for file in
        ["br-preschaining-cn.xdc", "br-X20BC0083-configured.xdc", "oplk-cia401-cn-node1.xdc"]
    {
        boots(&format!(
            "nodes.a = {{ id = 1, description = {:?} }}",
            corpus.join("xdd").join(file)
        ));
    }
}
