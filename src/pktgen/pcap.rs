//! The traffic as a capture, for Wireshark and for other generators.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::traffic::{Traffic, first_due};
use crate::port::MAX_FRAME_LEN;

const MAX_MEGABYTES: f64 = 1000.0;

/// Writes the frames that have a set rate, each at the time when it is due, and returns how many.
/// The times are in microseconds, which every program that replays captures can read.
pub fn write_pcap(traffic: &Traffic, path: &Path) -> io::Result<u64> {
    let megabytes = traffic.megabits() / 8.0 * traffic.duration.as_secs_f64();
    if megabytes > MAX_MEGABYTES {
        return Err(io::Error::other(format!(
            "it would take about {megabytes:.0} MB, and the limit is {MAX_MEGABYTES} MB; \
             lower --seconds or the rates"
        )));
    }
    let file = BufWriter::new(File::create(path)?);
    let mut file = PcapWriter::with_header(file, PcapHeader::default()).map_err(cause)?;
    let (mut streams, mut buffer) = (traffic.streams(0), [0; MAX_FRAME_LEN]);
    while let Some((due, index)) = first_due(&streams) {
        let len = streams[index].write_next(&mut buffer);
        streams[index].advance();
        let packet = PcapPacket::new(Duration::from_nanos(due), len as u32, &buffer[..len]);
        file.write_packet(&packet.map_err(cause)?).map_err(cause)?;
    }
    file.flush().map_err(cause)?;
    Ok(streams.iter().map(|stream| stream.sent).sum())
}

/// The library's own words leave out why the disk refused.
fn cause(error: impl std::error::Error) -> io::Error {
    io::Error::other(error.source().unwrap_or(&error).to_string())
}
