//! The gateway in the place of a real controlled node, fed the real managing node's frames.

use std::path::Path;
use std::time::Duration;

use cyclegate::unstable::powerlink::wire::multiple;
use cyclegate::unstable::sim::{Side, World};

use crate::tshark;

type Frames = [(Duration, Vec<u8>)];

const ANSWER_TIME: Duration = Duration::from_micros(20);
const MANAGING: u8 = 240;

/// Each capture, with the nodes whose boot-up it shows.
const BOOT_UPS: [(&str, &[u8]); 3] = [
    ("br-5cn-coldboot.pcap", &[1, 2, 3, 4, 5]),
    ("br-5cn-reconfigure.pcap", &[2, 3, 4, 5]),
    ("wireshark-epl-example.cap", &[17]),
];

pub fn check_boot_ups(captures: &Path) {
    for (file, ids) in BOOT_UPS {
        let mut frames = tshark::timed_frames(&captures.join(file));
        frames.retain(|(_, frame)| frame[12..14] == [0x88, 0xAB]);
        for &id in ids {
            println!("{file}, node {id}: {}", replay(&frames, id));
        }
    }
}

fn word(frame: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(frame[at..at + 4].try_into().unwrap())
}

fn is_asnd(frame: &[u8], service: u8) -> bool {
    (frame[14], frame[17]) == (6, service)
}

fn node_of(id: u8, keys: &str) -> World {
    World::without_peers(&format!(
        "version = 1\n[networks.plc]\nprotocol = 'powerlink'\nrole = 'controlled-node'\n\
         interface = 'eth1'\nid = {id}\n{keys}"
    ))
}

/// The real node's identity, the objects that the managing node maps, and its stored stamp.
fn like_the_real_node(frames: &Frames, id: u8) -> World {
    let all = || frames.iter().map(|(_, frame)| frame);
    let ident = all().find(|frame| is_asnd(frame, 1) && frame[16] == id).unwrap();
    let names = ["device_type", "vendor_id", "product_code", "revision", "serial_number"];
    let mut keys: String = names
        .iter()
        .zip((40..).step_by(4))
        .map(|(key, at)| format!("{key} = {}\n", word(ident, at)))
        .collect();
    for (key, index) in [("inputs", 0x1A), ("outputs", 0x16)] {
        let writes = all().filter(|it| is_asnd(it, 5) && it[15] == id && it[25] == 1);
        let entries = writes.filter(|it| it[30..32] == [0, index] && it[32] != 0).map(|it| {
            let (index, octets) = (word(it, 34) as u16, word(it, 38) >> 19);
            format!("{{ object = '{index:X}/{:X}', type = 'bytes[{octets}]' }},", it[36])
        });
        keys += &format!("{key} = [{}]\n", entries.collect::<String>());
    }
    let mut world = node_of(id, &keys);
    let values = serde_json::json!({ "1020/1": ident[68..72], "1020/2": ident[72..76] });
    let stored = serde_json::json!({ "layout": [format!("id {id}")], "values": values });
    *world.gateway.stored("plc") = Some(serde_json::json!({ "powerlink_node": stored }));
    world.gateway.restart();
    world
}

/// The state in a PRes, IdentResponse or StatusResponse.
fn state(frame: &[u8]) -> Option<u8> {
    match (frame[14], frame[17]) {
        (4, state) => Some(state),
        (6, 1 | 2) => Some(frame[20]),
        _ => None,
    }
}

/// The command layer of each SDO request, or of each response that starts with that frame.
fn commands(frames: &[&[u8]]) -> Vec<Vec<u8>> {
    let mut all: Vec<_> = frames.iter().filter(|it| is_asnd(it, 5) && it[25] != 0).collect();
    all.dedup_by_key(|frame| frame[19] >> 2);
    all.retain(|frame| frame[24] & 0x20 == 0);
    let end = |frame: &[u8]| 30 + usize::from(word(frame, 26) as u16);
    all.iter().map(|frame| frame[23..end(frame)].to_vec()).collect()
}

fn replay(frames: &Frames, id: u8) -> String {
    let mut world = like_the_real_node(frames, id);
    let (mut our_frames, mut states, mut our_number) = (Vec::new(), [Vec::new(), Vec::new()], 0);
    for (position, (time, frame)) in frames.iter().enumerate().filter(|it| it.1.1[16] == MANAGING) {
        let now = Duration::from_nanos(world.now().as_nanos());
        world.run_for((*time - frames[0].0 + Duration::from_millis(2)).saturating_sub(now));
        let mut frame = frame.clone();
        if frame[14..16] == [3, id] {
            frame[..6].copy_from_slice(&world.gateway.mac("plc").0);
        } else if is_asnd(&frame, 5) && frame[18] & 3 == 2 {
            // Where the real node sent a vendor's object in several segments, we sent one abort.
            frame[18] = our_number << 2 | 2;
        }
        world.inject("plc", Side::Peers, &frame);
        world.run_for(ANSWER_TIME);
        let ours = world
            .take_capture("plc")
            .into_iter()
            .find(|it| it.from == Side::Gateway)
            .map(|it| it.bytes);
        let real = frames.get(position + 1).map(|it| &it.1).filter(|it| it[16] == id);
        if let Some((real, real_state)) = real.and_then(|real| Some((real, state(real)?))) {
            let ours = ours
                .as_ref()
                .unwrap_or_else(|| panic!("node {id}: frame {position} has no answer"));
            assert_eq!(ours[14..17], real[14..17], "node {id}, frame {position}");
            if ours[14] == 6 {
                assert_eq!(ours[17], real[17], "node {id}, frame {position}");
            }
            if is_asnd(ours, 1) {
                assert_eq!((&ours[40..60], &ours[68..76]), (&real[40..60], &real[68..76]));
            }
            states[0].extend(state(ours));
            states[1].push(real_state);
        }
        if let Some(ours) = ours {
            our_number = if is_asnd(&ours, 5) { ours[19] >> 2 } else { our_number };
            our_frames.push(ours);
        }
    }
    let answered = states[0].len();
    states.iter_mut().for_each(Vec::dedup);
    // A capture may end while the real node's application is still getting ready.
    let last_command = frames.iter().rfind(|(_, frame)| is_asnd(frame, 4) && frame[15] == id);
    if last_command.is_some_and(|(_, frame)| frame[18] == 0x24) && states[1].ends_with(&[0x5D]) {
        states[1].push(0x6D);
    }
    assert_eq!(states[0], states[1], "node {id}");
    assert_eq!(world.gateway.status("plc").peers[0].last_error, None, "node {id}");
    format!(
        "{answered} answers, {} SDO responses, states {:X?}",
        compare_sdo(frames, &our_frames, id),
        states[0]
    )
}

/// The responses are the real node's, octet for octet, but for reads of its vendor's objects.
fn compare_sdo(frames: &Frames, ours: &[Vec<u8>], id: u8) -> usize {
    let between = |ends: [u8; 2]| {
        commands(
            &frames.iter().map(|it| &it.1[..]).filter(|it| it[15..17] == ends).collect::<Vec<_>>(),
        )
    };
    let (requests, real) = (between([id, MANAGING]), between([MANAGING, id]));
    let ours = commands(&ours.iter().map(Vec::as_slice).collect::<Vec<_>>());
    assert_eq!(ours.len(), real.len(), "node {id}");
    for ((request, ours), real) in requests.iter().zip(&ours).zip(&real) {
        if request[2] == 2 && request[8] >= 0x20 {
            assert_eq!((ours[1], word(ours, 7)), (0xC0, 0x0602_0000), "node {id}: {request:X?}");
        } else {
            assert_eq!(ours, real, "node {id}: {request:X?}");
        }
    }
    ours.len()
}

/// A tool's connections, up to the read of the device type.
pub fn check_udp(captures: &Path) {
    let frames = tshark::frames(&captures.join("wireshark-epl-sdo-udp.cap"));
    let is_sdo = |frame: &&Vec<u8>| frame[12..14] == [8, 0] && frame[23] == 17 && frame[42] == 6;
    let payload =
        |it: &[u8]| it[42..34 + usize::from(u16::from_be_bytes([it[38], it[39]]))].to_vec();
    let datagrams: Vec<_> = frames.iter().filter(is_sdo).collect();
    let response = datagrams.iter().position(|it| payload(it).len() > 8 && it[52] == 0x80).unwrap();
    let mut world = node_of(32, &format!("device_type = {}", word(datagrams[response], 58)));
    world.run_for(Duration::from_millis(5010));
    let mut compared = 0;
    for pair in datagrams[..=response].windows(2).filter(|pair| pair[0][33] == 32) {
        world.inject("plc", Side::Peers, &[&world.gateway.mac("plc").0, &pair[0][6..]].concat());
        world.run_for(Duration::from_millis(2));
        let ours = world.take_capture("plc").pop().unwrap().bytes;
        assert_eq!((&ours[26..38], payload(&ours)), (&pair[1][26..38], payload(pair[1])));
        compared += 1;
    }
    assert_eq!(compared, 5);
}

/// Each list that is read and written again comes out as it was.
pub fn check_lists(captures: &Path) {
    let frames = tshark::frames(&captures.join("sdo-multi-write-read.pcapng"));
    let [writes, failures, reads, values] = [0, 1, 5, 6].map(|at| {
        let frame = &frames[at];
        &frame[30..30 + usize::from(frame[26])]
    });
    for list in [writes, values] {
        let sets = multiple::read_sets(list, false).unwrap();
        let lengths: Vec<_> =
            sets.iter().take(3).map(|(_, value)| value.as_ref().unwrap().len()).collect();
        assert_eq!((lengths, &multiple::write_sets(&sets, 256)[..]), (vec![1, 2, 4], list));
    }
    let failed = multiple::read_failures(failures).unwrap().into_iter();
    assert_eq!(
        multiple::write_failures(&failed.map(|(it, code)| (it, Err(code))).collect::<Vec<_>>()),
        failures
    );
    assert_eq!(
        multiple::write_addresses(multiple::read_addresses(reads).unwrap().into_iter()),
        reads
    );
}
