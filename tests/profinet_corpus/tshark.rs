//! Asks tshark for field values.

use std::path::Path;
use std::process::Command;

fn run(capture: &Path, arguments: &[&str]) -> String {
    let mut command = Command::new("tshark");
    // WireGuard's heuristic takes some RPC packets for its own.
    command.args(["-n", "--disable-protocol", "wg", "-o", "udp.check_checksum:TRUE"]);
    let output = command.arg("-r").arg(capture).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// For each frame that passes `filter`, each field's occurrences joined by commas.
pub fn fields(capture: &Path, filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
    let mut arguments = vec!["-Y", filter, "-T", "fields"];
    arguments.extend(fields.iter().flat_map(|field| ["-e", field]));
    let text = run(capture, &arguments);
    text.lines().map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

/// The number of the last frame to pass each filter, or 0, from one start of tshark. No filter has
/// a comma.
pub fn last_frames<'a>(capture: &Path, filters: impl Iterator<Item = &'a str>) -> Vec<String> {
    let columns: String =
        filters.map(|it| format!(",MAX(frame.number)frame.number && ({it})")).collect();
    let table = run(capture, &["-q", "-z", &format!("io,stat,0{columns}")]);
    let row = table.lines().rfind(|line| line.contains("<>")).unwrap();
    row.split('|').skip(2).map(|cell| cell.trim().to_owned()).filter(|it| !it.is_empty()).collect()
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
