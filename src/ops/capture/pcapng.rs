//! A capture file of Ethernet links, with time stamps in nanoseconds.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};

pub struct PcapngFile<W: Write = BufWriter<File>>(PcapNgWriter<W>);

impl PcapngFile {
    /// For one port.
    pub fn create(path: &Path) -> io::Result<Self> {
        Self::new(BufWriter::new(File::create(path)?), 1, None)
    }
}

impl<W: Write> PcapngFile<W> {
    /// Wireshark shows `comment` among the file's properties.
    pub fn new(out: W, ports: usize, comment: Option<&str>) -> io::Result<Self> {
        let comment =
            comment.map(|text| SectionHeaderOption::Common(CommonOption::Comment(text.into())));
        let section = SectionHeaderBlock {
            options: comment.into_iter().collect(),
            ..SectionHeaderBlock::default()
        };
        let mut writer =
            PcapNgWriter::with_section_header(out, section).map_err(io::Error::other)?;
        for number in 1..=ports {
            let mut interface = InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0);
            interface
                .options
                .push(InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO));
            interface
                .options
                .push(InterfaceDescriptionOption::IfName(format!("port {number}").into()));
            writer.write_pcapng_block(interface).map_err(io::Error::other)?;
        }
        Ok(Self(writer))
    }

    /// `timestamp` counts from 1970.
    pub fn write(&mut self, timestamp: Duration, frame: &[u8]) -> io::Result<()> {
        self.write_on(0, timestamp, frame)
    }

    pub fn write_on(&mut self, port: usize, timestamp: Duration, frame: &[u8]) -> io::Result<()> {
        let block = EnhancedPacketBlock {
            interface_id: port as u32,
            timestamp,
            original_len: frame.len() as u32,
            data: frame.into(),
            options: Vec::new(),
        };
        self.0.write_pcapng_block(block).map(drop).map_err(io::Error::other)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.get_mut().flush()
    }
}
