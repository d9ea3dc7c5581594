//! Process, pull and plug alarms, the checks of a port, and new parameters in a running relation.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::control::Command;
use cyclegate::unstable::profinet::wire::rpc::operation;
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::signal::Value;

use crate::bench::*;
use crate::rig::*;
use crate::scenes::*;
use crate::tool::*;

#[test]
fn a_pulse_shorter_than_the_cycle_raises_the_chosen_process_alarms() {
    for (edge, values) in [("rising", &[1][..]), ("falling", &[0]), ("both", &[1, 0])] {
        let mut bench = with_alarm(edge);
        pulse(&mut bench);
        bench.run(5);
        let alarms =
            bench.scripts[0].alarms.iter().map(|(it, data)| (it.kind, it.slot, data.clone()));
        let expected = values.iter().map(|value| (2, 1, vec![0, 1, 0, 2, 3, *value]));
        assert_eq!(alarms.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
    }
}

#[test]
fn a_fault_value_is_no_process_event() {
    let mut bench = with_alarm("both");
    bench.world().peers.write("far.sensors", Value::Bool(true));
    bench.run(10);
    assert_eq!(bench.scripts[0].take_alarms(), [(2, 1)]);
    switch_far_plc(&mut bench, false);
    switch_far_plc(&mut bench, true);
    let kinds: Vec<u16> =
        bench.scripts[0].take_alarms().into_iter().map(|(kind, _)| kind).collect();
    assert!(kinds.contains(&0x0B) && !kinds.contains(&2), "{kinds:?}");
}

#[test]
fn process_alarms_wait_in_order_and_in_bounded_number() {
    let mut bench = with_alarm("both");
    assert_eq!(bench.control(0, Command::PrmBegin), 0);
    (0..130).for_each(|_| pulse(&mut bench));
    bench.run(5);
    assert_eq!((bench.scripts[0].alarms.len(), bench.control(0, Command::PrmEnd)), (0, 0));
    bench.run(400);
    let values = bench.scripts[0].alarms.iter().map(|(_, data)| data[5]);
    assert_eq!(values.collect::<Vec<_>>(), [1, 0].repeat(128));
    assert_eq!(drops(bench.world(), DropReason::QueueFull), 4);
}

#[test]
fn the_modules_of_a_lost_node_are_pulled_and_have_data_again_after_their_plug() {
    let (mut bench, whole) = Bench::usual("pull_lost_modules = true");
    let plc = bench.start(11, &request_for(&whole, 11, &[0, 1, 2]));
    let modules = |bench: &mut Bench| bench.tool.read(Uuid::NIL, (0, 0, 0xF000)).1[13];
    switch_far_plc(&mut bench, false);
    assert_eq!(bench.scripts[plc].take_alarms(), [(3, 1), (3, 2)]);
    assert_eq!((modules(&mut bench), bench.value("plc.coils")), (1, None));

    switch_far_plc(&mut bench, true);
    bench.world().peers.write("far.sensors", Value::Integer(5));
    bench.run(10);
    assert_eq!((modules(&mut bench), bench.scripts[plc].input(1, 2)), (3, &[0, 0, 0x40][..]));
    assert_eq!(bench.control(plc, Command::PlugPrmEnd(99)), 0xDD81_1507);
    for slot in [2, 1] {
        assert_eq!(bench.end_plug(plc), 0);
        let (alarm, _) = bench.scripts[plc].alarms.pop().unwrap();
        bench.run(5);
        let ready =
            session(&bench.scripts[plc].request).request(Command::PlugReady(alarm.specifier));
        assert!(bench.scripts[plc].announcements.last().unwrap().starts_with(&ready));
        assert_eq!((alarm.kind, alarm.slot), (4, slot));
    }
    assert_eq!(
        (bench.scripts[plc].input(1, 2), bench.value("plc.coils")),
        (&[0, 5, 0x80][..], Some(0x8080))
    );
    assert_eq!((bench.scripts[plc].take_alarms(), plc_status(bench.world()).losses), (vec![], 0));
}

#[test]
fn a_module_that_is_pulled_before_the_start_up_is_a_difference_and_is_plugged_later() {
    let (mut bench, whole) = Bench::usual("pull_lost_modules = true");
    switch_far_plc(&mut bench, false);
    let plc = bench.start(11, &request_for(&whole, 11, &[0, 1]));
    let [module] = &bench.scripts[plc].response.differences[..] else { panic!() };
    assert_eq!((module.slot, module.submodules[0].state), (1, 0x9800));
    switch_far_plc(&mut bench, true);
    // It goes again before the PLC has finished with its plug.
    switch_far_plc(&mut bench, false);
    assert_eq!(bench.end_plug(plc), 0);
    bench.run(10);
    assert_eq!(bench.scripts[plc].take_alarms(), [(4, 1), (3, 1)]);
}

#[test]
fn the_simulated_plc_follows_pulls_and_plugs() {
    let mut world = running(&config("pull_lost_modules = true", "u16"));
    let (off, on) = (Disturbance::PowerOff { peer: 0 }, Disturbance::PowerOn { peer: 0 });
    for (power, has_data) in [(off, false), (on, true), (off, false), (on, true)] {
        world.peers.disturb("far", power);
        world.run_for(ms(400));
        assert_eq!(
            [world.peers.is_good("plc.sensors"), world.gateway.is_good("plc.coils")],
            [has_data; 2]
        );
    }
    assert_eq!(plc_status(&world).losses, 0);
}

#[test]
fn prm_begin_reopens_the_parameters_while_data_flows() {
    let (mut bench, whole) = Bench::usual("");
    let plc = bench.start(11, &request_for(&whole, 11, &[0, 1, 2]));
    assert_eq!(bench.control(plc, Command::PrmEnd), 0xDD81_3D00);
    let begin = session(&bench.scripts[plc].request).request(Command::PrmBegin);
    for (slot, subslot, status) in [(9, 1, 0xDD81_1906), (1, 2, 0xDD81_1907), (1, 1, 0)] {
        let list = block(0x0119, &[0, 1, 0, 0, 0, 0, 0, slot, 0, subslot]);
        assert_eq!(bench.tool.call(operation::CONTROL, &[&begin[..], &list].concat()).0, status);
    }
    assert_eq!(bench.write(11, (0, 0x8001, 0x802B), &expecting_a_switch()), 0);
    bench.run(20);
    assert_eq!(
        (bench.scripts[plc].take_alarms(), bench.value("plc.coils")),
        (vec![], Some(0x8080))
    );
    assert_eq!(bench.control(plc, Command::PrmEnd), 0);
    bench.run(10);
    assert_eq!(
        (bench.scripts[plc].announcements.len(), bench.scripts[plc].take_alarms()),
        (2, vec![(0x0E, 0)])
    );
}

#[test]
fn a_port_has_a_diagnosis_while_its_neighbour_is_not_the_planned_one() {
    let (mut bench, whole) = Bench::usual("");
    let plc = bench.start(11, &request_for(&whole, 11, &[0, 1, 2]));
    assert_eq!(bench.write(11, (0, 0x8001, 0x802B), &expecting_a_switch()), 0);
    let extended_type = |bench: &mut Bench| {
        let record = bench.tool.read(Uuid::NIL, (0, 0x8001, 0x800A)).1;
        record.get(24..28).map(|types| u32::from_be_bytes(types.try_into().unwrap()))
    };
    bench.run(5);
    assert_eq!(extended_type(&mut bench), Some(0x8001_8005));
    assert_eq!(bench.scripts[plc].inputs[42], 0x15, "the frames show a problem");
    let neighbours = [
        ("other", "port-002", Some(0x8001_8000)),
        ("switch", "port-001", Some(0x8001_8001)),
        ("switch", "port-002", None),
    ];
    for (station, port, expected) in neighbours {
        introduce(&mut bench, station, port);
        assert_eq!(extended_type(&mut bench), expected);
        if expected.is_some() {
            bench.run(1000);
        }
    }
    let (alarm, payload) = bench.scripts[plc].alarms.last().unwrap();
    assert_eq!(
        (alarm.kind, alarm.subslot, &payload[4..10]),
        (0x0E, 0x8001, &[0x10, 0, 0x80, 1, 0x80, 5][..])
    );
    assert_eq!(bench.scripts[plc].inputs[42], 0x35);
}
