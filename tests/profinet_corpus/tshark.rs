//! Asks tshark for field values.

use std::path::Path;
use std::process::Command;

/// For each frame that passes `filter`, each field's occurrences joined by commas.
pub fn fields(capture: &Path, filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
    let mut command = Command::new("tshark");
    command.arg("-r").arg(capture).args(["-n", "-Y", filter, "-T", "fields"]);
    // WireGuard's heuristic takes some RPC packets for its own.
    command.args(["--disable-protocol", "wg", "-o", "udp.check_checksum:TRUE"]);
    let output = command.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    text.lines().map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

pub fn numbers(field: &str) -> Vec<u32> {
    let number = |text: &str| {
        text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16))
    };
    field.split(',').filter(|text| !text.is_empty()).map(|text| number(text).unwrap()).collect()
}

pub fn octets(field: &str) -> Vec<u8> {
    (0..field.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&field[at..at + 2], 16).unwrap())
        .collect()
}
