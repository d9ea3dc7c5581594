//! The controller beside other gateways: devices, which check a Connect field by field, and rivals.

use std::path::Path;

use cyclegate::Value::{Bool, Integer};
use cyclegate::unstable::role::Disturbance::{PowerOff, PowerOn};
use cyclegate::unstable::service::Operation;
use cyclegate::unstable::sim::{Oscillator, Side, World, peers_of};

use super::rig::*;
use crate::configs::route;

/// Slot 1 has the output `coils`, and slot 2 the input `sensors`, which follows it.
fn gateway(keys: &str, data_type: &str) -> String {
    format!(
        "version = 1\n[networks.plc]\nprotocol = 'profinet'\nrole = 'device'\ninterface = 'eth2'\n{keys}\n{}",
        route("plc.coils", "plc.sensors", &format!("type = '{data_type}'"))
    )
}

const PRESS: &str = "station_name = 'press'";

/// The controller has the description of the usual device, and meets `real`.
fn meeting(test: &str, real: &str) -> World {
    let keys = described(test, &gateway(PRESS, "u16"));
    watched(World::with_peers(World::config(&network(&keys)), World::config(real)))
}

/// The controller's keys for the first network of a gateway.
fn described(test: &str, gateway: &str) -> String {
    let file = World::config(gateway).networks[0].model.export().remove(0);
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{test}.xml"));
    std::fs::write(&path, file.contents).unwrap();
    format!("devices.press = {{ address = '192.168.0.10', description = {path:?} }}")
}

fn add(world: &mut World, config: &str) -> Side {
    world.add_station(World::config(config), Oscillator::default())
}

/// What the controller has sent that changes a device: DCP's Set, and calls.
fn interferences(world: &World) -> usize {
    let sent = world.capture("io").iter().filter(|it| it.from == Side::Gateway);
    sent.filter(|it| frame_id(it) == Some(0xFEFD) || rpc(it).is_some()).count()
}

#[test]
fn it_runs_a_device_from_its_exported_description_and_reads_its_identification() {
    let mut world = ready(meeting("runs", &gateway(PRESS, "u16")));
    assert_eq!(world.peers.status("plc").details["address"], "192.168.0.10/24");
    assert_eq!(*world.peers.stored("plc"), None);
    world.gateway.write("io.press.1.coils", Integer(0x0102));
    until(&mut world, 30, |world| world.gateway.value("io.press.2.sensors") == Integer(0x0102));
    let identification = ask(&mut world, "press.0.0xAFF0", Operation::Read).unwrap();
    assert!(identification[8..].starts_with(b"cyclegate"));

    world.peers.shut_down();
    until(&mut world, 5, |world| {
        last_error(world, 0).contains("aborted the connection, because it was shut down")
    });
}

#[test]
fn another_identity_or_module_is_named_with_what_was_expected() {
    let mut world = meeting("identity", &gateway(&format!("{PRESS}\ndevice_id = 7"), "u16"));
    world.run_for(ms(2000));
    let words = "is vendor 0xfffe, device 0x0007, but vendor 0xfffe, device 0x0001 is expected";
    assert!(last_error(&world, 0).starts_with("the device \"press\" at 02:"));
    assert!(last_error(&world, 0).contains(words) && interferences(&world) == 0);

    let mut world = meeting("module", &gateway(PRESS, "u32"));
    until(&mut world, 2000, |world| device(world, 0).connected);
    world.run_for(ms(50));
    let words = last_error(&world, 0);
    assert!(
        words.starts_with(
            "the device \"press\" differs from its configuration: slot 1 has module 0x"
        ),
        "{words}"
    );
    assert!(words.contains(", but module 0x") && words.contains("slot 2 has module"), "{words}");
    assert!(!world.gateway.is_good("io.press.2.sensors") && !world.gateway.is_ready());
}

#[test]
fn a_device_that_refuses_the_modules_is_asked_which_it_has() {
    let keys = "devices.press = { address = '192.168.0.10', vendor_id = 0xFFFE, device_id = 1, \
                slots.1 = { module = 7, api = 5 } }";
    let real = World::config(&gateway(PRESS, "u16"));
    let mut world = World::with_peers(World::config(&network(keys)), real);
    until(&mut world, 2000, |world| device(world, 0).last_error.is_some());
    let words = "expects module 0x00000007 (submodule 0x00000001) in slot 1; the device has module \
                 0x00000001 (submodule 0x00000001) in slot 0, module 0x";
    assert!(last_error(&world, 0).contains(words), "{}", last_error(&world, 0));
}

#[test]
fn it_follows_a_device_that_sends_process_alarms_and_pulls_and_plugs_a_module() {
    let keys = format!("{PRESS}\npull_lost_modules = true\nsignals.door.alarm = 'rising'");
    let nodes = "[networks.far]\nprotocol = 'powerlink'\nrole = 'managing-node'\ninterface = 'eth3'\n\
                 nodes.a = { id = 1, inputs = [{ object = '6000/1', type = 'bool' }] }\n";
    let real = gateway(&keys, "u16") + nodes + &route("far.a.6000/1", "plc.door", "");
    let lamp = route("io.press.3.door", "io.valves.coils[0]", "");
    let valves = VALVES.replace("0.10", "0.11");
    let keys = format!("{}\n{valves}optional = true\n{lamp}", described("pulls", &real));
    let controller = World::config(&network(&keys));
    let mut world = watched(World::with_peers(controller, World::config(&real)));
    let node = peers_of(&World::config(&real), |network| network.name == "far");
    let node = world.add_station(node, Oscillator::default());
    let mut world = ready(world);
    world.station(node).write("far.a.6000/1", Bool(true));
    until(&mut world, 100, |world| {
        detail(world, "last_alarm").contains("a process alarm in slot 3")
    });

    world.station(node).disturb("far", PowerOff { peer: 0 });
    until(&mut world, 200, |world| detail(world, "module_difference").starts_with("press: slot 3"));
    world.station(node).disturb("far", PowerOn { peer: 0 });
    let gap = |world: &World| !world.gateway.is_good("io.press.2.sensors");
    world.run_until(ms(5000), |it| gap(it) || it.gateway.is_good("io.press.3.door")).unwrap();
    assert!(!gap(&world) && world.gateway.is_ready() && device(&world, 0).losses == 0);
}

#[test]
fn two_devices_of_one_name_are_reported_and_left_alone() {
    let mut world = meeting("names", &gateway(PRESS, "u16"));
    let twin = add(&mut world, &gateway(PRESS, "u16"));
    world.run_for(ms(3000));
    let words =
        "the stations at 02:00:00:00:02:01 and 02:00:00:00:03:01 both have the name \"press\"";
    assert!(last_error(&world, 0).starts_with(words) && interferences(&world) == 0);
    assert_eq!(world.gateway.value("io.press.state"), Integer(0));
    world.station(twin).shut_down();
    ready(world);
}

#[test]
fn an_address_that_another_station_has_is_not_assigned() {
    let mut world = meeting("addresses", &gateway(PRESS, "u16"));
    let squatter =
        add(&mut world, &gateway("station_name = 'other'\naddress = '192.168.0.10/24'", "u16"));
    world.run_for(ms(3000));
    let words = "the station at 02:00:00:00:03:01 has the address 192.168.0.10, which is meant for";
    assert!(last_error(&world, 0).starts_with(words) && interferences(&world) == 0);
    assert_eq!(world.gateway.value("io.press.state"), Integer(1));
    world.station(squatter).shut_down();
    ready(world);
}

#[test]
fn a_second_controller_reports_the_first_and_does_not_take_its_address_or_its_device() {
    let mut world = ready(starting(VALVES));
    let same = add(&mut world, &network(VALVES));
    let other =
        add(&mut world, &network(&format!("station_name = 'b'\n{VALVES}")).replace("0.1/", "0.2/"));
    world.run_for(ms(3000));
    let conflict = world.station(same).status("io").details["conflict"].clone();
    assert!(
        conflict.starts_with(
            "the station at 02:00:00:00:01:01 has the controller's address 192.168.0.1"
        )
    );
    assert!(conflict.contains("has the controller's name \"cyclegate\""));
    assert!(!world.capture("io").iter().any(|it| it.from == same && rpc(it).is_some()));
    let refused = world.station(other).status("io").peers[0].last_error.clone().unwrap();
    assert!(refused.ends_with("check whether another PLC is connected to it"), "{refused}");
    assert_eq!((device(&world, 0).connected, device(&world, 0).losses), (true, 0));

    world.station(other).shut_down();
    world.gateway.shut_down();
    world.run_for(ms(4000));
    let status = world.station(same).status("io");
    assert!(status.ready && !status.details.contains_key("conflict"));
}
