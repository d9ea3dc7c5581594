//! Multicast frames, and RT_CLASS_UDP.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::control::Command;
use cyclegate::unstable::profinet::wire::dcp::{self, Pdu, Service, option};
use cyclegate::unstable::profinet::wire::rpc::operation;
use cyclegate::unstable::profinet::wire::{cyclic, start_frame};
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::Side;

use crate::bench::*;
use crate::rig::*;
use crate::scenes::*;
use crate::tool::*;

const PROVIDER: u8 = 30;

/// Answers the device's last search.
fn identify_provider(bench: &mut Bench) {
    let mut frames = bench.tool.world.capture("plc").iter().filter_map(pdu);
    let (frame_id, search) = frames.rfind(|(frame_id, _)| *frame_id == 0xFEFE).unwrap();
    let search = Pdu::parse(frame_id, search).unwrap();
    assert_eq!(
        (search.service, search.blocks().unwrap()),
        (Service::Identify, vec![(option::NAME, &b"sensor"[..])])
    );
    let data = &dcp::block(option::NAME, Some(0), b"sensor");
    let device = bench.tool.world.gateway.mac("plc");
    let answer = Pdu { is_response: true, delay_factor: 0, data, ..search }.to_frame(
        device,
        mac_of(PROVIDER),
        None,
    );
    bench.world().inject("plc", Side::Peers, &answer);
    bench.run(1);
}

fn provide(bench: &mut Bench, host: u8, value: u8) {
    for _ in 0..5 {
        let counter = (bench.world().now().as_nanos() / 31_250) as u16;
        let mut frame = start_frame(GROUP, mac_of(host), Some(cyclic::TAG), 0xBC02);
        frame.zeros(11).u8(value).u8(0x80).zeros(27).bytes(&cyclic::trailer(counter, 0x35));
        bench.world().inject("plc", Side::Peers, &frame.finish());
        bench.run(1);
    }
}

#[test]
fn inputs_go_to_a_group_and_outputs_come_from_the_named_station() {
    let (mut bench, whole) = Bench::usual("multicast = true");
    bench.world().peers.write("far.sensors", Value::Integer(0x0304));
    let (request, blocks) = with_multicast(&whole);
    let plc = bench.connect(11, &request, &blocks);
    assert_eq!(bench.control(plc, Command::PrmEnd), 0);
    bench.run(90);
    assert!(bench.scripts[plc].announcements.is_empty(), "it waits 100 ms for the provider");
    bench.run(20);
    assert_eq!(
        (bench.scripts[plc].take_alarms(), bench.value("plc.coils")),
        (vec![(0x0D, 2)], None)
    );
    let frames = cyclic_frames(bench.world(), Side::Gateway);
    let (frame_id, data) =
        frames.iter().rfind(|frame| frame.bytes[..6] == GROUP.0).and_then(pdu).unwrap();
    assert_eq!((frame_id, &data[10..13]), (0xBC01, &[3, 4, 0x80][..]));

    for value in [7, 8] {
        identify_provider(&mut bench);
        provide(&mut bench, PROVIDER + 1, 99);
        assert_eq!(bench.value("plc.coils"), None);
        provide(&mut bench, PROVIDER, value);
        assert_eq!(bench.value("plc.coils"), Some(value.into()));
        assert_eq!(bench.scripts[plc].inputs[42], 0x35);
        bench.run(5);
        assert_eq!((bench.value("plc.coils"), bench.scripts[plc].inputs[42]), (None, 0x15));
        assert_eq!(bench.scripts[plc].take_alarms(), [(0x0D, 2); 2]);
    }
    assert_eq!((bench.value("plc.state"), bench.control(plc, Command::Release)), (Some(5), 0));
    bench.run(2);
    let sent = cyclic_frames(bench.world(), Side::Gateway).len();
    bench.run(10);
    assert_eq!(cyclic_frames(bench.world(), Side::Gateway).len(), sent);
}

#[test]
fn wrong_multicast_terms_are_refused_with_their_codes() {
    let (mut bench, whole) = Bench::usual("multicast = true");
    let good = with_multicast(&whole).1;
    let (source, consumer) = (good.len() - 24, good.len() - 24 - 60);
    let cases = [
        (source + 1, 0x0C, 0xDB81_0205),
        (source + 7, 3, 0xDB81_0604),
        (source + 11, 0, 0xDB81_0605),
        (source + 13, 101, 0xDB81_0606),
        (consumer + 18, 0x80, 0xDB81_0209),
        (consumer + 38, 0, 0xDB81_0212),
    ];
    for (octet, value, status) in cases {
        let mut blocks = good.clone();
        blocks[octet] = value;
        assert_eq!(bench.tool.call(operation::CONNECT, &blocks).0, status, "{octet}");
    }
    assert_eq!(Tool::alone().call(operation::CONNECT, &good).0, 0xDB81_0204);
}

#[test]
fn data_and_alarms_go_over_udp_and_only_the_controllers_address_counts() {
    let (mut bench, whole) = Bench::usual("rt_class_udp = true");
    bench.world().peers.write("far.sensors", Value::Integer(6));
    let plc = bench.start(11, &over_udp(request_for(&whole, 11, &[0, 1, 2])));
    bench.scripts[plc].set_output(2, &[0, 9]);
    let counter = |bench: &Bench| bench.scripts[plc].inputs[13];
    let before = counter(&bench);
    bench.run(8);
    assert_eq!(
        (bench.scripts[plc].input(1, 2), bench.value("plc.coils")),
        (&[0, 6, 0x80][..], Some(9))
    );
    assert_eq!((counter(&bench) - before, bench.scripts[plc].inputs.len()), (8, 16));

    switch_far_plc(&mut bench, false);
    assert_eq!(bench.scripts[plc].take_alarms(), [(1, 1), (1, 2)]);
    assert_eq!(plc_status(bench.world()).losses, 0);

    // Another host behind the same router.
    bench.scripts[plc].is_silent = true;
    for _ in 0..40 {
        let mut frame = bench.scripts[plc].output_frame();
        frame[33] += 1;
        mend_checksum(&mut frame[18..38], 10);
        bench.world().inject("plc", Side::Peers, &frame);
        bench.run(1);
    }
    assert!(last_error(bench.world()).contains("(192.168.0.11): no output frame came"));
    assert!(drops(bench.world(), DropReason::WrongSource) >= 24);
}
