//! RPC: byte orders, repeats, Ping, fragments and the endpoint mapper.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::codec::Endian;
use cyclegate::unstable::profinet::wire::control::Command;
use cyclegate::unstable::profinet::wire::rpc::{
    Arguments, Header, PacketType, call_body, flags, operation,
};
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::sim::{Fate, Side, World};

use crate::rig::*;
use crate::tool::*;

#[test]
fn a_relation_opens_and_closes_in_either_byte_order() {
    let request = plc_request(&usual());
    for endian in [Endian::Big, Endian::Little] {
        let mut tool = Tool::alone();
        tool.endian = endian;
        assert_eq!(tool.connect(&request), 0);
        let release = session(&request).request(Command::Release);
        assert_eq!(
            tool.call(operation::RELEASE, &release),
            (0, session(&request).response(Command::Release))
        );
        assert_eq!(tool.call(operation::RELEASE, &release).0, 0xDC81_4005);
    }
}

#[test]
fn a_repeated_call_or_a_ping_gets_the_first_answer_again() {
    let mut tool = Tool::alone();
    let header = tool.next_header(operation::CONNECT);
    let (ping, body) = (
        header.of_kind(PacketType::Ping).packet(&[]),
        call_body(&plc_request(&usual()).to_blocks(), Endian::Big),
    );
    assert_eq!(tool.packet(&ping)[0].0.kind, PacketType::NoCall);
    // Running the Connect again would choose another alarm reference.
    let first = tool.packet(&header.packet(&body)).swap_remove(0).1;
    assert_eq!(tool.packet(&header.packet(&body))[0].1, first);
    assert_eq!(tool.packet(&ping)[0].1, first);

    tool.read(Uuid::NIL, (0, 1, 0xAFF0));
    assert!(tool.packet(&header.packet(&body)).is_empty());
    assert_eq!(drops(&mut tool.world, DropReason::Stale), 1);
    tool.world.run_for(ms(10_000));
    assert_ne!(tool.packet(&header.packet(&body))[0].1, first);
}

#[test]
fn fragments_are_joined_in_any_order_and_each_fack_echoes_the_serial_number() {
    let mut tool = Tool::alone();
    let (header, body) = (
        tool.next_header(operation::CONNECT),
        call_body(&plc_request(&usual()).to_blocks(), Endian::Big),
    );
    let parts: Vec<&[u8]> = body.chunks(body.len().div_ceil(3)).collect();
    let fragment = |fragment: u16, serial| {
        let last = if fragment == 2 { flags::LAST_FRAGMENT } else { 0 };
        Header { flags: flags::FRAGMENT | last, fragment, serial, ..header }
            .packet(parts[usize::from(fragment)])
    };
    for (number, serial, confirmed) in [(2, 0x0100, 0xFFFF), (0, 7, 0), (0, 8, 0)] {
        let [(fack, body)] = &tool.packet(&fragment(number, serial))[..] else {
            panic!("no single answer")
        };
        assert_eq!(
            (fack.kind, fack.fragment, &body[12..14]),
            (PacketType::Fack, confirmed, &serial.to_be_bytes()[..])
        );
    }
    let (response, body) = tool.packet(&fragment(1, 9)).pop().unwrap();
    assert_eq!(
        (response.kind, Arguments::parse(&body, Endian::Big).unwrap().status().0),
        (PacketType::Response, 0)
    );
}

#[test]
fn a_long_reply_goes_fragment_by_fragment_and_resumes_on_a_ping() {
    let mut tool = Tool::joining(World::without_peers(&many_modules(220)));
    let header = tool.next_header(operation::READ_IMPLICIT);
    let mut packets = tool
        .packet(&header.packet(&call_body(&read_request(Uuid::NIL, (0, 0, 0xF000)), Endian::Big)));
    packets.extend(tool.packet(&header.fack(1)));
    assert!(tool.packet(&header.fack(1)).is_empty());
    let again = tool.packet(&header.of_kind(PacketType::Ping).packet(&[])).swap_remove(0);
    assert_eq!((again.0.fragment, &again.1), (1, &packets[1].1));
    packets.extend(tool.packet(&header.fack(2)));

    let marks: Vec<_> =
        packets.iter().map(|(header, _)| (header.fragment, header.serial, header.flags)).collect();
    assert_eq!(marks, [(0, 0, 0x24), (1, 1, 0x24), (2, 3, 0x2E)]);
    let body: Vec<u8> = packets.into_iter().flat_map(|(_, body)| body).collect();
    assert_eq!(
        Arguments::parse(&body, Endian::Big).unwrap().blocks.len(),
        64 + 14 + 8 + 3 * 6 + 220 * 14
    );
}

#[test]
fn a_start_up_in_fragments_survives_the_loss_of_any_one_frame() {
    let config = many_modules(60);
    let world = running(&config);
    let facks = world
        .capture("plc")
        .iter()
        .filter_map(rpc_packet)
        .filter(|(header, _)| header.kind == PacketType::Fack);
    assert_eq!(facks.count(), 2);
    let is_acyclic = |frame: &_| !is_cyclic(frame, Side::Peers) && !is_cyclic(frame, Side::Gateway);
    for lost in 0..18 {
        let (mut world, mut seen) = (World::new(&config), 0);
        world.set_filter("plc", move |frame| {
            seen += usize::from(is_acyclic(frame));
            if is_acyclic(frame) && seen == lost + 1 { Fate::Vanish } else { Fate::Arrive }
        });
        world.run_until_ready();
        assert!(world.now().as_nanos() <= 2_300_000_000, "frame {lost}");
        assert_eq!(plc_status(&world).last_error, None, "frame {lost}");
    }
}

#[test]
fn a_call_beyond_64_kib_that_is_no_write_is_dropped() {
    let mut tool = Tool::alone();
    let header = tool.next_header(operation::CONNECT);
    let answered = (0..60).filter(|&fragment| {
        !tool
            .packet(&Header { flags: flags::FRAGMENT, fragment, ..header }.packet(&[0; 1384]))
            .is_empty()
    });
    assert_eq!(answered.count(), 65_536 / 1384);
    assert_eq!(drops(&mut tool.world, DropReason::Malformed), 13);
}

#[test]
fn unknown_interfaces_operations_and_broken_arguments_are_rejected() {
    let mut tool = Tool::alone();
    let body = call_body(&[], Endian::Big);
    let cases = [
        (
            Header { interface: Uuid::CONTROLLER_INTERFACE, ..tool.next_header(0) },
            &body[..],
            0x1C01_0003_u32,
        ),
        (tool.next_header(9), &body, 0x1C01_0002),
        (tool.next_header(0), &body[..19], 0x1C01_000B),
    ];
    for (header, body, code) in cases {
        let (reply, body) = tool.packet(&header.packet(body)).swap_remove(0);
        assert_eq!((reply.kind, body), (PacketType::Reject, code.to_be_bytes().to_vec()));
    }
}

#[test]
fn the_endpoint_mapper_knows_the_device_interface_only() {
    let mut tool = Tool::alone();
    for (interface, entries, status) in [
        (None, 1, 0),
        (Some(Uuid::DEVICE_INTERFACE), 1, 0),
        (Some(Uuid::CONTROLLER_INTERFACE), 0, 0x16C9_A0D6_u32),
    ] {
        let reply = tool.look_up(interface);
        assert_eq!((reply[23], reply.last_chunk()), (entries, Some(&status.to_be_bytes())));
    }
}
