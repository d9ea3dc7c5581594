//! PTCP against what others wrote: Wireshark's decoder, and a real station's delay requests.

#[allow(dead_code, reason = "shared with the tests in virtual time, which use all of it")]
#[path = "../ptcp/line.rs"]
mod line;
#[path = "../support/needs.rs"]
mod needs;
#[allow(dead_code, reason = "shared with PROFINET's tests, which use all of it")]
#[path = "../profinet_corpus/tshark.rs"]
mod tshark;

use std::collections::BTreeSet;
use std::fs::File;

use cyclegate::unstable::sim::{Side, World};
use libtest_mimic::Arguments;
use line::*;
use needs::{Need, trial};
use pcap_file::pcapng::PcapNgReader;
use tempfile::NamedTempFile;

const CORPUS: &str = "CYCLEGATE_CORPUS";
const DOMAIN: &str = "01234567-89ab-cdef-0123-456789abcdef";

fn main() {
    let tshark = Need::Program("tshark");
    let trials = vec![
        trial("tshark_reads_all_eight_kinds_of_frame", &[tshark], all_kinds),
        trial(
            "real_delay_requests_get_valid_answers",
            &[tshark, Need::Folder(CORPUS)],
            real_requests,
        ),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

/// What tshark read from one frame.
struct Decoded(Vec<String>);

const FIELDS: [&str; 21] = [
    "pn_rt.frame_id",
    "eth.dst",
    "eth.src",
    "vlan.priority",
    "_ws.expert",
    "pn_ptcp.sequence_id",
    "pn_ptcp.delay1ns",
    "pn_ptcp.delay1ns_fup",
    "pn_ptcp.tl_type",
    "pn_ptcp.master_source_address",
    "pn_ptcp.subdomain_uuid",
    "pn_ptcp.epoch_number",
    "pn_ptcp.seconds",
    "pn_ptcp.nanoseconds",
    "pn_ptcp.master_priority1_prio",
    "pn_ptcp.master_priority2",
    "pn_ptcp.clock_class",
    "pn_ptcp.port_mac_address",
    "pn_ptcp.t2timestamp",
    "pn_ptcp.t2portrxdelay",
    "pn_ptcp.t3porttxdelay",
];

impl Decoded {
    fn all(world: &World, link: &str) -> Vec<Self> {
        let file = NamedTempFile::new().unwrap();
        world.write_capture(link, file.path()).unwrap();
        let frames: Vec<_> =
            tshark::fields(file.path(), "!lldp", &FIELDS).into_iter().map(Self).collect();
        assert!(frames.iter().all(|frame| frame.text("expert").is_empty()));
        frames
    }

    fn text(&self, field: &str) -> &str {
        &self.0[FIELDS.iter().position(|name| name.ends_with(&format!(".{field}"))).unwrap()]
    }

    fn number(&self, field: &str) -> i64 {
        let text = self.text(field);
        text.parse().unwrap_or_else(|_| tshark::numbers(text)[0].into())
    }

    fn last(frames: &[Self], frame_id: i64) -> &Self {
        frames.iter().rfind(|frame| frame.number("frame_id") == frame_id).unwrap()
    }
}

fn all_kinds() {
    let master = format!("{BACKUP}, one_step = true, domain = \"{DOMAIN}\"");
    let mut line = Line::new(&[&master, SLAVE, SLAVE, SLAVE]);
    line.world.run_for(1395 * MS);
    let [ahead, behind, further] = ["l1", "l2", "l3"].map(|link| Decoded::all(&line.world, link));

    let shape = |frame: &Decoded| {
        let rest = ["dst", "priority", "tl_type"].map(|field| frame.text(field)).join(" ");
        format!("{:04x} {rest}", frame.number("frame_id"))
    };
    let shapes: BTreeSet<_> = ahead.iter().chain(&behind).map(shape).collect();
    let expected = [
        "0020 01:0e:cf:00:04:20  1,2,3,4,0",
        "0080 01:0e:cf:00:04:80  1,2,3,4,0",
        "ff00 01:0e:cf:00:04:00 7 1,4,0",
        "ff20 01:0e:cf:00:04:40  1,2,0",
        "ff40 01:80:c2:00:00:0e  6,0",
        "ff41 01:80:c2:00:00:0e  6,5,7,0",
        "ff42 01:80:c2:00:00:0e  6,0",
        "ff43 01:80:c2:00:00:0e  6,5,7,0",
    ];
    assert_eq!(Vec::from_iter(shapes), expected);

    let mac = line.world.gateway.mac("line").to_string();
    let own = Decoded::last(&ahead, 0x0080);
    for frame in [own, Decoded::last(&behind, 0x0020), Decoded::last(&behind, 0xFF00)] {
        assert_eq!(
            [frame.text("master_source_address"), frame.text("subdomain_uuid")],
            [&mac, DOMAIN]
        );
        let quality = ["master_priority1_prio", "master_priority2", "clock_class"];
        assert_eq!(quality.map(|field| frame.number(field)), [2, 0xFF, 0x0D]);
    }
    let left = line.world.capture("l1").iter().rfind(|frame| is_sync(frame)).unwrap().time;
    let stated = (own.number("epoch_number") << 32 | own.number("seconds")) * 1_000_000_000
        + own.number("nanoseconds")
        + own.number("delay1ns");
    assert!(line.world.gateway.network_time("line", left).unwrap().abs_diff(stated as u64) < 10);

    // The summed delay grows by the true time from link to link.
    for (link, frames) in [("l2", &behind), ("l3", &further)] {
        let [sync, follow_up] = [0x0020, 0xFF20].map(|id| Decoded::last(frames, id));
        for field in ["sequence_id", "seconds", "nanoseconds"] {
            assert_eq!([sync.text(field), follow_up.text(field)], [own.text(field); 2]);
        }
        let sum = sync.number("delay1ns") + follow_up.number("delay1ns_fup");
        let passed =
            line.world.capture(link).iter().rfind(|frame| is_sync(frame)).unwrap().time - left;
        assert!(
            passed > 9 * US && sum.abs_diff(passed.as_nanos() as i64) < 30,
            "{sum}, {passed:?}"
        );
    }
    // A station answers once a request's 60 octets and their overhead have arrived.
    for frame_id in [0xFF42, 0xFF43] {
        assert!(Decoded::last(&ahead, frame_id).number("delay1ns").abs_diff(6720) < 20);
    }
}

fn real_requests() {
    let path = needs::folder(CORPUS).unwrap().join("profinet/captures/plc4x-connect-cyclic.pcapng");
    let mut reader = PcapNgReader::new(File::open(path).unwrap()).unwrap();
    let mut world = World::without_peers(&relay([0, 1], SLAVE));
    let mut arrivals = Vec::new();
    while let Some(block) = reader.next_block() {
        let Some(packet) = block.unwrap().0.into_enhanced_packet() else { continue };
        if packet.data[12..16] == [0x88, 0x92, 0xFF, 0x40] {
            world.inject("l0", Side::Peers, &packet.data);
            arrivals.push((world.now() + 5 * US).as_nanos() as u32);
            world.stall(Side::Gateway, 47 * US);
            world.run_for(200 * MS);
        }
    }
    assert!(arrivals.len() > 20);

    let frames = Decoded::all(&world, "l0");
    let of_kind = |id| frames.iter().filter(move |frame| frame.number("frame_id") == id);
    let own_port = Decoded::last(&frames, 0xFF41).text("src");
    let requests: Vec<_> = of_kind(0xFF40).filter(|frame| frame.text("src") != own_port).collect();
    assert_eq!([of_kind(0xFF41).count(), of_kind(0xFF42).count()], [arrivals.len(); 2]);
    for (at, (response, follow_up)) in of_kind(0xFF41).zip(of_kind(0xFF42)).enumerate() {
        for field in ["sequence_id", "port_mac_address", "dst"] {
            assert_eq!(
                [response.text(field), follow_up.text(field)],
                [requests[at].text(field); 2]
            );
        }
        assert_eq!(response.number("t2timestamp"), i64::from(arrivals[at]));
        assert_eq!([response.number("t2portrxdelay"), response.number("t3porttxdelay")], [0, 0]);
        assert_eq!(response.number("delay1ns") + follow_up.number("delay1ns"), 42_000);
    }
}
