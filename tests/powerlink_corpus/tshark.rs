//! Runs tshark on a capture.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

fn run(capture: &Path, arguments: &[&str]) -> Vec<u8> {
    let output = Command::new("tshark")
        .args(["-n", "-o", "epl.show_duplicated_command_layer:TRUE", "-r"])
        .arg(capture)
        .args(arguments)
        .env("TZ", "UTC")
        .output()
        .expect("tshark starts");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// The first value of each field, for each frame that passes the filter.
pub fn fields(capture: &Path, filter: &str, names: &[&str]) -> Vec<Vec<String>> {
    let mut arguments = vec!["-Y", filter, "-T", "fields", "-E", "occurrence=f"];
    arguments.extend(names.iter().flat_map(|name| ["-e", name]));
    let table = String::from_utf8(run(capture, &arguments)).unwrap();
    table.lines().map(|row| row.split('\t').map(plain).collect()).collect()
}

/// Spells numbers and flags in decimal, as versions of tshark differ in this.
fn plain(value: &str) -> String {
    match (value, value.strip_prefix("0x").map(|digits| u64::from_str_radix(digits, 16))) {
        (_, Some(Ok(number))) => number.to_string(),
        ("True", _) => "1".to_owned(),
        ("False", _) => "0".to_owned(),
        _ => value.to_owned(),
    }
}

/// Every frame of a capture in any format.
pub fn frames(capture: &Path) -> Vec<Vec<u8>> {
    timed_frames(capture).into_iter().map(|(_, frame)| frame).collect()
}

pub fn timed_frames(capture: &Path) -> Vec<(Duration, Vec<u8>)> {
    let pcap = run(capture, &["-F", "pcap", "-w", "-"]);
    let mut reader = pcap_file::pcap::PcapReader::new(&pcap[..]).unwrap();
    let next = || {
        let packet = reader.next_packet()?.unwrap();
        Some((packet.timestamp(), packet.data().to_vec()))
    };
    std::iter::from_fn(next).collect()
}
