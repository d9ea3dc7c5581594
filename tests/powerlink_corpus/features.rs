//! The frames of multiplexing, chaining, info services, requests and the further SDO commands, as
//! tshark reads them.

use std::collections::BTreeSet;
use std::time::Duration;

use cyclegate::unstable::service::{Address, Operation, Request};
use cyclegate::unstable::sim::{Side, World};

use crate::{agreement, tshark};

const CONFIGURATION: &str = "version = 1
    [networks.io]
    protocol = 'powerlink'
    role = 'managing-node'
    interface = 'eth2'
    cycle = '2ms'
    multiplexed_cycles = 2
    publish = ['operational', 'states', 'time']
    broadcast = [{ name = 'speed', type = 'u16' }]
    nodes.first = { id = 1, access = 'chained' }
    nodes.second = { id = 2, access = 'chained', outputs = [{ object = '6200/1', type = 'u8' }] }
    nodes.slow = { id = 3, access = 'multiplexed' }
    nodes.far = { id = 4, sdo = 'udp' }
    [[requests]]
    from = 'io.stamp'
    to = 'io.far.1020/*'
    type = 'bytes'";

/// tshark reads two of the lists on into the padding, in real captures too, and then complains.
const SOUND: &str = "!(_ws.malformed || _ws.expert.severity >= warning) \
    || (epl.asnd.sdo.cmd.command.id >= 49 && frame.len == 60)";

/// Some frame must have all the values of each line. Names lack `epl.` unless they start with `.`.
const EXPECTED: &[&str] = &[
    "soc.mc=1",
    "dest=3 preq.ms=1",
    "src=3 pres.ms=1",
    "dest=4 preq.ms=0",
    "src=240 dest=255 pres.rd=1 pres.size=3 .eth.dst=01:11:1e:00:00:02",
    "soa.svid=6 soa.svtg=2 soa.prmst=1 soa.prmrst=0 soa.prft=1 soa.prft.end=31720 soa.tm=1 \
     soa.tm.end=3000000 soa.adva=1 soa.adva.end=02:00:00:00:02:01",
    "src=2 asnd.syncresponse.mode=1 asnd.syncresponse.fst.val=1 asnd.syncresponse.pres.fst=31720 \
     asnd.syncresponse.latency=10000",
    "dest=255 asnd.nmtcommand.cid=65",
    "dest=255 asnd.nmtcommand.cid=148",
    "dest=255 asnd.nmtcommand.cid=150",
    "dest=255 asnd.nmtcommand.cid=176",
    "src=4 pres.pr=7 pres.rs=1",
    "soa.svid=3 soa.svtg=4",
    "src=4 dest=240 asnd.nmtrequest.rcid=34 asnd.nmtrequest.rct=240",
    "dest=4 asnd.nmtcommand.cid=255",
    ".ip.src=192.168.100.240 .ip.dst=192.168.100.4 .udp.dstport=3819 asnd.sdo.cmd.command.id=1 \
     asnd.sdo.cmd.data.index=4102",
    ".udp.dstport=3819 asnd.sdo.cmd.response=0 asnd.sdo.cmd.command.id=3 asnd.sdo.cmd.segment.size=12",
    ".ip.src=192.168.100.4 asnd.sdo.cmd.response=1 asnd.sdo.cmd.command.id=4 asnd.sdo.cmd.segment.size=8",
    "dest=3 asnd.sdo.cmd.command.id=49 asnd.sdo.cmd.data.index=4128 asnd.sdo.cmd.data.subindex=1",
    "src=3 asnd.sdo.cmd.command.id=49 asnd.sdo.cmd.data.mapping.index=4120 asnd.sdo.cmd.sub.abort=1",
    "src=3 asnd.sdo.cmd.command.id=50 asnd.sdo.cmd.data.index=4128 asnd.sdo.cmd.segment.size=24",
];

pub fn check() {
    let mut world = World::new(CONFIGURATION);
    world.run_until_ready();
    let (read, write) = (Operation::Read, |len| Operation::Write(vec![0x22; len]));
    for (side, peer, index, sub_index, operation) in [
        (Side::Gateway, 3, 0x1020, 0xFF, write(8)),
        (Side::Gateway, 3, 0x1020, 0xFF, read.clone()),
        (Side::Gateway, 2, 0x1020, 1, write(4)),
        (Side::Gateway, 2, 0x1018, 1, write(4)),
        (Side::Gateway, 2, 0x1020, 1, read.clone()),
        (Side::Gateway, 2, 0x1018, 1, read),
        (Side::Peers, 3, 0, 1, write(1)),
    ] {
        let address = Address { peer, index, sub_index };
        world.station(side).request("io", Request { address, operation });
    }
    world.run_for(Duration::from_millis(100));

    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("io.pcapng");
    world.write_capture("io", &capture).unwrap();
    assert_eq!(agreement::check(&capture), world.capture("io").len());

    let pairs = |line: &'static str| {
        line.split(' ').map(|pair| pair.split_once('=').unwrap()).map(|(name, value)| {
            (name.strip_prefix('.').map_or(format!("epl.{name}"), str::to_owned), value)
        })
    };
    let names: BTreeSet<String> = EXPECTED.iter().copied().flat_map(pairs).map(|it| it.0).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let rows = tshark::fields(&capture, SOUND, &names);
    assert_eq!(rows.len(), world.capture("io").len());
    let is_in = |row: &Vec<String>, line| {
        pairs(line).all(|(name, value)| row[names.binary_search(&name.as_str()).unwrap()] == value)
    };
    let missing: Vec<_> =
        EXPECTED.iter().filter(|line| !rows.iter().any(|row| is_in(row, **line))).collect();
    assert!(missing.is_empty(), "no frame has {missing:#?}");
}
