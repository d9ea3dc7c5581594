//! `demo isochronous`, and its frames as Wireshark reads them.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use libtest_mimic::Trial;
use serde_json::Value;

use crate::demo::{distinct, expect};
use crate::needs::{Need, trial};
use crate::process::{cyclegate, output_of};

pub fn all() -> Vec<Trial> {
    let needs = [Need::Root, Need::Program("tshark")];
    vec![
        trial("isochronous::in_memory", &[], || passes(&["--driver", "memory"], "memory")),
        trial("isochronous::on_af_xdp_decodes_in_tshark", &needs, in_tshark),
    ]
}

fn passes(flags: &[&str], driver: &str) {
    let mut demo = cyclegate(&["demo", "isochronous", "--json", "--seconds", "0.5"]);
    let report: Value = serde_json::from_str(&output_of(demo.args(flags))).unwrap();
    assert_eq!((&report["ok"], report["driver"].as_str()), (&true.into(), Some(driver)));
    assert_eq!(report["steps"].as_array().unwrap().len(), 5);
    assert_eq!(report["gateway"]["networks"][0]["details"]["send_clock"], "4ms");
}

fn in_tshark() {
    let scratch = tempfile::tempdir().unwrap();
    passes(&["--capture", scratch.path().to_str().unwrap()], "xdp");
    let links = ["line.pcapng", "line-2.pcapng"].map(|name| scratch.path().join(name));
    for capture in &links {
        let flawed = "_ws.malformed || _ws.expert.severity >= warning || frame.len < 60";
        expect(capture, flawed, &["frame.number"], &[]);
        // Sync and FollowUp, and the request, response and follow-up of the line delay.
        let timing = "pn_ptcp && pn_rt.frame_id != 0xff00";
        expect(capture, timing, &["pn_rt.frame_id"], &["32", "65312", "65344", "65345", "65346"]);
        // The record that the PLC reads from the device behind is cut on both links.
        let joined = "pn_rt.frag_status.fragment_number > 1 && pn_io.index == 0xf831 && dcerpc.pkt_type == 2";
        expect(capture, joined, &["pn_io.send_clock_factor"], &["128"]);
    }

    // One CRC is the header's. A status of 1 is good.
    let packed = ["pn_rt.frame_id", "pn_rt.sf.position", "pn_rt.sf.crc16.status"];
    let class_3 = "pn_rt.frame_id >= 0x100 && pn_rt.frame_id <= 0xfff";
    expect(&links[0], class_3, &packed, &["256 1,2,0 1,1,1", "257 2,1,0 1,1,1"]);
    expect(&links[1], class_3, &packed, &["256 2,0 1,1", "257 2,0 1,1"]);

    let [before, after] = links.each_ref().map(|capture| summed_delays(capture));
    let pairs: Vec<_> = after.iter().filter_map(|(key, it)| Some((before.get(key)?, it))).collect();
    assert!(pairs.len() > 10 && pairs.iter().all(|(before, after)| after > before), "{pairs:?}");
}

/// What a Sync and its FollowUp give together, by the time in the Sync.
fn summed_delays(capture: &Path) -> HashMap<(i64, i64), i64> {
    let rows = |frame_id: u16, fields: &[&str]| {
        let fields = [&["frame.number", "pn_ptcp.sequence_id"], fields].concat();
        let rows = distinct(capture, &format!("pn_rt.frame_id == {frame_id}"), &fields);
        let numbers = |row: &String| row.split(' ').map(|it| it.parse().unwrap()).collect();
        rows.iter().map(numbers).collect::<BTreeSet<Vec<i64>>>()
    };
    let syncs = rows(0x20, &["pn_ptcp.seconds", "pn_ptcp.nanoseconds", "pn_ptcp.delay1ns"]);
    let sum = |follow_up: Vec<i64>| {
        let sync = syncs.range(..follow_up.clone()).next_back()?;
        (sync[1] == follow_up[1]).then(|| ((sync[2], sync[3]), sync[4] + follow_up[2]))
    };
    rows(0xFF20, &["pn_ptcp.delay1ns_fup"]).into_iter().filter_map(sum).collect()
}
