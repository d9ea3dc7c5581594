//! Requests and diagnoses between Type 9 and PROFINET.

use cyclegate::Value;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::{Cause, Fault, FaultClass};
use cyclegate::unstable::sim::{Side, World};

use crate::rig::*;

const FROM_PLC: (Side, &str) = (Side::Peers, "plc");
const FROM_CLIENT: (Side, &str) = (Side::Peers, NET);

fn request(from: &str, at: u16, to: &str, data_type: &str) -> String {
    format!(
        "[[requests]]\nfrom = \"{from}\"\nat = {at}\nto = \"{to}\"\ntype = \"{data_type}\"\nwritable = true\n"
    )
}

fn plant(link: Link) -> World {
    let requests =
        [("518", "u16"), ("520/3", "bool"), ("530", "bytes"), ("pv", "f32"), ("program/100", "u8")];
    let request = |(at, (to, data_type)): (u16, (&str, &str))| {
        request(&format!("plc.p{at}"), at, &format!("field.a.{to}"), data_type)
    };
    let requests: String = (1..).zip(requests).map(request).collect();
    running(
        &(client(link, QUICK, &[TRANSMITTER])
            + PLC
            + &route("field.a.pv", "plc.pv", "")
            + &requests),
    )
}

#[test]
fn a_plc_reads_and_writes_an_instruments_variables() {
    for link in LINKS {
        let world = &mut plant(link);
        assert_eq!(ask(world, FROM_PLC, (1, 0), None), Ok(518_u16.to_be_bytes().into()));
        for (record, octets) in [(1, &[1, 2][..]), (2, &[1]), (3, &[7; 90])] {
            assert_eq!(ask(world, FROM_PLC, (record, 0), Some(octets)), Ok(Vec::new()));
            assert_eq!(ask(world, FROM_PLC, (record, 0), None), Ok(octets.into()));
        }
        measure(world, "field.a.pv", Value::Float(1.5));
        assert_eq!(ask(world, FROM_PLC, (4, 0), None), Ok(1.5_f32.to_be_bytes().into()));
        assert_eq!(ask(world, FROM_PLC, (4, 0), Some(&[0; 4])), Err(Cause::AccessDenied));

        let gateway = (Side::Gateway, NET);
        assert_eq!(ask(world, gateway, (999, 0), None), Err(Cause::NoObject));
        assert_eq!(ask(world, gateway, (500, 3), None), Err(Cause::NoSubIndex));
        assert_eq!(ask(world, gateway, (518, 0), Some(&[1])), Err(Cause::WrongLength));
        assert_eq!(ask(world, gateway, (530, 0), Some(&[0; 1400])), Err(Cause::TooLarge));
        assert_eq!((figure(world, "rejects_total"), figure(world, "aborts_total")), (1.0, 0.0));

        power(world, 0, false);
        let lost = if link == Link::Udp { Cause::Timeout } else { Cause::Unreachable };
        assert_eq!(ask(world, gateway, (518, 0), None), Err(lost), "{link:?}");
        world.run_for(ms(1000));
        assert_eq!(ask(world, FROM_PLC, (1, 0), None), Err(Cause::Unreachable));
        assert_eq!(world.peers.diagnoses("plc")[0].fault.class(), FaultClass::Communication);
    }
}

#[test]
fn a_plc_stops_resumes_resets_and_starts_a_program() {
    for link in LINKS {
        let world = &mut plant(link);
        let (start, stop, resume, reset) = (1, 2, 3, 4);
        for (command, state) in [(stop, 4), (resume, 3), (stop, 4), (reset, 2), (start, 3)] {
            assert_eq!(ask(world, FROM_PLC, (5, 0), Some(&[command])), Ok(Vec::new()));
            assert_eq!(ask(world, FROM_PLC, (5, 0), Some(&[command])), Err(Cause::WrongState));
            assert_eq!(ask(world, FROM_PLC, (5, 0), None), Ok(vec![state]));
            until(world, Side::Peers, "plc.pv", None, state == 3);
        }
        assert_eq!(ask(world, FROM_PLC, (5, 0), Some(&[5])), Err(Cause::OutOfRange));
    }
}

#[test]
fn a_client_reaches_a_plcs_records_and_learns_of_its_faults() {
    for link in [Link::Udp, Link::H1] {
        let requests = request("field.recipe", 700, "plc.100", "u16")
            + &request("field.text", 701, "plc.101", "bytes");
        let routes = route("plc.level", "field.level", "type = \"f32\"");
        let world = &mut running(&(server(link, "") + PLC + &routes + &requests));
        assert_eq!(ask(world, FROM_CLIENT, (700, 0), Some(&[1, 2])), Ok(Vec::new()));
        assert_eq!(ask(world, FROM_CLIENT, (700, 0), None), Ok(vec![1, 2]));
        assert_eq!(ask(world, FROM_CLIENT, (700, 0), Some(&[1])), Err(Cause::WrongLength));
        assert_eq!(ask(world, FROM_CLIENT, (702, 0), None), Err(Cause::NoObject));

        // A response that is too long for the link becomes a Reject.
        ask(world, (Side::Gateway, "plc"), (101, 0), Some(&[7; 1400])).unwrap();
        assert_eq!(ask(world, FROM_CLIENT, (701, 0), None), Err(Cause::TooLarge));
        assert_eq!((figure(world, "rejects_total"), figure(world, "aborts_total")), (1.0, 0.0));

        world.peers.disturb("plc", Disturbance::StopProgram);
        until(world, Side::Peers, "field.level", None, false);
        world.run_for(ms(1100));
        assert_eq!(
            world.peers.diagnoses(NET)[0].fault,
            Fault::Device { code: Fault::Stopped.code() }
        );
        world.peers.disturb("plc", Disturbance::RunProgram);
        world.run_for(ms(1100));
        assert!(world.peers.diagnoses(NET).is_empty() && world.peers.is_good("field.level"));
    }
}
