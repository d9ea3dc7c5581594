//! The alarm channel.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::alarm::{Alarm, Content, Message, Priority, RtaPdu};
use cyclegate::unstable::profinet::wire::connect_response::ConnectResponse;
use cyclegate::unstable::profinet::wire::start_frame;
use cyclegate::unstable::profinet::wire::status::Status;
use cyclegate::unstable::sim::{Captured, Fate, Side, World};

use crate::rig::*;
use crate::tool::*;

fn rta(frame: &Captured) -> Option<(Priority, RtaPdu<'_>)> {
    let (frame_id, bytes) = pdu(frame)?;
    Some((Priority::of_frame(frame_id)?, RtaPdu::parse(bytes).unwrap()))
}

fn alarm_frames(world: &World) -> Vec<Captured> {
    world.capture("plc").iter().filter(|frame| rta(frame).is_some()).cloned().collect()
}

/// Makes the source of `plc.sensors` bad and good again. Its PLC runs on, so there is no diagnosis.
fn interrupt_source(world: &mut World) {
    world.set_filter("far", |frame| {
        if is_cyclic(frame, Side::Peers) {
            let trailer = frame.bytes.len() - 4;
            frame.bytes[20..trailer].fill(0);
        }
        Fate::Arrive
    });
    world.run_for(ms(10));
    world.clear_filter("far");
    world.run_for(ms(10));
}

/// A running world in which no alarm has been sent yet.
fn calm() -> World {
    let mut world = World::new(&usual());
    world.set_filter("plc", |_| Fate::Vanish);
    world.run_for(ms(100));
    world.clear_filter("plc");
    world.run_until_ready();
    assert!(alarm_frames(&world).is_empty());
    world
}

#[test]
fn a_submodule_that_is_good_again_is_announced_once() {
    let mut world = calm();
    interrupt_source(&mut world);
    interrupt_source(&mut world);
    world.run_for(ms(1000));
    let frames = alarm_frames(&world);
    let numbers =
        frames.iter().map(|frame| (frame.from, rta(frame).unwrap().1)).map(|(from, pdu)| {
            (from, matches!(pdu.content, Content::Data(_)), pdu.send_sequence, pdu.ack_sequence)
        });
    let expected = [
        (Side::Gateway, true, 0xFFFF, 0xFFFE),
        (Side::Peers, false, 0xFFFE, 0xFFFF),
        (Side::Peers, true, 0xFFFF, 0xFFFF),
        (Side::Gateway, false, 0xFFFF, 0xFFFF),
        (Side::Gateway, true, 0, 0xFFFF),
        (Side::Peers, false, 0xFFFF, 0),
        (Side::Peers, true, 0, 0),
        (Side::Gateway, false, 0, 0),
    ];
    assert_eq!(numbers.collect::<Vec<_>>(), expected);
    let (priority, RtaPdu { content: Content::Data(data), .. }) = rta(&frames[4]).unwrap() else {
        panic!()
    };
    let Ok(Message::Notification { alarm, .. }) = Message::parse(data, priority) else { panic!() };
    assert_eq!(
        (priority, alarm),
        (Priority::Low, Alarm { kind: 0x0B, api: 0, slot: 1, subslot: 1, specifier: 1 })
    );
}

#[test]
fn many_submodules_that_return_at_once_are_all_announced() {
    let mut world = running(&many_modules(200));
    world.run_for(ms(100));
    let count = |world: &World| world.peers.status("plc").details["alarms"].parse::<u32>().unwrap();
    let before = count(&world);
    interrupt_source(&mut world);
    world.run_for(ms(100));
    assert_eq!(count(&world) - before, 100);
}

#[test]
fn an_unconfirmed_alarm_is_repeated_three_times_and_then_ends_the_connection() {
    let mut world = calm();
    interrupt_source(&mut world);
    world.take_capture("plc");
    world.set_filter("plc", |frame| if rta(frame).is_some() { Fate::Vanish } else { Fate::Arrive });
    interrupt_source(&mut world);
    world.run_until(ms(1000), |world| plc_status(world).losses == 1).unwrap();
    let frames = alarm_frames(&world);
    assert_eq!(
        frames.iter().map(|frame| frame.time - frames[0].time).collect::<Vec<_>>(),
        [0, 100, 200, 300, 400].map(ms)
    );
    assert!(frames[..4].iter().all(|frame| frame.bytes == frames[0].bytes));
    assert_eq!(rta(&frames[4]).unwrap().1.content, Content::Error(Status(0xCF81_FD08)));
    assert!(!world.gateway.is_good("plc.coils"));
}

#[test]
fn a_controller_that_has_never_answered_an_alarm_keeps_its_data_and_is_reminded() {
    let mut world = calm();
    world.set_filter("plc", |frame| if rta(frame).is_some() { Fate::Vanish } else { Fate::Arrive });
    interrupt_source(&mut world);
    world.run_for(ms(6000));
    let frames = alarm_frames(&world);
    assert_eq!(
        frames.iter().map(|frame| frame.time - frames[0].time).collect::<Vec<_>>(),
        [0, 100, 200, 300, 400, 5400].map(ms)
    );
    world.clear_filter("plc");
    world.run_for(ms(10_000));
    assert_eq!(alarm_frames(&world).len(), 6 + 4, "one more reminder, and its three answers");
    assert!(plc_status(&world).losses == 0 && world.gateway.is_good("plc.coils"));
}

#[test]
fn any_one_lost_frame_of_an_alarm_is_mended() {
    for lost in 1..=4 {
        let (mut world, mut seen) = (calm(), 0);
        world.set_filter("plc", move |frame| {
            seen += u32::from(rta(frame).is_some());
            if rta(frame).is_some() && seen == lost { Fate::Vanish } else { Fate::Arrive }
        });
        interrupt_source(&mut world);
        world.run_for(ms(150));
        interrupt_source(&mut world);
        world.run_for(ms(1000));
        assert_eq!(
            (&*world.peers.status("plc").details["alarms"], plc_status(&world).losses),
            ("2", 0)
        );
    }
}

#[test]
fn a_controllers_alarms_are_acknowledged_in_sequence_at_both_priorities() {
    let (mut tool, request) = (Tool::alone(), plc_request(&usual()));
    let response = ConnectResponse::parse(&tool.call(0, &request.to_blocks()).1, &request).unwrap();
    let frame = |priority: Priority, send_sequence, content| {
        let (destination, source) = (response.alarm_reference, request.alarm_crs[0].reference);
        let mut frame = start_frame(response.mac, TOOL_MAC, None, priority.frame_id());
        RtaPdu { destination, source, send_sequence, ack_sequence: 0xFFFE, content }
            .write(&mut frame)
            .finish()
    };
    let alarm = Alarm { kind: 2, api: 0, slot: 1, subslot: 1, specifier: 9 };
    let notifications = Priority::BOTH.map(|priority| {
        Message::Notification {
            alarm,
            module_ident: 1,
            submodule_ident: 1,
            diagnosis: None,
            edge: None,
        }
        .to_bytes(priority)
    });
    for ((priority, tag), data) in
        [(Priority::High, 0xC0), (Priority::Low, 0xA0)].into_iter().zip(&notifications)
    {
        let refusal = Message::Ack { alarm, status: Status(0xDA81_3C00) }.to_bytes(priority);
        let cases = [
            (5, vec![Content::Nack]),
            (0xFFFF, vec![Content::Ack, Content::Data(&refusal)]),
            (0xFFFF, vec![Content::Ack]),
        ];
        for (sequence, expected) in cases {
            let answers = tool.exchange(&frame(priority, sequence, Content::Data(data)));
            assert_eq!(
                answers.iter().map(|answer| rta(answer).unwrap().1.content).collect::<Vec<_>>(),
                expected
            );
            assert!(
                answers
                    .iter()
                    .all(|answer| answer.bytes[14] == tag && rta(answer).unwrap().0 == priority)
            );
        }
    }

    let abort = frame(Priority::Low, 0, Content::Error(Status(0xCF81_FD05)));
    for (octet, reason) in [(11, DropReason::WrongSource), (17, DropReason::Unexpected)] {
        let (mut forged, before) = (abort.clone(), drops(&mut tool.world, reason));
        forged[octet] ^= 1;
        tool.exchange(&forged);
        assert_eq!(
            (plc_status(&tool.world).state, drops(&mut tool.world, reason)),
            ("starting", before + 1)
        );
    }
    assert!(tool.exchange(&abort).is_empty());
    assert!(last_error(&tool.world).contains("it missed our cyclic frames (code 0xCF81FD05)"));
    assert_eq!(plc_status(&tool.world).state, "waiting");
}
