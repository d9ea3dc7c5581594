use cyclegate::unstable::net::ip::{IpSettings, IpStack};
use cyclegate::unstable::profinet::scan::Scan;
use cyclegate::unstable::profinet::wire::dcp::{Pdu, Service, block, option};
use cyclegate::unstable::sim::Oscillator;

use super::*;

/// A gateway that is a device, with an octet in and a word out.
fn device(name: &str, address: &str) -> Config {
    let address =
        if address.is_empty() { String::new() } else { format!("address = \"{address}\"") };
    World::config(&format!(
        r#"version = 1
        [networks.plc]
        protocol = "profinet"
        role = "device"
        interface = "eth2"
        station_name = "{name}"
        {address}
        [networks.other]
        protocol = "type22"
        role = "rtfn-device"
        interface = "unused"
        id = 1
        [[routes]]
        from = "other.level"
        to = "plc.level"
        type = "u8"
        [[routes]]
        from = "plc.speed"
        to = "other.speed"
        type = "u16""#
    ))
}

fn plant(gateway: Option<Config>, devices: &[(&str, &str)]) -> World {
    let nobody = || peers_of(&device("a", ""), |_| false);
    let mut world = World::with_peers(gateway.unwrap_or_else(nobody), nobody());
    for (name, address) in devices {
        world.add_station(device(name, address), Oscillator::default());
    }
    world
}

#[test]
fn devices_are_read_and_left_as_they_were() {
    let devices = [("press.line-2", "192.168.7.1/24"), ("saw", "192.168.7.20/24")];
    let world = &mut plant(None, &devices);
    let outcome = scan(world, LINK, Scan::new(OPTIONS, world.now()));
    assert_eq!(outcome.column(0), ["press.line-2", "saw"]);
    assert_eq!(outcome.column(2), ["192.168.7.1/24", "192.168.7.20/24"]);
    for (_, frame) in &outcome.sent {
        let is_harmless = match frame[12..16] {
            [0x88, 0x92, 0xFE, 0xFE] | [0x08, 0x06, ..] => true,
            // An implicit read.
            [0x08, 0x00, ..] => frame[42 + 68..][..2] == [0, 5],
            _ => false,
        };
        assert!(is_harmless, "{frame:02X?}");
    }
    outcome.assert_drafts("address = \"192.168.7.250/24\"");
    outcome.assert_drafts("[networks.io.devices.press-line-2]\nstation_name = \"press.line-2\"\naddress = \"192.168.7.1\"\n");

    let world = &mut plant(Some(World::config(outcome.draft())), &devices);
    world.run_for(Duration::from_secs(3));
    assert!(world.gateway.status("io").peers.iter().all(|device| device.connected));
}

#[test]
fn each_subnet_is_visited_from_an_address_that_nobody_has() {
    let world = &mut plant(None, &[("a", "192.168.7.2/24"), ("b", "10.0.0.2/8"), ("c", "")]);
    let mut printer = IpStack::new(MacAddress([2, 7, 7, 7, 7, 7]), 9);
    printer.configure(IpSettings::new([192, 168, 7, 250].into(), 24, None).ok(), &mut |_| {});
    let outcome = scan_while(world, LINK, Scan::new(OPTIONS, world.now()), |world| {
        for frame in
            world.capture(LINK).iter().filter(|it| it.from == SCANNER).cloned().collect::<Vec<_>>()
        {
            // It defends its address by announcing it.
            if frame.bytes[12..14] == [8, 6] && frame.bytes[38..42] == [192, 168, 7, 250] {
                assert_eq!(frame.bytes[28..32], [0; 4], "the printer's address was taken");
                printer.configure(None, &mut |_| {});
                let own = IpSettings::new([192, 168, 7, 250].into(), 24, None).ok();
                printer.configure(own, &mut |it| world.inject(LINK, Side::Peers, it));
            }
        }
    });
    outcome.assert_drafts("address = \"192.168.7.249/24\"");
    outcome.assert_drafts(
        "devices.b]\naddress = \"192.168.7.1\"    # the gateway will give it this one",
    );
    let draft = outcome.draft();
    assert_eq!((draft.matches("slots.2.module").count(), draft.matches("a guess").count()), (2, 1));
}

#[test]
fn names_from_the_wire_stay_text_and_unusable_ones_are_left_out() {
    let world = &mut plant(None, &[("twin", "10.0.0.1/24"), ("twin", "10.0.0.2/24")]);
    let answer = |mac, name: &[u8]| {
        let kind = block(option::VENDOR, Some(0), b"\x1b[2J\n[runtime]\xff");
        let data = [block(option::NAME, Some(0), name), kind].concat();
        let (service, xid) = (Service::Identify, OPTIONS.seed as u32);
        let pdu = Pdu { service, is_response: true, xid, delay_factor: 0, data: &data };
        pdu.to_frame(MAC, MacAddress([2, 0, 0, 0, 9, mac]), None)
    };
    let outcome = scan_while(world, LINK, Scan::new(OPTIONS, world.now()), |world| {
        if world.now().as_nanos() == 5_000_000 {
            world.inject(LINK, Side::Peers, &answer(1, b"x\"]\nrole = \"relay"));
            world.inject(LINK, Side::Peers, &answer(2, b""));
        }
    });
    assert_eq!(outcome.column(0), ["(no name)", "twin", "twin", r#"x\"]\nrole = \"relay"#]);
    assert!(outcome.column(4)[0].starts_with(r"\x1b[2J\n[runtime]\xff, vendor"));
    for why in ["it has no name", "has the name twin too", "only lower-case letters"] {
        outcome.assert_notes(why);
    }
    assert_eq!(outcome.draft().matches("[networks.io.devices.").count(), 1);
}

#[test]
fn a_running_connection_goes_on_and_its_controller_is_named() {
    let devices = [("saw", "192.168.7.20/24")];
    let world = &mut plant(None, &devices);
    let draft = World::config(scan(world, LINK, Scan::new(OPTIONS, world.now())).draft());
    let world = &mut plant(Some(draft), &devices);
    world.run_for(Duration::from_secs(3));
    let outcome = scan(world, LINK, Scan::new(OPTIONS, world.now()));
    outcome.assert_drafts("slots.2.module");
    outcome.assert_notes(&format!("{} is a controller", world.gateway.mac("io")));
    assert!(world.gateway.status("io").peers.iter().all(|it| it.connected && it.losses == 0));
}

#[test]
fn garbled_frames_still_leave_a_draft() {
    for mut seed in 1..=4 {
        let world = &mut plant(None, &[("a", "192.168.7.2/24"), ("b", "192.168.7.3/24")]);
        scan_while(world, LINK, Scan::new(OPTIONS, world.now()), garble(&mut seed)).draft();
    }
}
