//! The managing node's own IdentResponse and StatusResponse.

use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::{Address, Operation, Request};
use cyclegate::unstable::sim::{Fate, Side, World};

use crate::rig::*;

/// Node `a` takes its outputs from another network.
fn two_networks() -> World {
    watching(running(&network(&format!(
        "cycle = '1ms'\nasync_mtu = 400\nbroadcast = [{{ name = 'table', type = 'bytes[50]' }}]
         [networks.io.nodes.a]\nid = 1\n{OCTETS}
         [networks.field]\nprotocol = 'powerlink'\nrole = 'managing-node'\ninterface = 'eth3'
         [networks.field.nodes.b]\nid = 1\n{OCTETS}
         [[routes]]\nfrom = 'field.b.6000/1'\nto = 'io.a.6200/1'"
    ))))
}

/// Has the node ask for a response, and gives the one frame that answers.
fn ask(world: &mut World, service: u8) -> Vec<u8> {
    world.take_capture("io");
    let address = Address { peer: 0, index: 0, sub_index: 1 };
    world.peers.request("io", Request { address, operation: Operation::Write(vec![service]) });
    world.run_for(ms(20));
    let answers = world.capture("io").windows(2);
    let answers: Vec<_> =
        answers.filter(|it| it[1].kind() == ASND && it[1].source() == 240).collect();
    let [[soa, answer]] = answers[..] else { panic!("{answers:?}") };
    assert_eq!((soa.kind(), &soa.bytes[20..22]), (SOA, &[service, 240][..]));
    assert_eq!(answer.bytes[15..21], [255, 240, service, 0, 0, OPERATIONAL]);
    assert!(world.gateway.is_ready());
    answer.bytes.clone()
}

#[test]
fn the_managing_node_invites_itself_and_tells_who_it_is() {
    let mut world = two_networks();
    let ident = ask(&mut world, IDENT);
    assert_eq!((ident.len(), ident[22]), (176, 0x20));
    // The features, the MTU, no PReq, and the size of its PRes.
    assert_eq!(ident[24..34], [0x37, 0xC2, 0x04, 0, 0x90, 0x01, 0, 0, 50, 0]);
    assert_eq!(ident[84..96], [240, 100, 168, 192, 0, 255, 255, 255, 254, 100, 168, 192]);
    assert_eq!(&ident[96..108], b"f0-00000000\0");

    world.set_filter("io", |frame| {
        if frame.is_asnd(3) {
            frame.bytes[19] = 0;
        }
        Fate::Arrive
    });
    assert_eq!(ask(&mut world, IDENT), ident, "target 0 is the managing node too");
}

#[test]
fn its_status_lists_the_faults_of_other_networks_while_they_last() {
    let mut world = two_networks();
    let healthy = ask(&mut world, STATUS);
    assert_eq!(healthy[21..], [0; 51]);

    world.peers.disturb("field", Disturbance::RaiseError { peer: 0, code: 0x4210 });
    world.run_for(ms(200));
    let status = ask(&mut world, STATUS);
    assert_eq!((status[24], &status[32..36]), (0x09, &[0x01, 0x90, 0x10, 0x42][..]));
    assert_eq!(status[52..], [0; 40]);

    world.peers.disturb("field", Disturbance::ClearError { peer: 0, code: 0x4210 });
    world.run_for(ms(200));
    assert_eq!(ask(&mut world, STATUS), healthy);
}

#[test]
fn the_gateway_as_a_node_gets_both_and_no_refusal() {
    let tables = request("plc.c", "plc.controller.command", "u8");
    let mut world = pair(&network("nodes.a = { id = 1 }"), &controlled_node(1, &tables));
    world.run_until_ready();
    for service in [IDENT, STATUS] {
        write(&mut world, Side::Peers, "plc.controller.command", &[service]).unwrap();
        world.run_for(ms(100));
        assert_eq!(frames(&world, |it| it.is_asnd(service) && it.source() == 240).len(), 1);
    }
    assert_eq!(world.peers.status("plc").peers[0].last_error, None);
}
