use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::{files_in, inspect, json, list};

/// One row for each frame that passes the filter.
fn tshark<const N: usize>(file: &Path, filter: &str, fields: [&str; N]) -> Vec<[String; N]> {
    let mut command = Command::new("tshark");
    command.arg("-r").arg(file).args(["-Y", filter, "-T", "fields", "-E", "occurrence=f"]);
    let output = command.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let row = |line: &str| Vec::from_iter(line.split('\t').map(String::from)).try_into().unwrap();
    String::from_utf8(output.stdout).unwrap().lines().map(row).collect()
}

fn assert_cycle(cycle: &Value, seconds: impl Iterator<Item = f64>) {
    let seconds: Vec<_> = seconds.collect();
    let intervals: Vec<_> = seconds.windows(2).map(|pair| (pair[1] - pair[0]) * 1e6).collect();
    let count = intervals.len() as f64;
    let mean = intervals.iter().sum::<f64>() / count;
    let deviation = (intervals.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / count).sqrt();
    let extreme = |pick| intervals.iter().copied().reduce(pick).unwrap();
    let mut expected = vec![
        ("intervals", count),
        ("min_us", extreme(f64::min as fn(_, _) -> _)),
        ("max_us", extreme(f64::max)),
    ];
    if cycle["irregular"] == 0 {
        expected.extend([("cycle_us", mean), ("jitter_us", deviation)]);
    }
    for (name, value) in expected {
        assert!((cycle[name].as_f64().unwrap() - value).abs() < 0.01, "{name} is {value}: {cycle}");
    }
}

/// The frames of the events whose text has one of `parts`.
fn frames_that(network: &Value, parts: &[&str]) -> BTreeSet<u64> {
    let has =
        |event: &&Value| parts.iter().any(|part| event["text"].as_str().unwrap().contains(part));
    list(network, "events")
        .iter()
        .filter(has)
        .map(|event| event["frame"].as_u64().unwrap())
        .collect()
}

pub fn powerlink() {
    for file in files_in("powerlink/captures") {
        let network = &json(inspect(&file))["networks"][0];
        let fields = [
            "frame.number",
            "frame.time_relative",
            "eth.src",
            "epl.mtyp",
            "epl.asnd.sdo.cmd.abort",
        ];
        let frames = tshark(&file, "epl && !icmp", fields);
        assert_eq!([&network["frames"], &network["undecoded"]], [frames.len(), 0], "{file:?}");
        let macs: BTreeSet<_> =
            list(network, "stations").iter().map(|it| it["mac"].as_str().unwrap()).collect();
        assert_eq!(macs, frames.iter().map(|row| &*row[2]).collect(), "{file:?}");
        let aborts = frames.iter().filter(|row| row[4] == "1").map(|row| row[0].parse().unwrap());
        assert_eq!(frames_that(network, &["an SDO"]), aborts.collect(), "{file:?}");
        let mut socs =
            frames.iter().filter(|row| row[3] == "1").map(|row| row[1].parse().unwrap()).peekable();
        if socs.peek().is_some() {
            assert_cycle(&network["cycles"][0], socs);
        }
    }
}

pub fn profinet() {
    for file in files_in("profinet/captures") {
        let network = &json(inspect(&file))["networks"][0];
        let fields = [
            "frame.number",
            "frame.time_relative",
            "eth.src",
            "pn_rt.cycle_counter",
            "pn_io.block_type",
            "pn_io.error_code",
            "dcerpc.dg_act_id",
            "dcerpc.dg_seqnum",
        ];
        let frames = tshark(&file, "(pn_rt || dcerpc) && !icmp", fields);
        assert_eq!(network["undecoded"], 0, "{file:?}");
        for (field, value, parts) in [
            (4, "0x0101", &["connects to"][..]),
            (4, "0x0110", &["has written"]),
            (4, "0x0112", &["is ready"]),
            (4, "0x0114", &["releases"]),
            (5, "0xdb", &["refuses the connection"]),
            (5, "0xcf", &["aborts"]),
        ] {
            // A repeated call counts once, unless its caller made another in between.
            let mut latest = BTreeMap::new();
            let rows = frames.iter().filter(|row| {
                let (sequence, is_told) = latest.entry(&row[6]).or_insert((&row[7], false));
                *is_told &= *sequence == &row[7] && !row[6].is_empty();
                *sequence = &row[7];
                row[field] == value && !std::mem::replace(is_told, true)
            });
            assert_eq!(
                frames_that(network, parts),
                rows.map(|row| row[0].parse().unwrap()).collect(),
                "{file:?} {parts:?}"
            );
        }
        for cycle in list(network, "cycles") {
            let is_sender =
                |it: &&Value| it["name"] == cycle["station"] || it["mac"] == cycle["station"];
            let mac = &list(network, "stations").iter().find(is_sender).unwrap()["mac"];
            let sent = frames.iter().filter(|row| *mac == row[2] && !row[3].is_empty());
            assert_cycle(cycle, sent.map(|row| row[1].parse().unwrap()));
        }
    }
}
