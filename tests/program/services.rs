//! Requests and diagnoses, beside stacks and a decoder that others wrote.

use cyclegate::unstable::role::Disturbance;
use libtest_mimic::Trial;

use crate::interop::{PROFINET_PY, SLEEP, WITH_OPENPOWERLINK, start_openpowerlink};
use crate::needs::{self, Need};
use crate::plant::{disturb, listed, pattern, plant, read, writable, write};
use crate::process::{EXAMPLE, Process, cyclegate, output_of};
use crate::rig::{self, Rig};
use crate::tshark;

pub fn all() -> Vec<Trial> {
    vec![
        rig::trial(
            "services::profinet_py_reads_writes_and_gets_alarms",
            &[PROFINET_PY],
            profinet_py,
        ),
        rig::trial(
            "services::profinet_py_reaches_openpowerlink",
            WITH_OPENPOWERLINK,
            openpowerlink,
        ),
        needs::trial("services::tshark_reads_what_crosses", &[Need::Program("tshark")], decoding),
        needs::trial("services::check_and_export_list_the_requests", &[], listing),
        needs::trial("services::no_exported_name_is_a_formula", &[], formulas),
    ]
}

/// Gives the path back.
fn write_example_with(path: String, requests: &[String]) -> String {
    // The node outlasts a stall of a second, which would otherwise fail a request.
    let example = std::fs::read_to_string(EXAMPLE).unwrap();
    let lenient = example.replace("tolerated_losses = 9", "tolerated_losses = 100");
    std::fs::write(&path, lenient + &requests.concat()).unwrap();
    path
}

#[track_caller]
fn assert_answers(plc: &mut Process, exchanges: &[(&str, &str)]) {
    for (command, answer) in exchanges {
        plc.send(command);
        assert_eq!(plc.expect("answer"), format!("answer {answer}"), "{command}");
    }
}

fn profinet_py(rig: &Rig) {
    let config = &write_example_with(
        rig.path("gateway.toml"),
        &[
            listed("plc.ramp", "io.valves.6083/0", "u32", "writable = true\ntimeout = '30s'"),
            listed("plc.cycle", "io.valves.1006/0", "u32", "timeout = '30s'"),
            listed("plc.table", "io.valves.2000/0", "bytes", "writable = true\ntimeout = '30s'"),
        ],
    );
    let _gateway = rig.start_gateway_of(config, "packet", SLEEP);
    // The node is missing when the PLC connects.
    let mut plc = rig.start_profinet_py_of(config);
    plc.send("alarms");
    plc.expect("alarm 0x0001 slot 2 error 0x0100");
    let node = rig.start_simulated_of(config, "io");
    plc.expect("alarm 0x000c slot 2 error 0x0100");
    rig.expect_readiness(200);
    let table = "c0ffee".repeat(300);
    assert_answers(
        &mut plc,
        &[
            ("read 2", "00002710"),
            ("write 1 01020304", "done"),
            ("read 1", "01020304"),
            ("implicit 1", "01020304"),
            (&format!("write 3 {table}"), "done"),
            ("read 3", &table),
            ("write 2 00000001", "error df80b600"),
            ("write 1 01", "error df80b100"),
            ("read 4", "error de80b000"),
        ],
    );

    plc.catch_up();
    drop(node);
    plc.expect("alarm 0x0001 slot 1 error 0x0100");
    assert_answers(&mut plc, &[("read 1", "error de80c300")]);
    let _node = rig.start_simulated_of(config, "io");
    plc.expect("alarm 0x000c slot 2 error 0x0100");
    assert_answers(&mut plc, &[("read 1", "00006083")]);
}

fn openpowerlink(rig: &Rig) {
    let config = &write_example_with(
        rig.path("gateway.toml"),
        &[
            writable("plc.device_type", "io.valves.1000/0", "u32"),
            listed("plc.name", "io.valves.1008/0", "bytes", ""),
            writable("plc.sdo_timeout", "io.valves.1300/0", "u32"),
            listed("plc.missing", "io.valves.5432/0", "u8", ""),
            writable("plc.mistyped", "io.valves.1300/0", "bytes"),
        ],
    );
    let _gateway = rig.start_gateway_of(config, "packet", SLEEP);
    let (_node, mut plc) = (start_openpowerlink(), rig.start_profinet_py_of(config));
    rig.expect_readiness(200);
    assert_answers(
        &mut plc,
        &[
            ("read 1", "000f0191"),
            ("write 1 00000000", "error df80b600"),
            ("write 3 00001234", "done"),
            ("read 3", "00001234"),
            ("read 4", "error de80b000"),
            // It goes in segments, and is refused for the size in the first.
            (&format!("write 5 {}", "61".repeat(900)), "error df80b100"),
            ("read 5", "34120000"),
        ],
    );
    plc.send("read 2");
    assert!(tshark::octets(&plc.expect("answer")[7..]).starts_with(b"openPOWERLINK"));
}

#[rustfmt::skip]
fn decoding() {
    let world = &mut plant(&[
        writable("plc.ramp", "io.drive.6083/0", "u32"),
        writable("plc.table", "io.drive.2000/1", "bytes"),
        writable("plc.device_type", "io.drive.1000/0", "u32"),
        writable("io.recipe", "plc.7", "u16"),
    ]);
    world.clear_captures();
    write(world, "plc.ramp", &[1, 2, 3, 4]).unwrap();
    write(world, "plc.table", &pattern(600)).unwrap();
    read(world, "plc.table").unwrap();
    write(world, "plc.device_type", &[0; 4]).unwrap_err();
    write(world, "io.recipe", &[0x34, 0x12]).unwrap();
    read(world, "io.recipe").unwrap();
    disturb(world, "io", Disturbance::RaiseError { peer: 1, code: 0x4210 });
    disturb(world, "plc", Disturbance::PowerOff { peer: 0 });
    world.run_for(std::time::Duration::from_secs(2));
    disturb(world, "plc", Disturbance::PowerOn { peer: 0 });
    world.run_until_ready();
    crate::plant::read_at(world, "plc", 0xF80C, 0).unwrap();
    disturb(world, "io", Disturbance::ClearError { peer: 1, code: 0x4210 });

    let sdo = "epl.asnd.sdo.cmd";
    let cases = [
        ("io", format!("{sdo}.command.id == 1 && epl.src == 240 && {sdo}.response == 0"),
            &["epl.asnd.sdo.cmd.segmentation", "epl.asnd.sdo.cmd.segment.size", "epl.asnd.sdo.cmd.data.size", "epl.asnd.sdo.cmd.data.index"][..],
            "0 8  0x6083|1 256 608 0x2000|2 256  |3 96  |0 8  0x1000"),
        ("io", format!("{sdo}.command.id == 2 && {sdo}.response == 1"),
            &["epl.src", "epl.asnd.sdo.cmd.segmentation", "epl.asnd.sdo.cmd.segment.size", "epl.asnd.sdo.cmd.data.size"],
            "1 1 256 604|1 2 256 |1 3 92 |240 0 2 "),
        // This field has only the lowest octet of 0601 0002h.
        ("io", format!("{sdo}.abort == 1"), &["epl.asnd.sdo.cmd.abort.code"], "0x02"),
        ("io", "epl.asnd.sres.el.entry.code == 0x4210".into(),
            &["epl.src", "epl.asnd.sres.el.entry.type.bit15", "epl.asnd.sres.el.entry.type.mode"], "2 1,0,0 1,0,0"),
        ("plc", "pn_io.block_type == 0x8008 && pn_io.index <= 7".into(),
            &["pn_io.index", "pn_io.error_code1", "pn_io.add_val1", "pn_io.add_val2"],
            "0x0001 0,0 0 0|0x0002 0,0 0 0|0x0003 182,182 1537 2|0x0007 0,0 0 0"),
        ("plc", "pn_io.block_type == 0x8009 && pn_io.index <= 7".into(),
            &["pn_io.index", "pn_io.record_data_length"], "0x0002 600|0x0007 2"),
        ("plc", "pn_io.block_type == 0x0002".into(),
            &["pn_io.alarm_type", "pn_io.slot_nr", "pn_io.alarm_specifier.channel", "pn_io.alarm_specifier.ardiagnosis",
              "pn_io.channel_properties.specifier", "pn_io.channel_error_type", "pn_io.ext_channel_add_value"],
            "0x0001 0x0003 0x0001 0x0001 0x0001 0x0113 0x00004210|0x000c 0x0003 0x0000 0x0000 0x0002 0x0113 0x00004210"),
        ("plc", "pn_io.block_type == 0x0112".into(), &["pn_io.slot_nr", "pn_io.submodule_state"], "0x0003 0x8040"),
        ("plc", "pn_io.block_type == 0x0010".into(),
            &["pn_io.user_structure_identifier", "pn_io.channel_error_type", "pn_io.ext_channel_add_value"], "0x8002 0x0113 0x00004210"),
        ("plc", "pn_rt.frame_id == 0x8000".into(), &["pn_rt.ds"], "0x35|0x15|0x35"),
    ];
    let scratch = tempfile::tempdir().unwrap();
    let capture = |link: &str| scratch.path().join(link);
    ["io", "plc"].into_iter().for_each(|link| world.write_capture(link, &capture(link)).unwrap());
    let mut wrong = Vec::new();
    for (link, filter, fields, expected) in cases {
        let mut rows = tshark::fields(&capture(link), &filter, fields);
        rows.dedup();
        let found = rows.iter().map(|row| row.join(" ")).collect::<Vec<_>>().join("|");
        if found != expected {
            wrong.push(format!("{filter}: {found}"));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

fn listing() {
    let scratch = tempfile::tempdir().unwrap();
    let path = |name: &str| scratch.path().join(name).to_str().unwrap().to_owned();
    let config = write_example_with(
        path("gateway.toml"),
        &[writable("plc.ramp", "io.valves.6083/0", "u32")],
    );

    let text = output_of(&mut cyclegate(&["check", &config]));
    let row: Vec<_> = text.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(
        row.join(" "),
        "plc.ramp slot 0, subslot 1, record 1 io.valves.6083/0 u32 read, write"
    );
    let json = output_of(&mut cyclegate(&["check", &config, "--json"]));
    let request = &serde_json::from_str::<serde_json::Value>(&json).unwrap()["requests"][0];
    assert_eq!(request["to_address"], "node 1, object 6083/0");
    output_of(&mut cyclegate(&["export", &config, "--out", &path("out")]));
    let list = std::fs::read_to_string(path("out/requests.csv")).unwrap();
    assert!(
        list.starts_with("from,from_address,to,to_address,type,writable,timeout_us\nplc.ramp,")
    );
}

fn formulas() {
    let scratch = tempfile::tempdir().unwrap();
    let path = |name: &str| scratch.path().join(name).to_str().unwrap().to_owned();
    let request = writable("plc.ramp", "io.valves.6083/0", "u32");
    let config = write_example_with(path("gateway.toml"), &[request]);
    let hyphenate = |text: String, name| {
        text.replace(&format!("networks.{name}"), &format!("networks.-{name}"))
            .replace(&format!("\"{name}."), &format!("\"-{name}."))
            .replace(&format!("'{name}."), &format!("'-{name}."))
    };
    let text = ["plc", "io"].into_iter().fold(std::fs::read_to_string(&config).unwrap(), hyphenate);
    std::fs::write(&config, text).unwrap();

    output_of(&mut cyclegate(&["export", &config, "--out", &path("out")]));
    for list in ["out/signals.csv", "out/requests.csv"] {
        let rows = csv::Reader::from_path(path(list)).unwrap().into_records().next();
        let row = rows.unwrap().unwrap();
        assert_eq!(row.iter().filter(|cell| cell.starts_with("'-")).count(), 2, "{row:?}");
        assert!(!row.iter().any(|cell| cell.starts_with(['-', '+', '=', '@'])), "{row:?}");
    }
}
