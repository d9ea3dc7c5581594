//! What the protocols share to find the stations of a live network, and to draft a configuration.

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::time::Duration;

use crate::dictionary::ObjectAddress;
use crate::net::ip::{IpSettings, Transmit};
use crate::net::{EthernetFrame, MacAddress};
use crate::settings::show_duration;
use crate::signal::DataType;
use crate::time::Instant;

/// The longest name that a station may have in any protocol.
const MAX_TEXT_LEN: usize = 240;
/// For a network whose cycle is not known, the shortest first.
const USUAL_CYCLES_MILLIS: [u64; 7] = [10, 20, 50, 100, 200, 500, 1000];

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub mac: MacAddress,
    /// How long to listen for a managing station, or for answers.
    pub patience: Duration,
    /// The scan's own, where the user has given one.
    pub address: Option<IpSettings>,
    pub udp_port: Option<u16>,
    /// Differs from scan to scan, for identifiers that must not repeat.
    pub seed: u64,
}

/// It does no I/O, ends after a bounded time whatever it hears, and keeps a bounded amount.
pub trait Scanner {
    fn on_frame(&mut self, frame: &EthernetFrame<'_>, now: Instant, send: Transmit<'_>);

    /// Called after the waiting frames. Gives when to call it again, or `None` when it is done.
    fn poll(&mut self, now: Instant, send: Transmit<'_>) -> Option<Instant>;

    fn report(&self, interface: &str) -> Report;
}

#[derive(Debug, Default)]
pub struct Report {
    /// By [`Self::COLUMNS`].
    pub stations: Vec<[String; 5]>,
    /// What the user should know or do, in sentences.
    pub notes: Vec<String>,
    /// Configurations, the best first. The first that the gateway accepts is the draft.
    pub drafts: Vec<String>,
}

impl Report {
    pub const COLUMNS: [&str; 5] = ["STATION", "MAC", "IP", "STATE", "IDENTITY"];
}

/// Text from the wire, such that it can neither steer a terminal nor end a comment.
pub fn printable(octets: &[u8]) -> String {
    let text = octets[..octets.len().min(MAX_TEXT_LEN)].split(|octet| *octet == 0).next();
    text.unwrap_or_default().trim_ascii().escape_ascii().to_string()
}

/// The start of a configuration, up to the network's own keys.
pub fn draft_head(network: &str, protocol: &str, role: &str, interface: &str) -> String {
    let interface = interface.replace('\\', "\\\\").replace('"', "\\\"");
    format!(
        "version = 1\n\n[networks.{network}]\nprotocol = \"{protocol}\"\nrole = \"{role}\"\n\
         interface = \"{interface}\"\n"
    )
}

/// A draft for each cycle that may do, starting with the one that was seen.
pub fn drafts_by_cycle(head: &str, seen: Option<Duration>, rest: &str) -> Vec<String> {
    let cycles = seen.into_iter().chain(USUAL_CYCLES_MILLIS.map(Duration::from_millis));
    cycles.map(|cycle| format!("{head}cycle = \"{}\"\n{rest}", show_duration(cycle))).collect()
}

/// Device type, vendor, product, revision and serial number, as the CANopen family has them.
#[derive(Clone, Copy, Debug)]
pub struct Identity(pub [u32; 5]);

impl Identity {
    pub fn words(self) -> String {
        let [device_type, vendor, product, revision, serial] = self.0;
        format!(
            "type 0x{device_type:08X}, vendor 0x{vendor:08X}, product 0x{product:08X}, \
             revision 0x{revision:08X}, serial number {serial}"
        )
    }

    /// Without the revision and the serial number, so that a spare part is accepted.
    pub fn keys(self) -> String {
        let [device_type, vendor, product, ..] = self.0;
        format!(
            "device_type = 0x{device_type:08X}\nvendor_id = 0x{vendor:08X}\n\
             product_code = 0x{product:08X}\n"
        )
    }
}

/// The `inputs` or `outputs` of a node.
pub fn object_list(
    key: &str,
    objects: impl IntoIterator<Item = (ObjectAddress, DataType)>,
) -> String {
    let mut lines = String::new();
    for (object, data_type) in objects {
        let _ = writeln!(lines, "    {{ object = \"{object}\", type = \"{data_type}\" }},");
    }
    if lines.is_empty() { lines } else { format!("{key} = [\n{lines}]\n") }
}

/// The hosts of a subnet, from the lowest. Of a vast one, only the 65,536 around its address.
pub fn hosts(subnet: IpSettings) -> impl DoubleEndedIterator<Item = IpSettings> {
    let mask = subnet.netmask().to_bits() | 0xFFFF_0000;
    let all = subnet.address().to_bits() & mask..=subnet.address().to_bits() | !mask;
    all.filter_map(move |it| {
        IpSettings::new(Ipv4Addr::from_bits(it), subnet.prefix_len(), None).ok()
    })
}
