//! Values and errors as each peer sees them.

use cyclegate::Value;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::{Address, Operation, Request};
use cyclegate::unstable::sim::{Fate, World};

use crate::plant::*;
use crate::rig::ms;

#[test]
fn every_type_keeps_its_value_between_any_two_networks() {
    let values = [
        ("bool", Value::Bool(true)),
        ("u8", Value::Integer(200)),
        ("i16", Value::Integer(-266)),
        ("u24", Value::Integer(0x01_0203)),
        ("i32", Value::Integer(-70_000)),
        ("u64", Value::Integer(0x0102_0304_0506_0708)),
        ("f32", Value::Float(1.5)),
        ("f64", Value::Float(-0.1)),
        ("bytes[3]", Value::Bytes(vec![1, 2, 3])),
        ("bytes", Value::Bytes(pattern(700))),
    ];
    let networks = ["plc", "io", "plc2", "io2"];
    let mut tables = vec![SECOND_NETWORKS.to_owned()];
    for (n, (data_type, _)) in values.iter().enumerate() {
        for from in networks {
            tables.push(writable(
                &format!("{from}.object{n}"),
                &format!("io.drive.3000/{n}"),
                data_type,
            ));
            tables.push(writable(
                &format!("{from}.record{n}"),
                &format!("plc.{}", n + 1),
                data_type,
            ));
        }
    }
    let world = &mut plant(&tables);
    for (n, (_, value)) in values.iter().enumerate() {
        for home in ["object", "record"] {
            write_value(world, &format!("{}.{home}{n}", networks[n % 4]), value);
            for reader in networks {
                let name = format!("{reader}.{home}{n}");
                assert_eq!(read_value(world, &name), *value, "{name}");
            }
        }
    }
    assert_eq!(read(world, "plc.object2"), Ok(vec![0xFE, 0xF6]));
    assert_eq!(read(world, "io.record2"), Ok(vec![0xF6, 0xFE]));
}

#[test]
fn a_plc_gets_each_error_as_a_pnio_status() {
    let world = &mut plant(&[
        listed("plc.fixed", "io.drive.6083/0", "u32", ""),
        writable("plc.ramp", "io.drive.6083/0", "u32"),
        writable("plc.device_type", "io.drive.1000/0", "u32"),
        writable("plc.mistyped", "io.drive.1006/0", "u16"),
        writable("plc.limit", "io.drive.1F98/4", "u16"),
        writable("plc.mapping", "io.drive.1A00/1", "u64"),
    ]);
    assert_eq!(read(world, "plc.fixed"), Ok(vec![0, 0, 0x60, 0x83]));
    assert_eq!(read_at(world, "plc", 99, 0), Err(0xDE80_B000));
    assert_eq!(read(world, "plc.mistyped"), Err(0xDE80_B300));
    let writes: [(_, &[u8], _); 7] = [
        ("plc.fixed", &[0; 4], 0xDF80_B600),
        ("plc.ramp", &[0; 3], 0xDF80_B100),
        ("plc.ramp", &[], 0xDF80_B100),
        ("plc.device_type", &[0; 4], 0xDF80_B600),
        ("plc.mistyped", &[0; 2], 0xDF80_B100),
        ("plc.limit", &[0, 1], 0xDF80_B700),
        ("plc.mapping", &[0; 8], 0xDF80_B500),
    ];
    for (name, octets, status) in writes {
        assert_eq!(write(world, name, octets), Err(status), "{name}");
    }
    assert_eq!(read(world, "plc.ramp"), Ok(vec![0, 0, 0x60, 0x83]), "nothing was written");

    disturb(world, "io", Disturbance::PowerOff { peer: 0 });
    assert_eq!(read(world, "plc.ramp"), Err(0xDE80_C300));
    disturb(world, "io", Disturbance::PowerOn { peer: 0 });
    world.run_until_ready();
    assert!(read(world, "plc.ramp").is_ok());
}

#[test]
fn a_node_gets_each_error_as_an_abort_code() {
    let world = &mut plant(&[
        SECOND_NETWORKS.to_owned(),
        listed("io.recipe", "plc.7", "u16", "at = '2100/1'"),
        writable("io.count", "plc.7", "u16"),
        writable("io.mistyped", "plc.7", "u32"),
        writable("io.limit", "io2.press.1F98/4", "u16"),
    ]);
    assert_eq!(read_at(world, "io", 0x2100, 1), Ok(vec![7, 0]));
    assert_eq!(read_at(world, "io", 0x2100, 2), Err(0x0609_0011));
    assert_eq!(read_at(world, "io", 0x2101, 1), Err(0x0602_0000));
    assert_eq!(read(world, "io.mistyped"), Err(0x0607_0010));
    let writes: [(_, &[u8], _); 6] = [
        ("io.recipe", &[0; 2], 0x0601_0002),
        ("io.recipe", &[0; 900], 0x0601_0002),
        ("io.count", &[0; 3], 0x0607_0010),
        ("io.count", &[0; 900], 0x0607_0010),
        ("io.mistyped", &[0; 4], 0x0607_0010),
        // The far node's own code, which says more than "out of range".
        ("io.limit", &[1, 0], 0x0609_0032),
    ];
    for (name, octets, code) in writes {
        assert_eq!(write(world, name, octets), Err(code), "{name}");
    }
    world.peers.disturb("plc", Disturbance::PowerOff { peer: 0 });
    assert_eq!(read(world, "io.count"), Err(0x0800_0020), "it was lost during the request");
    assert_eq!(read(world, "io.count"), Err(0x0800_0020));
}

/// `io.drive` goes on with its process data.
fn silence_sdo_of_drive(world: &mut World) {
    world.set_filter("io", |frame| match sdo_node(&frame.bytes) {
        Some(1) => Fate::Vanish,
        _ => Fate::Arrive,
    });
}

fn read_as_node(peer: usize, index: u16) -> Request {
    Request { address: Address { peer, index, sub_index: 0 }, operation: Operation::Read }
}

#[test]
fn a_silent_node_times_out_and_holds_up_nobody_else() {
    let world = &mut plant(&[
        listed("plc.ramp", "io.drive.6083/0", "u32", "timeout = '500ms'"),
        listed("io.ramp", "io.drive.6083/0", "u32", "timeout = '500ms'"),
        listed("io.delay", "io.valves.2001/0", "u16", ""),
    ]);
    silence_sdo_of_drive(world);
    let (start, stuck) = (world.now(), begin(world, "plc.ramp", Operation::Read));
    let other = world.peers.request("io", read_as_node(2, 0x2001));
    let (outcome, took) = wait(world, &other);
    assert_eq!(outcome, Ok(vec![1, 0x20]));
    assert!(took < ms(60), "{took:?}");

    assert_eq!(answer_to(world, &stuck), Err(0xDE80_A200));
    assert!((ms(500)..ms(503)).contains(&(world.now() - start)));
    let stuck = world.peers.request("io", read_as_node(2, 0x2000));
    assert_eq!(answer_to(world, &stuck), Err(0x0504_0000));

    world.clear_filter("io");
    assert!(read(world, "plc.ramp").is_ok() && world.gateway.is_ready());
    let figures = world.gateway.status("plc").figures;
    let counts = figures.iter().filter(|it| it.name == "requests_total").map(|it| it.value);
    assert_eq!(counts.collect::<Vec<_>>(), [1.0, 0.0, 1.0]);
}

#[test]
fn a_write_that_timed_out_is_not_carried_out_later() {
    let world = &mut plant(&[listed(
        "plc.ramp",
        "io.drive.6083/0",
        "u16",
        "writable = true\ntimeout = '50ms'",
    )]);
    write(world, "plc.ramp", &[0, 1]).unwrap();
    world.run_for(ms(20));
    silence_sdo_of_drive(world);
    assert_eq!(write(world, "plc.ramp", &[0, 2]), Err(0xDF80_A200));
    world.run_for(ms(5));
    world.clear_filter("io");
    world.run_for(ms(500));
    assert_eq!(read(world, "plc.ramp"), Ok(vec![0, 1]));
}

#[test]
fn a_node_that_is_lost_fails_its_requests_at_once() {
    let world = &mut plant(&[listed("plc.ramp", "io.drive.6083/0", "u32", "timeout = '60s'")]);
    world.peers.disturb("io", Disturbance::PowerOff { peer: 0 });
    let start = world.now();
    assert_eq!(read(world, "plc.ramp"), Err(0xDE80_C300));
    assert!(world.now() - start < ms(60));
}
