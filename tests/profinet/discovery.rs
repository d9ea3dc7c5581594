//! DCP, the stored name and address, ARP and ping.

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::dcp::{Service, block, option};
use cyclegate::unstable::role::Station;
use cyclegate::unstable::signal::Value;
use cyclegate::unstable::sim::{LINK_DELAY, Side, World};
use serde_json::json;

use crate::rig::*;
use crate::tool::*;

const SUITE: [u8; 12] = [10, 0, 0, 5, 255, 255, 0, 0, 10, 0, 0, 1];

fn identity(tool: &Tool) -> (String, String) {
    let details = tool.world.gateway.status("plc").details;
    (details["station_name"].clone(), details["address"].clone())
}

fn identity_after_restart(tool: &mut Tool) -> (String, String) {
    tool.world.gateway.restart();
    tool.world.run_for(ms(1));
    identity(tool)
}

#[test]
fn identify_is_answered_only_if_every_filter_matches() {
    let mut tool = Tool::alone();
    let name = |name: &str| block(option::NAME, None, name.as_bytes());
    let id = |device| block(option::DEVICE_ID, None, &[0xFF, 0xFE, 0, device]);
    let cases = [
        (block(option::ALL, None, &[]), true),
        (name("gw-plc"), true),
        (name("GW-PLC"), true),
        ([name("gw-plc"), id(1)].concat(), true),
        ([name("gw-plc"), id(2)].concat(), false),
        (name("gw-pl"), false),
        (name(""), false),
        (block(0x0206, None, b"port-001.switch"), false),
    ];
    for (filters, answered) in cases {
        assert_eq!(tool.dcp(Service::Identify, &filters).is_some(), answered, "{filters:?}");
    }
    assert_eq!(tool.set(option::NAME, 0, b""), 0);
    assert!(tool.dcp(Service::Identify, &name("")).is_some());
}

#[test]
fn identify_waits_for_the_macs_share_of_the_response_delay() {
    // The MAC address ends in 0x0101, which is 257.
    for (factor, delay) in [(0, 0), (1, 0), (100, 570), (257, 0), (6400, 2570)] {
        let mut tool = Tool::alone();
        let request = tool.dcp_frame(Service::Identify, factor, &block(option::ALL, None, &[]));
        let arrival = tool.world.now() + LINK_DELAY;
        tool.exchange(&request);
        tool.world.run_for(ms(3000));
        let responses = tool
            .world
            .capture("plc")
            .iter()
            .filter(|frame| frame.from == Side::Gateway && pdu(frame).is_some());
        assert_eq!(responses.map(|frame| frame.time - arrival).collect::<Vec<_>>(), [ms(delay)]);
    }
}

#[test]
fn delayed_responses_are_bounded() {
    let mut tool = Tool::alone();
    let request = tool.dcp_frame(Service::Identify, 6400, &block(option::ALL, None, &[]));
    (0..100).for_each(|_| assert!(tool.exchange(&request).is_empty()));
    assert_eq!(drops(&mut tool.world, DropReason::QueueFull), 100 - 32);
}

#[test]
fn get_answers_each_option_or_says_why_not() {
    let blocks = Tool::alone().dcp(Service::Get, &[2, 2, 1, 2, 2, 9, 4, 12]).unwrap();
    let expected = [
        (0x0202, b"\0\0gw-plc".to_vec()),
        (0x0102, vec![0, 1, 192, 168, 0, 2, 255, 255, 255, 0, 0, 0, 0, 0]),
        (0x0504, vec![2, 9, 2]),
        (0x0504, vec![4, 12, 1]),
    ];
    assert_eq!(blocks, expected);
}

#[test]
fn permanent_values_survive_a_restart_and_temporary_ones_erase_them() {
    let mut tool = Tool::alone();
    assert_eq!((tool.set(option::NAME, 1, b"press-1"), tool.set(option::IP, 1, &SUITE)), (0, 0));
    let ip = json!({ "address": "10.0.0.5", "netmask": "255.255.0.0", "gateway": "10.0.0.1" });
    assert_eq!(
        *tool.world.gateway.stored("plc"),
        Some(json!({ "station_name": "press-1", "ip": ip }))
    );
    assert_eq!(identity_after_restart(&mut tool), ("press-1".into(), "10.0.0.5/16".into()));

    assert_eq!((tool.set(option::NAME, 0, b"press-2"), tool.set(option::IP, 0, &[0; 12])), (0, 0));
    assert_eq!(identity(&tool), ("press-2".into(), "none".into()));
    assert_eq!(tool.world.gateway.value("plc.state"), Value::Integer(1));
    assert_eq!(identity_after_restart(&mut tool), ("gw-plc".into(), "192.168.0.2/24".into()));
}

#[test]
fn a_plc_that_assigns_the_address_at_each_start_writes_nothing_to_disk() {
    assert_eq!(*running(&usual()).gateway.stored("plc"), None);
}

#[test]
fn a_reset_erases_name_and_address_for_good() {
    for (reset, qualifier) in [(option::FACTORY_RESET, 0), (option::RESET_TO_FACTORY, 2 << 1)] {
        let mut tool = Tool::alone();
        assert_eq!(tool.set(reset, qualifier, &[]), 0);
        assert_eq!(identity_after_restart(&mut tool), (String::new(), "none".into()));
        assert_eq!(tool.world.gateway.status("plc").state, "no_name");
    }
}

#[test]
fn wrong_values_are_refused_and_change_nothing() {
    let mut tool = Tool::alone();
    let before = identity(&tool);
    assert_eq!(tool.set(option::NAME, 1, b"Press_1"), 3);
    assert_eq!(tool.set(option::IP, 1, &[10, 0, 0, 255, 255, 255, 255, 0, 0, 0, 0, 0]), 3);
    assert_eq!(tool.set(option::IP, 1, &SUITE[..11]), 3);
    assert_eq!(tool.set(option::DEVICE_ID, 1, &[0; 4]), 2);
    assert_eq!(tool.set(option::RESET_TO_FACTORY, 9 << 1, &[]), 2);
    let cut_short = [block(option::NAME, Some(1), b"ok"), vec![1, 2, 0, 14]].concat();
    assert_eq!(tool.dcp(Service::Set, &cut_short), None);
    assert_eq!((identity(&tool), tool.world.gateway.stored("plc").clone()), (before, None));
}

#[test]
fn a_connected_device_is_neither_renamed_nor_readdressed() {
    let mut tool = Tool::joining(running(&config(ADDRESS_KEY, "u16")));
    assert_eq!(tool.set(option::NAME, 1, b"other"), 6);
    assert_eq!(tool.set(option::IP, 0, &SUITE), 6);
    assert_eq!(tool.set(option::FACTORY_RESET, 0, &[]), 6);
    assert_eq!(tool.set(option::NAME, 0, b"gw-plc"), 0);
    tool.world.run_for(ms(500));
    assert!(tool.world.gateway.is_ready() && plc_status(&tool.world).losses == 0);
}

#[test]
fn get_and_set_belong_to_one_client_for_three_seconds() {
    let mut tool = Tool::joining(running(&usual()));
    assert_eq!(tool.dcp(Service::Get, &[2, 2]), None);
    tool.world.run_for(ms(3000));
    assert!(tool.dcp(Service::Get, &[2, 2]).is_some());
}

#[test]
fn a_signal_shows_in_the_status_for_three_seconds() {
    let mut tool = Tool::alone();
    assert_eq!(tool.set(option::SIGNAL, 0, &[1, 0]), 0);
    let is_over = |world: &World| !world.gateway.status("plc").details.contains_key("signal");
    assert_eq!(tool.world.run_until(ms(4000), is_over), Some(ms(3000) - LINK_DELAY));
}

#[test]
fn arp_and_ping_are_answered_only_with_an_address() {
    let [arp, ping] = Tool::alone().arp_and_ping();
    assert_eq!(
        (&arp[0].bytes[20..22], &arp[0].bytes[28..32]),
        (&[0, 2][..], &DEVICE_IP.octets()[..])
    );
    assert_eq!((ping[0].bytes[34], &ping[0].bytes[42..46]), (0, &b"ping"[..]));
    assert!(Tool::joining(World::without_peers(&usual())).arp_and_ping().iter().all(Vec::is_empty));
}

#[test]
fn a_stored_state_that_makes_no_sense_is_refused() {
    let config = World::config(&usual());
    let loopback = json!({ "address": "127.0.0.1", "netmask": "255.0.0.0", "gateway": "0.0.0.0" });
    for stored in [json!(7), json!({ "station_name": "No Name" }), json!({ "ip": loopback })] {
        let station = Station { mac: TOOL_MAC, stored: Some(stored), wall_clock: ms(0), seed: 0 };
        assert!(config.networks[0].model.start(&station).is_err());
    }
}
