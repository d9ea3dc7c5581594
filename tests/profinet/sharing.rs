//! Several controllers, supervisors, and tools with device access.

use cyclegate::unstable::profinet::wire::connect::SUPERVISOR_AR;
use cyclegate::unstable::profinet::wire::control::Command;
use cyclegate::unstable::profinet::wire::rpc::operation;
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::World;

use crate::bench::*;
use crate::rig::*;
use crate::tool::*;

const CONTROLLED: u16 = 8;
const RELEASED: u16 = 9;

/// The slot and the state of each submodule that the Connect response named.
fn differences(script: &Script) -> Vec<(u16, u16)> {
    let modules = script.response.differences.iter();
    modules.flat_map(|module| module.submodules.iter().map(|it| (module.slot, it.state))).collect()
}

#[test]
fn two_controllers_share_the_modules_and_fail_apart() {
    let (mut bench, whole) = Bench::usual("controllers = 2");
    bench.world().peers.write("far.sensors", Value::Integer(0x0102));
    let reader = bench.start(11, &request_for(&whole, 11, &[0, 1]));
    let status = bench.world().gateway.status("plc");
    assert_eq!((status.state, &*status.details["without_controller"]), ("waiting", "slot 2"));

    let writer = bench.start(12, &request_for(&whole, 12, &[2]));
    bench.scripts[writer].set_output(2, &[0, 7]);
    bench.run(5);
    assert_ne!(
        bench.scripts[reader].response.output_frame_id,
        bench.scripts[writer].response.output_frame_id
    );
    assert_eq!(
        (bench.scripts[reader].input(1, 2), bench.value("plc.coils")),
        (&[1, 2, 0x80][..], Some(7))
    );
    assert_eq!((bench.value("plc.state"), bench.world().gateway.is_ready()), (Some(5), true));
    assert_eq!(bench.tool.at(13).connect(&request_for(&whole, 13, &[0])), 0xDB81_4004);

    bench.scripts[reader].is_silent = true;
    for _ in 0..250 {
        bench.run(1);
        assert_eq!(bench.value("plc.coils"), Some(7));
    }
    assert_eq!((bench.value("plc.state"), plc_status(bench.world()).losses), (Some(2), 1));
    assert!(last_error(bench.world()).starts_with("lost the PLC `plc-11`"));
}

#[test]
fn one_controller_that_has_every_module_is_enough_whoever_else_begins_a_start_up() {
    let mut tool = Tool::joining(running(&config("controllers = 3", "u16")));
    assert_eq!(tool.at(12).connect(&request_for(&plc_request(&usual()), 12, &[0])), 0);
    tool.world.run_for(ms(10));
    assert_eq!(tool.world.gateway.value("plc.online"), Value::Bool(true));
    assert!(tool.world.gateway.is_ready() && tool.world.gateway.diagnoses("plc").is_empty());
}

#[test]
fn two_gateways_as_controllers_share_a_third() {
    let submodules = "submodules = [{ slot = 1, module = 1, outputs = 1 }, { slot = 2, module = 1, outputs = 1 }]";
    let pins = "signals = { a = { slot = 1, type = 'u8' }, b = { slot = 2, type = 'u8' } }";
    let keys = format!("{ADDRESS_KEY}\ncontrollers = 2\n{submodules}\n{pins}");
    let mut world = World::without_peers(&two_networks(
        &keys,
        &(route("plc.a", "far.a") + &route("plc.b", "far.b")),
    ));
    for slot in [1, 2] {
        let controller = format!(
            "version = 1\n[networks.io]\nprotocol = 'profinet'\nrole = 'controller'\ninterface = 'plc0'\n\
             address = '192.168.0.1{slot}/24'\nstation_name = 'plc-{slot}'\n\
             [networks.io.devices.gw-plc]\naddress = '192.168.0.2'\nvendor_id = 0xFFFE\ndevice_id = 1\n\
             slots.{slot} = {{ module = 1, outputs = [{{ name = 'out', type = 'u8' }}] }}"
        );
        let side = world.add_station(World::config(&controller), Default::default());
        world.station(side).write(&format!("io.gw-plc.{slot}.out"), Value::Integer(slot * 10));
    }
    world
        .run_until(ms(5000), |world| world.gateway.value("plc.online") == Value::Bool(true))
        .unwrap();
    world.run_for(ms(20));
    assert_eq!(
        ["plc.a", "plc.b"].map(|name| world.gateway.value(name)),
        [10, 20].map(Value::Integer)
    );
}

#[test]
fn a_module_stays_with_its_first_controller_and_then_goes_to_the_next() {
    let (mut bench, whole) = Bench::usual("controllers = 2");
    let first = bench.start(11, &request_for(&whole, 11, &[0, 1, 2]));
    bench.scripts[first].set_output(2, &[0, 1]);
    let second = bench.start(12, &request_for(&whole, 12, &[2]));
    bench.scripts[second].set_output(2, &[0, 2]);
    assert_eq!(differences(&bench.scripts[second]), [(2, 0x8180)]);
    assert!(last_error(bench.world()).contains("expects slot 2, which another has"));
    assert_eq!(bench.write(12, (0, 0x8000, 0x8071), &block(0x0250, &[0; 6])), 0xDF80_B600);
    for _ in 0..10 {
        bench.run(1);
        assert_eq!(bench.value("plc.coils"), Some(1));
    }
    assert!(!bench.world().gateway.is_ready());

    assert_eq!(bench.control(first, Command::Release), 0);
    bench.run(10);
    assert_eq!((bench.value("plc.coils"), bench.end_plug(second)), (None, 0));
    bench.run(10);
    assert_eq!(bench.scripts[second].take_alarms(), [(RELEASED, 2)]);
    assert_eq!((bench.value("plc.coils"), bench.scripts[second].announcements.len()), (Some(2), 2));
}

#[test]
fn a_shared_input_reaches_both_controllers() {
    let (mut bench, whole) = Bench::usual("controllers = 2");
    bench.world().peers.write("far.sensors", Value::Integer(9));
    let mut listening = request_for(&whole, 12, &[1]);
    listening.modules[0].submodules[0].properties |= 0x04;
    for script in
        [bench.start(12, &listening), bench.start(11, &request_for(&whole, 11, &[0, 1, 2]))]
    {
        assert_eq!(differences(&bench.scripts[script]), []);
        assert_eq!(bench.scripts[script].input(1, 2), [0, 9, 0x80]);
    }
}

#[test]
fn a_supervisor_takes_a_module_over_only_where_the_plc_allows_it() {
    for allowed in [false, true] {
        let (mut bench, whole) = Bench::usual("supervisor = true");
        let (mut own, mut taking) =
            (request_for(&whole, 11, &[0, 1, 2]), request_for(&whole, 12, &[2]));
        own.ar.properties |= u32::from(allowed) << 3;
        taking.ar.kind = SUPERVISOR_AR;
        let plc = bench.start(11, &own);
        bench.scripts[plc].set_output(2, &[0, 1]);
        let supervisor = bench.start(12, &taking);
        bench.scripts[supervisor].set_output(2, &[0, 2]);
        bench.run(5);
        assert!(bench.world().gateway.status("plc").details["supervisor"].contains("plc-12"));
        if !allowed {
            assert_eq!(differences(&bench.scripts[supervisor]), [(2, 0x8181)]);
            assert_eq!(
                (bench.value("plc.coils"), bench.scripts[plc].take_alarms()),
                (Some(1), vec![])
            );
            continue;
        }
        assert_eq!(
            (bench.value("plc.coils"), bench.scripts[plc].take_alarms()),
            (Some(2), vec![(CONTROLLED, 2)])
        );

        bench.scripts[supervisor].is_silent = true;
        bench.run(210);
        assert_eq!((bench.value("plc.coils"), bench.end_plug(plc)), (None, 0));
        bench.run(5);
        assert_eq!(
            (bench.value("plc.coils"), bench.scripts[plc].take_alarms()),
            (Some(1), vec![(RELEASED, 2)])
        );
        assert!(bench.world().gateway.is_ready() && plc_status(bench.world()).losses == 0);
    }
}

#[test]
fn device_access_has_records_beside_a_running_plc_until_its_calls_stop() {
    let (mut bench, whole) = Bench::usual("");
    bench.start(11, &request_for(&whole, 11, &[0, 1, 2]));
    let mut access = access_request(&whole, 12);
    access.ar.activity_timeout_factor = 1;
    let (status, reply) = bench.tool.at(12).call(operation::CONNECT, &access.to_blocks());
    assert_eq!((status, reply.len(), &reply[..2]), (0, 34, &[0x81, 0x01][..]));
    assert_eq!(bench.tool.at(13).connect(&access_request(&whole, 13)), 0xDB81_4004);
    assert_eq!(bench.write(12, (0, 1, 0xAFF2), &block(0x22, b"2026-01-02 03:04")), 0);
    assert_eq!(bench.write(12, (0, 0x8000, 0x8071), &block(0x0250, &[0; 6])), 0xDF80_B600);
    for (pause, status) in [(99, 0), (99, 0), (101, 0xDE81_4005)] {
        bench.run(pause);
        assert_eq!(bench.tool.at(12).read(access.ar.uuid, (0, 1, 0xAFF2)).0, status);
    }

    assert_eq!(bench.tool.at(12).connect(&access), 0);
    assert_eq!(
        bench.tool.call(operation::RELEASE, &session(&access).request(Command::Release)).0,
        0
    );
    assert_eq!(bench.tool.at(13).connect(&access_request(&whole, 13)), 0);
    assert!(bench.world().gateway.is_ready());
}

#[test]
fn device_access_writes_another_networks_parameter_only_where_supervisors_are_admitted() {
    let request = "[[requests]]\nfrom = 'plc.limit'\nto = 'far.7'\ntype = 'u16'\nwritable = true\n";
    for (key, arrives) in [("", false), ("supervisor = true", true)] {
        let mut bench = Bench::new(&(config(&format!("{ADDRESS_KEY}\n{key}"), "u16") + request));
        assert_eq!(bench.tool.at(12).connect(&access_request(&plc_request(&usual()), 12)), 0);
        let status = bench.write(12, (0, 1, 1), &[0, 5]);
        assert_eq!(status, if arrives { 0 } else { 0xDF80_B600 });
    }
}
