//! Neither a stranger's frames nor floods reach into a running connection.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::alarm::{Content, Priority, RtaPdu};
use cyclegate::unstable::profinet::wire::codec::Writer;
use cyclegate::unstable::profinet::wire::control::Command;
use cyclegate::unstable::profinet::wire::dcp::{self, Service, option};
use cyclegate::unstable::profinet::wire::rpc::{Header, PacketType, call_body, flags, operation};
use cyclegate::unstable::profinet::wire::snmp::PORT;
use cyclegate::unstable::profinet::wire::status::Status;
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::sim::{Side, World};

use crate::bench::*;
use crate::rig::*;
use crate::scenes::*;
use crate::tool::*;

#[test]
fn a_stranger_that_knows_the_whole_relation_can_neither_feed_nor_end_it() {
    let (mut bench, whole) = Bench::usual("controllers = 2");
    let mut request = request_for(&whole, 11, &[0, 1, 2]);
    let plc = bench.start(11, &request);
    let (stranger, session) = (bench.tool.at(66), session(&request));
    assert_eq!(
        stranger.call(operation::RELEASE, &session.request(Command::Release)).0,
        0xDC81_4005
    );
    assert_eq!(
        stranger.call(operation::CONTROL, &session.request(Command::PrmBegin)).0,
        0xDD81_4005
    );
    assert_eq!(stranger.read(session.ar, (0, 1, 0xAFF0)).0, 0xDE81_4005);
    request.ar.session_key ^= 1;
    assert_eq!(stranger.connect(&request), 0xDB81_4004);

    let script = &mut bench.scripts[plc];
    let (destination, source) = (script.response.alarm_reference, request.alarm_crs[0].reference);
    let content = Content::Error(Status(0xCF81_FD0D));
    let abort =
        RtaPdu { destination, source, send_sequence: 0xFFFF, ack_sequence: 0xFFFE, content };
    let abort =
        script.frame(Priority::Low.frame_id(), &abort.write(&mut Writer::default()).finish());
    script.set_output(2, &[0, 66]);
    for mut frame in [script.output_frame(), abort] {
        frame[6..12].copy_from_slice(&mac_of(66).0);
        bench.tool.exchange(&frame);
    }
    assert_eq!(
        (bench.value("plc.coils"), drops(bench.world(), DropReason::WrongSource)),
        (Some(0x8080), 2)
    );
    // The stranger used the PLC's activity, with later sequence numbers.
    bench.tool.sequence = 2;
    assert_eq!(bench.tool.at(11).read(session.ar, (0, 1, 0xAFF0)).0, 0);
    assert!(bench.world().gateway.is_ready() && plc_status(bench.world()).losses == 0);
}

#[test]
fn a_strangers_answer_to_application_ready_does_not_count() {
    let (mut bench, whole) = Bench::usual("");
    let request = request_for(&whole, 11, &[0, 1, 2]);
    let plc = bench.connect(11, &request, &request.to_blocks());
    bench.control(plc, Command::PrmEnd);
    bench.world().run_for(ms(3));
    let (ready, _) =
        bench.world().capture("plc").iter().filter_map(rpc_packet).next_back().unwrap();
    bench.tool.at(66).packet(&ready.of_kind(PacketType::Reject).packet(&[0; 4]));
    bench.run(5);
    assert_eq!(
        (drops(bench.world(), DropReason::WrongSource), bench.value("plc.state")),
        (1, Some(5))
    );
}

/// One frame of each kind that makes the device keep or compute something.
fn flood(tool: &mut Tool, connect: &[u8], round: u32) -> Vec<Vec<u8>> {
    let tool = tool.at(20 + (round % 200) as u8);
    let mut call = |operation, salt: u128, flags, body: &[u8]| {
        let activity = Uuid::new(salt << 32 | u128::from(round));
        let packet = Header { activity, flags, ..tool.next_header(operation) }.packet(body);
        tool.udp_frame(&packet)
    };
    let read = read_request(Uuid::NIL, [(0, 0, 0xF841), (1, 1, 0x8028)][round as usize % 2]);
    vec![
        call(operation::WRITE, 1, flags::FRAGMENT, &[0; 1300]),
        call(operation::CONNECT, 2, 0, connect),
        call(operation::READ_IMPLICIT, 3, 0, &call_body(&read, Default::default())),
        tool.dcp_frame(Service::Identify, 6400, &dcp::block(option::ALL, None, &[])),
        tool.dcp_frame(Service::Set, 0, &dcp::block(option::NAME, Some(1), b"other")),
        tool.udp_frame_to(PORT, &snmp_request(1, GET_BULK, [0, 127], &[&[1, 0]])),
    ]
}

#[test]
fn floods_of_dcp_rpc_and_snmp_cost_neither_the_connection_nor_an_alarm_nor_a_calls_memory() {
    let mut bench = with_alarm("both");
    let other = request_for(&bench.scripts[0].request, 20, &[0, 1, 2]);
    let connect = call_body(&other.to_blocks(), Default::default());
    let begin = session(&bench.scripts[0].request).request(Command::PrmEnd);
    assert_eq!(bench.control(0, Command::PrmBegin), 0);
    let packet =
        bench.tool.next_header(operation::CONTROL).packet(&call_body(&begin, Default::default()));
    let first_answer = bench.tool.at(11).packet(&packet).swap_remove(0).1;
    bench.run(40);

    for burst in 0..10 {
        for round in 0..40 {
            for frame in flood(&mut bench.tool, &connect, burst * 40 + round) {
                bench.world().inject("plc", Side::Peers, &frame);
            }
        }
        pulse(&mut bench);
    }
    bench.run(10);
    assert!(drops(bench.world(), DropReason::QueueFull) > 300);
    assert_eq!(bench.scripts[0].take_alarms(), [(2, 1); 20]);
    assert_eq!(bench.tool.at(11).packet(&packet).swap_remove(0).1, first_answer);
    assert!(bench.world().gateway.is_ready() && plc_status(bench.world()).losses == 0);
}

#[test]
fn damaged_snmp_and_dhcp_messages_are_dropped_or_answered_without_harm() {
    let mut tool = Tool::alone();
    let request = snmp_request(1, GET_BULK, [1, 3], &[NAME, &[1, 0, 8802]]);
    let answered = damaged(&request).filter(|request| ask(&mut tool, request).is_some()).count();
    assert!((20..request.len() * 3).contains(&answered), "{answered}");

    let mut tool = Tool::joining(World::without_peers(&config("address = 'dhcp'", "u16")));
    lease(&mut tool.world, 2);
    let is_reply = |frame: &&_| datagram(frame, 68).is_some();
    let mut ack = tool.world.capture("plc").iter().rfind(is_reply).unwrap().bytes.clone();
    ack[40..42].fill(0);
    damaged(&ack).for_each(|frame| drop(tool.exchange(&frame)));
    assert_eq!(tool.world.gateway.status("plc").details["address"], "192.168.0.2/24");
}
