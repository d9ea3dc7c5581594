//! Declared submodules, with which the gateway stands in for another device.

use cyclegate::unstable::profinet::wire::rpc::operation;
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::signal::Value;

use crate::bench::*;
use crate::rig::*;
use crate::tool::*;

pub const SUBMODULES: &str = "submodules = [
    { slot = 0, module = 0x70, submodule = 2 },
    { slot = 0, subslot = 0x8002, module = 0x70, submodule = 0xC000 },
    { slot = 3, module = 0x32, submodule = 0x132, inputs = 4, outputs = 2 },
    { slot = 3, subslot = 2, module = 0x32, submodule = 0, outputs = 3 },
]
signals.sensors.slot = 3
signals.sensors.offset = 1
signals.coils.slot = 3
signals.coils.subslot = 2";

#[test]
fn the_simulated_plc_exchanges_values_through_declared_submodules_and_a_routed_one() {
    let mut world = running(&(config(SUBMODULES, "u16") + &route("far.state", "plc.far_state")));
    world.peers.write("far.sensors", Value::Integer(4));
    world.peers.write("plc.coils", Value::Integer(5));
    world.run_for(ms(20));
    let values = ["plc.sensors", "far.coils", "plc.far_state"].map(|name| world.peers.value(name));
    assert_eq!(values, [4, 5, 5].map(Value::Integer));
    let config = &world.gateway.config;
    let signals = config.networks[config.network_index("plc").unwrap()].model.signals();
    let addresses: Vec<&str> = signals[..3].iter().map(|signal| &*signal.address).collect();
    assert_eq!(addresses, ["slot 3, offset 1", "slot 3, subslot 2, offset 0", "slot 4, offset 0"]);
}

#[test]
fn a_declared_submodule_keeps_its_makers_records_within_a_bound_and_no_ring_role_is_taken() {
    let config = config(&format!("{ADDRESS_KEY}\n{SUBMODULES}"), "u16");
    let mut bench = Bench::new(&config);
    let request = request_for(&plc_request(&config), 11, &[0, 3]);
    bench.connect(11, &request, &request.to_blocks());
    assert_eq!(bench.write(11, (3, 2, 0x80), &[1, 2, 3]), 0);
    assert_eq!(bench.tool.read(Uuid::NIL, (3, 2, 0x80)), (0, vec![1, 2, 3]));
    assert_eq!(bench.write(11, (0, 0x8000, 0x80), &[1]), 0xDF80_B000);
    for (role, status) in [(0, 0), (1, 0xDF80_B800)] {
        let adjust = block(0x0211, &[&[0; 19][..], &[role, 0, 0, 0, 0]].concat());
        assert_eq!(bench.write(11, (0, 0x8000, 0x8052), &adjust), status);
    }
    let taken =
        (0x100..0x1000).take_while(|index| bench.write(11, (3, 1, *index), &[0; 1216]) == 0);
    assert_eq!(taken.count(), (1 << 20) / (64 + 1216));
}

#[test]
fn a_profiles_submodule_has_its_api_in_frames_alarms_and_records() {
    let mut world = running(&config(
        &SUBMODULES.replace("submodule = 0,", "submodule = 0, api = 0x3A00,"),
        "u16",
    ));
    world.peers.write("plc.coils", Value::Integer(5));
    world.run_for(ms(20));
    assert_eq!(world.peers.value("far.coils"), Value::Integer(5));
    world.peers.disturb("far", Disturbance::StopProgram);
    world.run_for(ms(20));
    let alarms = world.capture("plc").iter().filter_map(pdu).filter(|(id, _)| *id == 0xFE01);
    let mut sources = alarms.filter_map(|(_, pdu)| pdu.get(18..28));
    assert!(sources.any(|source| source == [0, 1, 0, 0, 0x3A, 0, 0, 3, 0, 2]));

    let mut tool = Tool::joining(world);
    assert_eq!(tool.read(Uuid::NIL, (0, 0, 0xF821)).1[6..], [0, 2, 0, 0, 0, 0, 0, 0, 0x3A, 0]);
    assert_eq!(tool.read(Uuid::NIL, (3, 2, 0x8001)).0, 0xDE80_B200);
    let mut request = read_request(Uuid::NIL, (0, 0, 0xF000));
    request[26] = 0x3A;
    let listed = tool.call(operation::READ_IMPLICIT, &request).1.split_off(70);
    assert_eq!(listed, [0, 1, 0, 0, 0x3A, 0, 0, 1, 0, 3, 0, 0, 0, 0x32, 0, 1, 0, 2, 0, 0, 0, 0]);
}
