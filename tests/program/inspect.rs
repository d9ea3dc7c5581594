//! `inspect` on the fixtures of the readers, and on captures that are written out here.

use std::fs;
use std::io::Write;

use cyclegate::unstable::profinet::wire::codec::Writer;
use libtest_mimic::Trial;
use serde_json::{Value, json};

use crate::needs::trial;
use crate::process::{Finished, cyclegate, finish};

const GSDML: &str = include_str!("../descriptions/files/scale.gsdml.xml");
const XDC: &str = include_str!("../descriptions/files/valves.xdc");

pub fn all() -> Vec<Trial> {
    vec![
        trial("inspect::descriptions_are_told_by_content", &[], descriptions),
        trial("inspect::what_cannot_be_read_ends_with_1", &[], unreadable),
        trial("inspect::powerlink_cycles_and_a_lost_node", &[], powerlink),
        trial("inspect::profinet_start_up_and_abort", &[], profinet),
        trial("inspect::a_damaged_capture_is_read_as_far_as_it_goes", &[], damaged),
    ]
}

fn inspect(octets: &[u8], flags: &[&str]) -> Finished {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, octets).unwrap();
    let ended = finish(cyclegate(&["inspect"]).arg(file.path()).args(flags));
    let all = [&*ended.stdout, &ended.stderr].concat();
    assert!(!all.contains(|c: char| c.is_control() && c != '\n'), "{all:?}");
    ended
}

fn json_of(octets: &[u8]) -> Value {
    let ended = inspect(octets, &["--json"]);
    assert_eq!(ended.code, Some(0), "{}", ended.stderr);
    serde_json::from_str(&ended.stdout).unwrap()
}

fn assert_shows(octets: &[u8], parts: &[&str]) {
    let text = inspect(octets, &[]).stdout;
    let mut rest = &*Vec::from_iter(text.split_whitespace()).join(" ");
    for part in parts {
        rest = rest.split_once(part).unwrap_or_else(|| panic!("{part}:\n{text}")).1;
    }
}

fn descriptions() {
    let gsdml = GSDML.replace("Load cell", "Load&#x9B;&#10;cell");
    let report = json_of(gsdml.as_bytes());
    assert_eq!(
        (&report["vendor_id"], &report["modules"][0]["name"]),
        (&json!(0x1234), &json!("Load cell"))
    );
    assert_shows(
        gsdml.as_bytes(),
        &["0x1234", "cell Load cell 1..3 1 2", "Ueberlast bool 4.1", "Offset i16 2 -2"],
    );
    let report = json_of(XDC.as_bytes());
    assert_eq!(
        (&report["vendor_id"], &report["objects"][0]["index"]),
        (&json!(0x1234), &json!(0x1000))
    );
    assert_shows(
        XDC.as_bytes(),
        &["dynamic.", "6200/A Coils_10 0 8", "Switch_on_delay u16 rw 20 300 5..900"],
    );
    let cdc = [2, 0, 0, 0, 0x81, 0x1F, 5, 1, 0, 0, 0, 15, 0x06, 0x10, 0, 1, 0, 0, 0, 250];
    assert_eq!(json_of(&cdc)["nodes"][0]["flags"], json!(["mandatory"]));
    assert_shows(&cdc, &["cycle 250us", "Node 5"]);
}

fn unreadable() {
    let broken = XDC.replace("</vendorName>", "\u{1B}[2J");
    for (octets, cause) in
        [(&b""[..], "empty"), (b"<html/>", "neither"), (broken.as_bytes(), "line 6")]
    {
        let ended = inspect(octets, &["--json"]);
        assert_eq!((ended.code, &*ended.stdout), (Some(1), ""));
        assert!(ended.stderr.contains(cause), "{}", ended.stderr);
    }
}

/// A pcap file, in which station `n` has the address 02:00:00:00:00:n.
struct Capture(Vec<u8>);

impl Capture {
    fn new() -> Self {
        Self([0xA1B2_C3D4, 0x0002_0004, 0, 0, 65535, 1].map(u32::to_be_bytes).concat())
    }

    fn add(&mut self, micros: u32, [from, to]: [u8; 2], ethertype: u16, payload: &[u8]) {
        let mut frame =
            [&[2, 0, 0, 0, 0, to, 2, 0, 0, 0, 0, from][..], &ethertype.to_be_bytes(), payload]
                .concat();
        frame.resize(frame.len().max(60), 0);
        let len = frame.len() as u32;
        self.0.extend(
            [micros / 1_000_000, micros % 1_000_000, len, len].map(u32::to_be_bytes).concat(),
        );
        self.0.extend(frame);
    }

    /// A request, or with a status a response, in fragments of 64 octets.
    fn call(
        &mut self,
        micros: u32,
        ends: [u8; 2],
        sequence: u32,
        status: Option<u32>,
        blocks: &[u8],
    ) {
        let len = blocks.len() as u32;
        let body = Writer::default()
            .u32(status.unwrap_or(len))
            .u32(len)
            .u32(len)
            .u32(0)
            .u32(len)
            .bytes(blocks)
            .finish();
        for (part, number) in body.chunks(64).zip(0..) {
            let is_last = usize::from(number + 1) * 64 >= body.len();
            let (mut packet, len) = (Writer::default(), part.len() as u16);
            packet
                .u16(0x4500)
                .u16(108 + len)
                .u32(0)
                .u16(0x4011)
                .u16(0)
                .bytes(&[10, 0, 0, ends[0], 10, 0, 0, ends[1]]);
            packet.u16(0x8894).u16(0x8894).u16(88 + len).u16(0);
            packet.bytes(&[4, 2 * u8::from(status.is_some()), 4 + 2 * u8::from(is_last)]).zeros(21);
            packet
                .bytes(&0xDEA00001_6C97_11D1_8271_00A02442DF7D_u128.to_be_bytes())
                .bytes(&[1; 16]);
            packet.u32(0).u32(1).u32(sequence).zeros(6).u16(len).u16(number).u16(0).bytes(part);
            self.add(micros, ends, 0x0800, &packet.finish());
        }
    }
}

/// Every other SoC is 10 µs late, and node 3 answers in the first 50 cycles.
fn powerlink_capture() -> Vec<u8> {
    let mut capture = Capture::new();
    for cycle in 0..=100 {
        let start = cycle * 1000 + cycle % 2 * 10;
        capture.add(start, [240, 0], 0x88AB, &[1, 255, 240]);
        capture.add(start + 20, [240, 3], 0x88AB, &[3, 3, 240]);
        if cycle < 50 {
            capture.add(
                start + 40,
                [3, 0],
                0x88AB,
                &[4, 255, 3, if cycle < 5 { 0x6D } else { 0xFD }],
            );
        } else if cycle == 60 {
            capture.add(start + 60, [240, 0], 0x88AB, &[6, 3, 240, 4, 0x28, 0, 0x43, 0x82]);
        }
    }
    capture.0
}

fn powerlink() {
    let soc = &json_of(&powerlink_capture())["networks"][0]["cycles"][0];
    let figures =
        ["cycle_us", "jitter_us", "min_us", "max_us"].map(|name| soc[name].as_f64().unwrap());
    assert_eq!(figures, [1000.0, 10.0, 990.0, 1010.0]);
    let story = [
        "node 3 is in READY_TO_OPERATE",
        "node 3 is in OPERATIONAL",
        "152 0.050020 node 3 stopped answering",
        "node 3 is told to reset, because too many PRes were lost",
    ];
    assert_shows(&powerlink_capture(), &story);
}

fn profinet() {
    let (mut capture, mut connect) = (Capture::new(), Writer::default());
    let mut answer = Writer::default();
    answer.u16(0xFEFF).bytes(&[5, 1]).zeros(6).u16(10).u16(0x0202).counted_bytes(b"\0\0io\x1b1");
    capture.add(0, [2, 1], 0x8892, &answer.finish());
    connect.block(0x0101, |ar| ar.u16(1).zeros(48).counted_bytes(b"plc"));
    connect.block(0x0102, |iocr| {
        iocr.u16(1)
            .zeros(4)
            .u32(2)
            .u16(40)
            .u16(0x8000)
            .u16(32)
            .u16(2)
            .zeros(8)
            .u16(3)
            .u16(3)
            .zeros(10)
    });
    let connect = connect.finish();
    for (sequence, status) in [(0, 0xDB81_4004), (1, 0)] {
        capture.call(100, [1, 2], sequence, None, &connect);
        capture.call(100, [1, 2], sequence, None, &connect);
        capture.call(200, [2, 1], sequence, Some(status), &[]);
    }
    for cycle in 1..=20 {
        let status = if cycle < 10 { 0x35 } else { 0x25 };
        capture.add(
            cycle * 2000,
            [1, 2],
            0x8892,
            &Writer::default().u16(0x8000).zeros(42).u8(status).u8(0).finish(),
        );
    }
    let mut abort = Writer::default();
    abort.u16(0xFE01).u32(0).bytes(&[0x14, 1]).u32(0).u16(4).u32(0xCF81_FD05);
    capture.add(900_000, [2, 1], 0x8892, &abort.finish());
    let story = [
        "plc 0x8000 to io 1 2000.0 0.0",
        "plc connects to io 1: class 2, cycle 2ms, watchdog 6ms",
        "io 1 refuses the connection: it has no room",
        "io 1 accepts the connection",
        "in RUN",
        "in STOP",
        "io 1 aborts its connection to plc: its watchdog expired",
    ];
    assert_shows(&capture.0, &story);
    // Neither the repeated calls nor the silence before the abort add to it.
    assert_eq!(json_of(&capture.0)["networks"][0]["events"].as_array().unwrap().len(), 7);
}

fn damaged() {
    let whole = powerlink_capture();
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(&whole[..24 + 10 * 76 + 30]).unwrap();
    let report = json_of(&packed.finish().unwrap());
    assert_eq!(report["warnings"], json!(["the file is cut off after frame 10"]));
    assert_eq!(report["networks"][0]["frames"], 10);
    assert_eq!(inspect(&whole[..10], &[]).code, Some(1));
}
