//! The settings, the GSDML, and what `simulate` makes of them.

use cyclegate::unstable::config::Config;
use cyclegate::unstable::profinet::ControllerOptions;
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::{Side, World};

use crate::rig::*;

fn gsdml(keys: &str) -> String {
    let file = World::config(&config(keys)).networks[0].model.export().swap_remove(0);
    String::from_utf8(file.contents).unwrap()
}

#[test]
fn the_gsdml_declares_class_3_only_when_it_is_turned_on() {
    let plain = gsdml("ptcp = {}");
    assert!(["CLASS_3", "Class3", "Synchron", "Isochron"].iter().all(|word| !plain.contains(word)));

    let text =
        gsdml("min_cycle = '125us'\nfragmentation = 'dynamic'\nclass3.bridge_delay = '30us'");
    let document = roxmltree::Document::parse(&text).unwrap();
    for (element, attribute, value) in [
        ("InterfaceSubmoduleItem", "SupportedRT_Classes", "RT_CLASS_1;RT_CLASS_3"),
        ("RT_Class3Properties", "MaxBridgeDelay", "30000"),
        ("RT_Class3Properties", "FragmentationType", "Dynamic"),
        ("SynchronisationMode", "SupportedRole", "SyncSlave"),
        ("RT_Class3TimingProperties", "SendClock", "4 8 16 32 64 128"),
        ("IsochroneMode", "T_DC_Min", "4"),
    ] {
        let node = document.descendants().find(|node| node.has_tag_name(element)).unwrap();
        assert_eq!(node.attribute(attribute), Some(value));
    }
}

#[test]
fn mistakes_in_the_settings_are_reported() {
    for (keys, words) in [
        ("min_cycle = '31.25us'", "from 250us to 512ms"),
        ("class3 = {}\nmin_cycle = '128ms'", "from 31.25us to 64ms"),
        ("class3.bridge_delay = '1ms'", "from 7us to 65.535us"),
        ("class3.delay = '9us'", "`delay`"),
        ("class3 = {}\nptcp.role = 'master'", "cannot be the sync master"),
    ] {
        let problems = Config::parse("test.toml", &config(keys)).err().unwrap().to_string();
        assert!(problems.contains(words), "{problems}");
    }
}

#[test]
fn the_simulated_plc_finds_a_plan_for_any_configuration() {
    let too_fast = config("class3 = {}\nmin_cycle = '31.25us'\naddress = '10.1.0.1/29'");
    let one_port = config("class3 = {}").replace("['left', 'right']", "'left'");
    let too_long_to_pack = config("class3 = {}").replace("'u16'", "'bytes[1400]'");
    for (toml, send_clock) in [(too_fast, "250us"), (one_port, "1ms"), (too_long_to_pack, "1ms")] {
        let mut world = World::new(&toml);
        world.run_until_ready();
        world.run_for(200 * MS);
        assert!(world.peers.is_ready() && world.peers.is_good("line.back"));
        assert_eq!(detail(&world, "send_clock"), send_clock);
        assert!(!red_frames(&world, "left", Side::Gateway).is_empty());
    }
}

#[test]
fn a_device_with_class_3_still_takes_a_plc_without() {
    let mut world = line_for("class3 = {}", "class3 = {}", ControllerOptions::default());
    world.run_until_ready();
    world.peers.write("line.out", Value::Integer(7));
    world.run_for(3 * MS);
    assert_eq!(world.peers.value("line.back"), Value::Integer(7));
    assert_eq!(detail(&world, "port_1_class3"), "off: there is no schedule");
}
