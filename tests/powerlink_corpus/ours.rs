//! Every kind of frame that either role sends, as tshark reads it.

use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::sim::{Side, World, peers_of};

use crate::{agreement, tshark};

/// Node 9 is asked to map an object that it does not have.
fn configuration(input_of_node_9: &str) -> String {
    format!(
        r#"version = 1
        [networks.io]
        protocol = "powerlink"
        role = "managing-node"
        interface = "eth2"
        cycle = "2ms"
        nodes.odd = {{ id = 9, inputs = [{{ object = "{input_of_node_9}", type = "u8" }}] }}
        [networks.io.nodes.drive]
        id = 7
        device_type = 0x00020192
        vendor_id = 11
        product_code = 12
        revision = 13
        serial_number = 14
        inputs = [{{ object = "6041/0", type = "u16" }}, {{ object = "6064/0", type = "i32" }}]
        outputs = [{{ object = "6040/0", type = "u16" }}]"#
    )
}

/// Each filter must match a frame.
const EXPECTED: &[&str] = &[
    "eth.dst == 01:11:1e:00:00:01 && epl.src == 240 && epl.dest == 255 \
     && epl.soc.relativetime == 4000 && epl.soc.flags == 0 \
     && epl.soc.nettime > \"2027-01-15 08:00:01\" && epl.soc.nettime < \"2027-01-15 08:00:02\"",
    "eth.dst == 02:00:00:00:02:01 && epl.dest == 7 && epl.preq.rd == 1 && epl.preq.size == 2 \
     && frame[24:2] == 0f:01",
    "epl.preq.ea == 1",
    "eth.dst == 01:11:1e:00:00:02 && epl.src == 7 && epl.dest == 255 && epl.pres.stat == 0xfd \
     && epl.pres.rd == 1 && epl.pres.size == 6 && frame[24:2] == 0f:01",
    "epl.pres.stat == 0x6d && epl.pres.rd == 0",
    "epl.pres.stat == 0x5d && epl.pres.en == 1",
    "eth.dst == 01:11:1e:00:00:03 && epl.soa.stat == 0x1d && epl.soa.svid == 1 \
     && epl.soa.svtg == 7 && epl.soa.eplv == 0x20",
    "epl.soa.svid == 2 && epl.soa.svtg == 7 && epl.soa.er == 1 && epl.soa.ea == 0",
    "epl.soa.svid == 3 && epl.soa.svtg == 240",
    "epl.soa.svid == 255 && epl.soa.svtg == 240",
    "epl.soa.svid == 255 && epl.soa.svtg == 7",
    "epl.soa.stat == 0xfd && epl.soa.svid == 0",
    "eth.dst == 01:11:1e:00:00:04 && epl.src == 7 && epl.dest == 255 && frame.len == 176 \
     && epl.asnd.ires.state == 0x1d && epl.asnd.ires.eplver == 0x20 \
     && epl.asnd.ires.features == 0x4c277 && epl.asnd.ires.mtu == 300 \
     && epl.asnd.ires.pollinsize == 36 && epl.asnd.ires.polloutsizes == 36 \
     && epl.asnd.ires.resptime == 10000 && epl.asnd.ires.devicetype == 402 \
     && epl.asnd.ires.vendorid == 11 && epl.asnd.ires.productcode == 12 \
     && epl.asnd.ires.revisionno == 13 && epl.asnd.ires.serialno == 14 \
     && epl.asnd.ires.conftime != 0 && epl.asnd.ires.ip == 192.168.100.7 \
     && epl.asnd.ires.subnet == 255.255.255.0 && epl.asnd.ires.gateway == 192.168.100.254 \
     && epl.asnd.ires.hostname == \"07-0000000b\"",
    "epl.asnd.sres.stat == 0x1d && epl.asnd.sres.rs == 1 && epl.asnd.sres.pr == 3",
    "epl.asnd.sres.ec == 1 && frame.len == 72",
    "epl.asnd.sres.en == 1 && epl.asnd.sres.el.entry.code == 0x8245 \
     && epl.asnd.sres.el.entry.type.profile == 2 && epl.asnd.sres.el.entry.type.mode == 3",
    "epl.dest == 255 && epl.asnd.nmtcommand.cid == 0x28",
    "epl.dest == 7 && epl.asnd.nmtcommand.cid == 0x2a",
    "epl.dest == 7 && epl.asnd.nmtcommand.cid == 0x24",
    "epl.dest == 7 && epl.asnd.nmtcommand.cid == 0x21",
    "epl.dest == 7 && epl.asnd.nmtcommand.cid == 0x28",
    "epl.dest == 255 && epl.asnd.nmtcommand.cid == 0x22",
    "epl.dest == 7 && epl.asnd.sdo.seq.receive.con == 0 && epl.asnd.sdo.seq.send.con == 1",
    "epl.src == 7 && epl.asnd.sdo.seq.receive.con == 1 && epl.asnd.sdo.seq.send.con == 1",
    "epl.dest == 7 && epl.asnd.sdo.seq.receive.con == 1 && epl.asnd.sdo.seq.send.con == 2",
    "epl.dest == 9 && epl.asnd.sdo.seq.receive.con == 0 && epl.asnd.sdo.seq.send.con == 0",
    "epl.asnd.sdo.cmd.command.id == 1 && epl.asnd.sdo.cmd.data.index == 0x1006 \
     && epl.asnd.sdo.cmd.segment.size == 8 && frame[34:4] == d0:07:00:00",
    "epl.asnd.sdo.cmd.data.index == 0x1a00 && epl.asnd.sdo.cmd.data.subindex == 2 \
     && epl.asnd.sdo.cmd.data.mapping.index == 0x6064 \
     && epl.asnd.sdo.cmd.data.mapping.subindex == 0 \
     && epl.asnd.sdo.cmd.data.mapping.offset == 16 && epl.asnd.sdo.cmd.data.mapping.length == 32",
    "epl.asnd.sdo.cmd.command.id == 2 && epl.asnd.sdo.cmd.data.index == 0x1400 \
     && epl.asnd.sdo.cmd.data.subindex == 2 && epl.asnd.sdo.cmd.segment.size == 4",
    "epl.src == 7 && epl.dest == 240 && epl.asnd.sdo.cmd.response == 1 \
     && epl.asnd.sdo.cmd.command.id == 2 && epl.asnd.sdo.cmd.segment.size == 1",
    "epl.src == 9 && epl.asnd.sdo.cmd.abort == 1 && frame[30:4] == 00:00:02:06",
];

pub fn check() {
    let peers = peers_of(&World::config(&configuration("6000/1")), |_| true);
    let mut world = World::with_peers(World::config(&configuration("6001/1")), peers);
    world.gateway.write("io.drive.6040/0", Value::Integer(0x010F));
    world.run_for(Duration::from_millis(1600));
    world.stall(Side::Gateway, Duration::from_millis(10));
    world.run_for(Duration::from_millis(50));
    world.gateway.shut_down();
    world.run_for(Duration::from_millis(10));

    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("io.pcapng");
    world.write_capture("io", &capture).unwrap();
    assert_eq!(agreement::check(&capture), world.capture("io").len());

    let matches = |filter| tshark::fields(&capture, filter, &["frame.number"]).len();
    assert_eq!(matches("_ws.malformed || _ws.expert.severity >= warning"), 0);
    let missing: Vec<_> = EXPECTED.iter().filter(|filter| matches(filter) == 0).collect();
    assert!(missing.is_empty(), "no frame matches {missing:#?}");
}
