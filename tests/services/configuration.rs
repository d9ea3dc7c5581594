//! The `[[requests]]` tables, and what is exported of them.

use cyclegate::unstable::config::Config;
use cyclegate::unstable::sim::World;

use crate::plant::*;

#[test]
fn appending_a_request_moves_no_address() {
    let tables = [
        listed("plc.a", "io.drive.6083/0", "u32", ""),
        listed("plc.b", "io.drive.6084/0", "u32", "at = 2"),
        listed("io.c", "plc.0x10", "u8", ""),
        listed("plc.d", "io.valves.6084/0", "u32", ""),
        listed("io.e", "plc.17", "u8", "at = '2001/5'"),
        listed("io.f", "plc.18", "u8", ""),
    ];
    let expected = [
        "slot 0, subslot 1, record 1",
        "slot 0, subslot 1, record 2",
        "the gateway's object 2000/0",
        "slot 0, subslot 1, record 3",
        "the gateway's object 2001/5",
        "the gateway's object 2002/0",
    ];
    for count in 1..=tables.len() {
        let config = World::config(&(PLANT.to_owned() + &tables[..count].concat()));
        let addresses: Vec<_> = config.parameters.iter().map(|it| &it.from.words).collect();
        assert_eq!(addresses, expected[..count]);
    }
}

#[test]
fn each_mistake_has_a_cause_and_a_fix() {
    let first = listed("plc.a", "io.drive.6083/0", "u32", "");
    let cases = [
        ("plc.a", "io.drive.6084/0", "u8", "", "has this name", "another name"),
        ("plc.b", "io.drive.6084/0", "u8", "at = 1", "`a` has this address", "change `at`"),
        ("plc.b", "io.drive.6084/0", "u8", "at = 0x8000", "not the index", "1 to 32767"),
        ("plc.b", "io.drive.6084/0", "u8", "at = true", "not an address", "such as 100"),
        ("plc.b", "io.drve.6084/0", "u8", "", "no node `drve`", "did you mean `drive`"),
        ("plc.b", "io.drive", "u8", "", "not an object", "drive.6083/0"),
        ("plc.b", "oi.drive.6084/0", "u8", "", "no network `oi`", "did you mean `io`"),
        ("plc.b", "io.drive.6084/0", "text", "", "not a type", "bytes for any length"),
        ("plc.b", "io.drive.6084/0", "u8", "writeable = true", "unknown key", "`writable`"),
        ("plc.b", "io.drive.6084/0", "u8", "timeout = '1ms'", "out of range", "10ms to 300s"),
        ("io.2000/1", "plc.1", "u8", "", "cannot be the name", "`at` sets its address"),
        ("io.b", "plc.1", "u8", "at = '1001/0'", "cannot offer", "2000 to 5FFF"),
        ("io.b", "plc.speed", "u8", "", "not the index", "1 to 32767"),
    ];
    for (from, to, data_type, more, cause, fix) in cases {
        let text = format!("{PLANT}{first}{}", listed(from, to, data_type, more));
        let problems = Config::parse("test.toml", &text).err().expect(cause).to_string();
        assert!(problems.contains(cause) && problems.contains(fix), "{problems}");
    }
}

#[test]
fn the_gsdml_describes_records_and_diagnoses_but_has_nothing_to_write_at_start_up() {
    let config =
        World::config(&(PLANT.to_owned() + &writable("plc.ramp", "io.drive.6083/0", "u32")));
    let text = String::from_utf8(config.networks[0].model.export().remove(0).contents).unwrap();
    assert!(text.contains("Record 1: ramp (u32, read and write) is io.drive.6083/0"));
    assert!(!text.contains("RecordDataList"));

    let document = roxmltree::Document::parse(&text).unwrap();
    let with = |key: &'static str, value: &str, name: &str| {
        let mut all = document.descendants();
        all.find(|it| it.has_tag_name(name) && it.attribute(key) == Some(value)).unwrap()
    };
    for (error_type, words) in [("256", "is not connected"), ("275", "a temperature error")] {
        let name = with("ErrorType", error_type, "ChannelDiagItem").first_element_child().unwrap();
        let text = with("TextId", name.attribute("TextId").unwrap(), "Text");
        assert!(text.attribute("Value").unwrap().ends_with(words));
    }
}
