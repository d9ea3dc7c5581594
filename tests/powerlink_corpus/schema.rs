//! The exported XDD against the schema.

use std::path::Path;
use std::process::Command;

use cyclegate::unstable::sim::World;

pub fn check(corpus: &Path) {
    let types = ["bool", "u8", "i16", "u24", "u64", "f32", "f64", "bytes[5]"];
    let objects = types
        .iter()
        .zip(1..)
        .map(|(kind, sub)| format!("{{ object = '6000/{sub}', type = '{kind}' }},"));
    let config = World::config(&format!(
        "version = 1\n[networks.plc]\nprotocol = 'powerlink'\nrole = 'controlled-node'\n\
         interface = 'eth1'\nid = 1\noutputs = [{{ object = '6040/0', type = 'u16' }}]\ninputs = [{}]",
        objects.collect::<String>()
    ));
    let file = config.networks[0].model.export().remove(0);
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(file.name);
    std::fs::write(&path, file.contents).unwrap();
    let schema = corpus.join("powerlink/xsd/Powerlink_Main.xsd");
    let mut xmllint = Command::new("xmllint");
    let output =
        xmllint.args(["--nonet", "--noout", "--schema"]).args([schema, path]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
