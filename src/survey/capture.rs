//! The frames of a pcap or pcapng file.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReadError, PcapNgReader};

use crate::net::EthernetFrame;

const PCAPNG: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
/// With microseconds and with nanoseconds.
const PCAP: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
/// The reader remembers each.
const MAX_INTERFACES: usize = 256;

const CUT_OFF: &str = "the file is cut off";
const DAMAGED: &str = "the file is damaged";

/// A frame's place in a capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize)]
pub struct Moment {
    /// From 1, as Wireshark counts.
    pub frame: u64,
    /// Since the first frame. In a merged file they may run backwards.
    pub seconds: f64,
}

#[derive(Debug, Default)]
pub struct Reading {
    pub last: Moment,
    pub not_ethernet: u64,
    /// Frames of which the capture kept only the start.
    pub shortened: u64,
    /// Why the rest of the file was not read.
    pub damage: Option<&'static str>,
    origin: Option<Duration>,
}

pub fn is_capture(start: &[u8]) -> bool {
    start.first_chunk().is_some_and(|&magic| {
        let either_order = [u32::from_be_bytes(magic), u32::from_le_bytes(magic)];
        magic == PCAPNG || either_order.iter().any(|magic| PCAP.contains(magic))
    })
}

/// `start` is what was taken from `rest` to tell that it [is a capture](is_capture).
pub fn read(
    start: &[u8],
    rest: impl Read,
    mut visit: impl FnMut(Moment, &EthernetFrame<'_>),
) -> Reading {
    let mut reading = Reading::default();
    let mut take = |Packet { link, time, data, original_len }: Packet<'_>| {
        reading.last.frame += 1;
        if let Some(time) = time {
            let origin = *reading.origin.get_or_insert(time);
            let seconds = time.abs_diff(origin).as_secs_f64();
            reading.last.seconds = if time < origin { -seconds } else { seconds };
        }
        reading.shortened += u64::from(data.len() < original_len as usize);
        match EthernetFrame::parse(data) {
            Ok(frame) if link == Some(DataLink::ETHERNET) => visit(reading.last, &frame),
            _ => reading.not_ethernet += 1,
        }
    };
    let file = start.chain(rest);
    let read =
        if start.starts_with(&PCAPNG) { pcapng(file, &mut take) } else { pcap(file, &mut take) };
    Reading { damage: read.err(), ..reading }
}

struct Packet<'a> {
    link: Option<DataLink>,
    time: Option<Duration>,
    data: &'a [u8],
    original_len: u32,
}

fn pcap(file: impl Read, take: &mut dyn FnMut(Packet<'_>)) -> Result<(), &'static str> {
    let words = |error| match error {
        PcapReadError::Io(error) if error.kind() == ErrorKind::UnexpectedEof => CUT_OFF,
        _ => DAMAGED,
    };
    let mut reader = PcapReader::new(file).map_err(words)?;
    let header = reader.header();
    let unit = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
    // Raw, since writers do not always keep to their own snapshot length.
    while let Some(packet) = reader.next_raw_packet() {
        let packet = packet.map_err(words)?;
        if packet.data.is_empty() && packet.orig_len == 0 {
            return Err(DAMAGED);
        }
        let fraction = Duration::from_nanos(u64::from(packet.ts_frac) * unit);
        let time = Some(Duration::from_secs(packet.ts_sec.into()) + fraction);
        take(Packet {
            link: Some(header.datalink),
            time,
            data: &packet.data,
            original_len: packet.orig_len,
        });
    }
    Ok(())
}

fn pcapng(file: impl Read, take: &mut dyn FnMut(Packet<'_>)) -> Result<(), &'static str> {
    let words = |error| match error {
        PcapNgReadError::Io(error) if error.kind() == ErrorKind::UnexpectedEof => CUT_OFF,
        _ => DAMAGED,
    };
    let mut reader = PcapNgReader::new(file).map_err(words)?;
    while let Some(block) = reader.next_block() {
        let (block, state) = block.map_err(words)?;
        if state.interfaces().len() > MAX_INTERFACES {
            return Err("the file has more than 256 interfaces");
        }
        let (interface, time, data, original_len) = match &block {
            Block::EnhancedPacket(it) => {
                (it.interface_id, Some(it.timestamp), &it.data, it.original_len)
            }
            Block::Packet(it) => {
                (it.interface_id.into(), Some(it.timestamp), &it.data, it.original_len)
            }
            Block::SimplePacket(it) => (0, None, &it.data, it.original_len),
            _ => continue,
        };
        let link = state.interfaces().get(interface as usize).map(|interface| interface.linktype);
        take(Packet { link, time, data, original_len });
    }
    Ok(())
}
