//! What the commands print, and how they end.

use std::fs;

use libtest_mimic::Trial;
use serde_json::{Value, json};

use crate::needs::trial;
use crate::process::{EXAMPLE, Process, cyclegate, finish, output_of};

pub fn all() -> Vec<Trial> {
    vec![
        trial("commands::check_prints_the_map_and_the_timing", &[], check),
        trial("commands::a_wrong_file_ends_each_command_with_2", &[], wrong_file),
        trial("commands::wrong_usage_ends_with_2_and_a_hint", &[], wrong_usage),
        trial("commands::every_missing_interface_is_named", &[], missing_interfaces),
        trial("commands::export_writes_the_same_files_each_time", &[], export),
        trial("commands::simulate_plays_a_powerlink_plc", &[], simulate_controlled_node),
        trial("commands::simulate_needs_no_hardware", &[], simulate),
    ]
}

fn check() {
    let text = output_of(&mut cyclegate(&["check", EXAMPLE]));
    for part in ["plc.sensors", "io.valves.6200/1", "slot 2", "Cycle 10ms", "11ms"] {
        assert!(text.contains(part), "{part}:\n{text}");
    }
    let report: Value =
        serde_json::from_str(&output_of(&mut cyclegate(&["check", EXAMPLE, "--json"]))).unwrap();
    assert_eq!((&report["ok"], &report["problems"]), (&json!(true), &json!([])));
    assert_eq!(report["networks"][1]["cycle_us"], 10_000.0);
    assert_eq!(report["routes"][0]["worst_transit_us"], 11_000.0);
}

fn wrong_file() {
    let scratch = tempfile::tempdir().unwrap();
    let (path, out) = (scratch.path().join("line.toml"), scratch.path().to_str().unwrap());
    let path = path.to_str().unwrap();
    fs::write(
        path,
        fs::read_to_string(EXAMPLE).unwrap().replace("version = 1", "version = 1\nroute = 1"),
    )
    .unwrap();
    let expected = format!(
        "{path}:3:1: error: unknown key `route`\n  | route = 1\n  | ^^^^^\n  fix: did you mean `routes`?\n"
    );
    for arguments in
        [&["check", path][..], &["run", path], &["simulate", path], &["export", path, "--out", out]]
    {
        let ended = finish(&mut cyclegate(arguments));
        assert_eq!((ended.code, &*ended.stdout, &ended.stderr), (Some(2), "", &expected));
    }
    let ended = finish(&mut cyclegate(&["check", path, "--json"]));
    let report: Value = serde_json::from_str(&ended.stdout).unwrap();
    assert_eq!(
        (ended.code, &report["ok"], &report["problems"][0]["line"]),
        (Some(2), &json!(false), &json!(3))
    );
}

fn wrong_usage() {
    let absent = ["--interface", "plc=absent1", "--interface", "io=absent2"];
    let cases: [(&[&str], &str); 5] = [
        (&["--interface", "pcl=absent3"], "`plc`"),
        (&["--interface", "plc"], "NETWORK=INTERFACE"),
        (&["--interface", "plc=absent2"], "would share absent2"),
        (&["--driver", "memory"], "reaches no interface"),
        (&["--cores", "1023"], "core 1023"),
    ];
    for (flags, hint) in cases {
        let ended = finish(cyclegate(&["run", EXAMPLE]).args(absent).args(flags));
        assert!(
            ended.code == Some(2) && ended.stderr.contains(hint),
            "{flags:?}: {}",
            ended.stderr
        );
    }
    assert_eq!(finish(&mut cyclegate(&["check", "no-such-file.toml"])).code, Some(2));
    assert_eq!(finish(&mut cyclegate(&["demo", "--seconds", "1e99"])).code, Some(2));
}

fn missing_interfaces() {
    let arguments = ["run", EXAMPLE, "--interface", "plc=absent1", "--interface", "io=absent2"];
    let ended = finish(&mut cyclegate(&arguments));
    assert_eq!(ended.code, Some(1));
    for part in ["network `plc`", "absent1", "network `io`", "absent2", "--interface"] {
        assert!(ended.stderr.contains(part), "{part}: {}", ended.stderr);
    }
}

fn export() {
    let export = || {
        let scratch = tempfile::tempdir().unwrap();
        let paths =
            output_of(cyclegate(&["export", EXAMPLE, "--out"]).arg(scratch.path().join("new")));
        paths.lines().map(|path| fs::read_to_string(path).unwrap()).collect::<Vec<_>>()
    };
    let files = export();
    assert_eq!(files, export());
    let [gsdml, list] = &files[..] else { panic!("{files:?}") };
    assert!(
        ["FixedInSlots", "\"sensors\"", "\"coils\"", "Unsigned8"]
            .iter()
            .all(|part| gsdml.contains(part))
    );
    let row = list.lines().nth(2).unwrap();
    assert!(
        row.starts_with("plc.coils,\"slot 2") && row.ends_with("u8,,false,1.0,0.0,clear"),
        "{list}"
    );
}

fn simulate() {
    let mut simulation = Process::start(&mut cyclegate(&[
        "simulate",
        EXAMPLE,
        "--driver",
        "memory",
        "--seconds",
        "600",
    ]));
    // The count that the PLC sends comes back through the node.
    while !simulation.expect("plc.sensors = ").replace("= 0 (good)", "").contains("(good)") {}
    simulation.signal(rustix::process::Signal::INT);
    assert!(simulation.wait().success());
}

fn simulate_controlled_node() {
    const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/two-plcs.toml");
    let mut simulation = Process::start(&mut cyclegate(&["simulate", EXAMPLE, "--seconds", "600"]));
    for signal in ["press.parts_wanted = ", "line.parts_made = "] {
        while !simulation.expect(signal).replace("= 0 (good)", "").contains("(good)") {}
    }
}
