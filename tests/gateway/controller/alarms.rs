//! Alarms and diagnoses. The simulated device sends only diagnosis alarms, so a filter turns those
//! into the others.

use cyclegate::unstable::profinet::wire::rpc::operation::{CONTROL, READ, WRITE};
use cyclegate::unstable::role::Disturbance::{ClearError, RaiseError};
use cyclegate::unstable::sim::{Fate, Side, World};

use super::rig::*;

const LOW_ALARM: u16 = 0xFE01;
/// Of a tagged frame: the length of its alarm, which follows.
const ALARM_LEN: usize = 30;

/// `states` are the upper bits of the specifier. Gives the alarm's number.
fn send(
    world: &mut World,
    kind: u16,
    (slot, idents): (u16, [u32; 2]),
    states: u8,
    item: &[u16],
) -> [u8; 2] {
    let item: Vec<u8> = item.iter().flat_map(|word| word.to_be_bytes()).collect();
    world.clear_captures();
    world.set_filter("io", move |frame| {
        // Like some real ones, it has no diagnosis records.
        is_reply(frame, READ).then(|| refuse(frame, 0xDE80_B000));
        if frame.from == Side::Peers
            && frame_id(frame) == Some(LOW_ALARM)
            && frame.bytes[24] == 0x11
        {
            let number = [frame.bytes[56] & 7 | states, frame.bytes[57]];
            let [module, submodule] = idents.map(u32::to_be_bytes);
            let place = [0, 0, 0, 0, 0, slot as u8, 0, 1];
            let body =
                [&[1, 0][..], &kind.to_be_bytes(), &place, &module, &submodule, &number, &item]
                    .concat();
            frame.bytes.truncate(ALARM_LEN);
            frame.bytes.extend([0, body.len() as u8 + 4, 0, 2, 0, body.len() as u8]);
            frame.bytes.extend(body);
        }
        Fate::Arrive
    });
    let count: u16 = detail(world, "alarms").parse().unwrap();
    let (peer, code) = (0, 0x1000);
    world.peers.disturb(
        "io",
        if count.is_multiple_of(2) { RaiseError { peer, code } } else { ClearError { peer, code } },
    );
    world.run_for(ms(40));
    // The application's acknowledgement repeats the type and the slot, and has no error.
    let mut sent = world.capture("io").iter().filter(|it| it.from == Side::Gateway);
    let ack = sent.find(|it| frame_id(it) == Some(LOW_ALARM) && it.bytes[24] == 0x11).unwrap();
    assert_eq!(
        ack.bytes[32..48],
        [0x80, 2, 0, 18, 1, 0, 0, kind as u8, 0, 0, 0, 0, 0, slot as u8, 0, 1]
    );
    assert_eq!(ack.bytes[50..54], [0; 4]);
    count.to_be_bytes()
}

const CELL: (u16, [u32; 2]) = (2, [0x20, 0x21]);

#[test]
fn diagnoses_of_every_format_come_and_go_in_the_descriptions_words() {
    let mut world = ready(starting(SCALE));
    let mut shows = |kind, states, item: &[u16], words: &[&str], codes: &[&str]| {
        send(&mut world, kind, CELL, states, item);
        let words: Vec<_> = words.iter().map(|it| format!("scale, slot 2{it}")).collect();
        assert_eq!(detail(&world, "device_diagnoses"), words.join("; "));
        assert_eq!(
            faults(&world).iter().map(|it| &it[it.len() - 7..][..6]).collect::<Vec<_>>(),
            codes
        );
        assert!(world.gateway.is_good("io.scale.2.Status"));
    };
    let line_break = ", channel 3: line break (error type 0x0006)";
    let cell = ", channel 4: Cell fault: no supply (error type 0x0100/0x0002, value 0x7)";
    let vendors = ": a diagnosis (the vendor's format 0x1234)";
    shows(1, 0x28, &[0x8000, 3, 0x0800, 6], &[line_break], &["0x2330"]);
    shows(
        1,
        0x28,
        &[0x8002, 4, 0x0800, 0x100, 2, 0, 7],
        &[line_break, cell],
        &["0x1000", "0x2330"],
    );
    // An earlier value disappears.
    let both = ["0x1000", "0x2330"];
    shows(1, 0x28, &[0x8002, 4, 0x1000, 0x100, 2, 0, 6], &[line_break, cell], &both);
    shows(1, 0x28, &[0x8000, 3, 0x1000, 6], &[cell], &["0x1000"]);
    shows(1, 0x38, &[0x1234, 0xABCD], &[cell, vendors], &["0x1000"]);
    // All of an error type disappear, whatever the extended ones.
    shows(1, 0x30, &[0x8000, 4, 0, 0x100], &[vendors], &["0x1000"]);
    shows(12, 0, &[], &[], &[]);
    // After a maintenance item, a qualified diagnosis that is no fault.
    let qualified = [0x8100, 0x0F00, 8, 0x0100, 0, 0, 1, 0x8003, 1, 0x0E00, 5, 1, 0, 0, 0, 0x80];
    let warm =
        ", channel 1: overtemperature, which only asks for maintenance (error type 0x0005/0x0001)";
    shows(1, 0, &qualified, &[warm], &[]);
}

#[test]
fn a_diagnosis_from_before_the_start_up_is_read() {
    let mut world = starting(VALVES);
    world.peers.disturb("io", RaiseError { peer: 0, code: 0x4210 });
    let mut world = ready(world);
    assert_eq!((calls(&world, READ).len(), &*detail(&world, "alarms")), (1, "0"));
    assert_eq!(faults(&world), ["valves reports a temperature error (0x4200)"]);
    world.peers.disturb("io", ClearError { peer: 0, code: 0x4210 });
    until(&mut world, 10, |world| faults(world).is_empty());
}

#[test]
fn a_process_alarm_is_acknowledged_and_shown_with_its_data() {
    let mut world = ready(starting(SCALE));
    send(&mut world, 2, CELL, 0, &[0x0010, 0xBEEF]);
    let words = detail(&world, "last_alarm");
    assert!(words.starts_with("scale reports a process alarm in slot 2"), "{words}");
    assert!(words.ends_with("format 0x0010, data BE EF") && faults(&world).is_empty(), "{words}");
}

#[test]
fn a_module_is_pulled_replaced_by_a_wrong_one_and_plugged_while_the_others_run() {
    let mut world = ready(starting(SCALE));
    let is_ready_call = |blocks: &[u8]| blocks.starts_with(&[1, 0x12]);
    let mut frames = world.take_capture("io").into_iter();
    let mut ready_call = frames.find(|it| rpc(it).is_some_and(|it| is_ready_call(&it.1))).unwrap();
    let assert_out = |world: &World, words: &str| {
        assert_eq!(detail(world, "module_difference"), format!("scale: {words}"));
        assert!(last_error(world, 0).contains(words) && !world.gateway.is_ready());
        assert_eq!(faults(world), ["scale reports an error (0x7000)"]);
        assert!(
            !world.gateway.is_good("io.scale.2.Status") && !world.peers.is_good("io.scale.2.Tare")
        );
        assert!(
            world.gateway.is_good("io.scale.1.Status") && world.peers.is_good("io.scale.1.Tare")
        );
    };
    send(&mut world, 0x1F, CELL, 0, &[]);
    assert_out(&world, "slot 2 is empty, but module 0x00000020 \"Load cell\" is expected");
    send(&mut world, 0x0A, (2, [0x30, 0x31]), 0, &[]);
    assert_out(
        &world,
        "slot 2 has module 0x00000030 \"Rack\", but module 0x00000020 \"Load cell\" is expected",
    );

    let number = send(&mut world, 0x04, CELL, 0, &[]);
    assert_out(&world, "slot 2 has been plugged, and is not ready yet");
    let written: Vec<_> = calls(&world, WRITE).iter().map(|it| (it[29], it[35])).collect();
    assert_eq!(written, [(2, 9), (2, 7)]);
    let prm_end = calls(&world, CONTROL).pop().unwrap();
    assert_eq!([&prm_end[..2], &prm_end[26..28], &prm_end[28..30]], [[1, 0x11], number, [0, 1]]);

    // The next call of the same activity.
    ready_call.bytes[RPC + 64] += 1;
    ready_call.bytes[BLOCKS + 1] = 0x13;
    ready_call.bytes[BLOCKS + 26..][..2].copy_from_slice(&number);
    ready_call.bytes[CHECKSUM].fill(0);
    world.clear_captures();
    world.inject("io", Side::Peers, &ready_call.bytes);
    let gap = |it: &World| {
        !it.gateway.is_good("io.scale.1.Status") || !it.peers.is_good("io.scale.1.Tare")
    };
    assert_eq!(world.run_until(ms(20), gap), None);
    let mut sent = world.capture("io").iter().filter(|it| it.from == Side::Gateway);
    let (_, answer) = sent.find_map(rpc).unwrap();
    assert_eq!([&answer[..2], &answer[26..28], &answer[28..30]], [[0x81, 0x13], number, [0, 8]]);
    assert!(world.gateway.is_good("io.scale.2.Status") && world.peers.is_good("io.scale.2.Tare"));
    assert!(world.gateway.is_ready() && device(&world, 0).losses == 0);
}
