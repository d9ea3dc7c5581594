//! Requests and diagnoses from each protocol to each other one.

use cyclegate::Value;
use cyclegate::unstable::dictionary::AbortCode;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::{Address, Cause, FaultClass, Operation, Outcome, Request};
use cyclegate::unstable::sim::World;

use crate::rig::*;

const NETWORKS: &str = r#"version = 1
[networks.plc]
protocol = "profinet"
role = "device"
interface = "eth1"
station_name = "gate"
min_cycle = "8ms"
[networks.io]
protocol = "powerlink"
role = "managing-node"
interface = "eth2"
nodes.n.id = 1
[networks.line]
protocol = "type22"
role = "root-device"
interface = "eth3"
nodes.n.id = 1
"#;

/// Each network, with a parameter of its peer.
const HOMES: [(&str, &str); 3] =
    [("plc", "plc.7"), ("io", "io.n.3000/1"), ("line", "line.n.3000/1")];

fn directions() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    let all = HOMES.into_iter().flat_map(|(from, _)| HOMES.map(|(to, home)| (from, to, home)));
    all.filter(|(from, to, _)| from != to)
}

/// Only `from` has a request, so only it shares anything with `home`.
fn plant(from: &str, home: &str) -> World {
    let listed = |name, writable| {
        format!(
            "[[requests]]\nfrom = \"{from}.{name}\"\nto = \"{home}\"\ntype = \"i32\"\nwritable = {writable}\n"
        )
    };
    running(&[NETWORKS, &listed("open", true), &listed("closed", false)].concat())
}

fn ask(world: &mut World, network: &str, address: Address, operation: Operation) -> Outcome {
    let answer = world.peers.request(network, Request { address, operation });
    world.run_for(ms(500));
    answer.try_recv().expect("an answer has come")
}

#[test]
fn values_and_errors_cross_in_the_askers_own_terms() {
    for (from, to, home) in directions() {
        let (world, case) = (&mut plant(from, home), format!("{from} to {to}"));
        let [open, closed] = [0, 1].map(|at| world.gateway.config.parameters[at].clone());
        let value = Value::Integer(-0x0102_0304);
        let write = open.request(0, Some(&value)).unwrap().operation;
        assert_eq!(ask(world, from, open.from.address, write.clone()), Ok(vec![]), "{case}");
        let read = ask(world, from, closed.from.address, Operation::Read).unwrap();
        assert_eq!(closed.value(read), value, "{case}");
        // As the peer that holds it has it, in its own byte order.
        let held = world
            .gateway
            .request(to, Request { address: open.to.address, operation: Operation::Read });
        world.run_for(ms(500));
        let expected = if to == "plc" { i32::to_be_bytes } else { i32::to_le_bytes }(-0x0102_0304);
        assert_eq!(held.try_recv(), Ok(Ok(expected.into())), "{case}");

        let unlisted = Address { index: open.from.address.index + 9, ..open.from.address };
        let mut refusal = |address, operation| ask(world, from, address, operation).unwrap_err();
        assert_eq!(refusal(unlisted, Operation::Read).cause, Cause::NoObject, "{case}");
        assert_eq!(
            refusal(open.from.address, Operation::Write(vec![1])).cause,
            Cause::WrongLength,
            "{case}"
        );
        let denied = refusal(closed.from.address, write);
        let code = if from == "plc" { AbortCode::UNSUPPORTED_ACCESS } else { AbortCode::READ_ONLY };
        assert_eq!(AbortCode::from(denied), code, "{case}");
    }
}

/// Whether the peer on that network can tell that there is a fault of that class.
fn knows_of(world: &mut World, network: &str, class: FaultClass) -> bool {
    world.run_for(ms(1500));
    if network != "io" {
        return world.peers.diagnoses(network).iter().any(|it| it.fault.class() == class);
    }
    // A managing node cannot signal errors, so its nodes read its error register.
    let bit = if class == FaultClass::Temperature { 0x08 } else { 0x10 };
    read(world, network, "1001/0").unwrap()[0] & bit != 0
}

#[test]
fn a_lost_peer_and_a_devices_error_show_elsewhere_while_they_last() {
    for (told, faulty, home) in directions() {
        let world = &mut plant(told, home);
        let (peer, code) = (0, 0x4210);
        let faults = [
            (
                Disturbance::PowerOff { peer },
                Disturbance::PowerOn { peer },
                FaultClass::Communication,
            ),
            (
                Disturbance::RaiseError { peer, code },
                Disturbance::ClearError { peer, code },
                FaultClass::Temperature,
            ),
        ];
        // A PLC has no errors of its own to report.
        for (begin, end, class) in faults.into_iter().take(if faulty == "plc" { 1 } else { 2 }) {
            world.peers.disturb(faulty, begin);
            assert!(knows_of(world, told, class), "{told} of {faulty}: {class:?}");
            world.peers.disturb(faulty, end);
            world.run_until_ready();
            assert!(!knows_of(world, told, class), "{told} of {faulty}: {class:?}");
        }
    }
}
