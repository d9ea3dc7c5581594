//! Every type, its quality and each `on_fault`, from each kind of network to each.

use std::fmt::Write;

use cyclegate::Value;
use cyclegate::unstable::signal::DataType;
use cyclegate::unstable::sim::World;

use crate::rig::{ms, power};

#[derive(Clone, Copy, Debug)]
struct Kind {
    protocol: &'static str,
    role: &'static str,
    keys: &'static str,
    /// Otherwise the gateway is the device, and routes create its signals.
    has_node: bool,
}

const KINDS: [Kind; 6] = [
    Kind { protocol: "profinet", role: "device", keys: "station_name = \"gate\"", has_node: false },
    Kind { protocol: "powerlink", role: "managing-node", keys: "", has_node: true },
    Kind { protocol: "type22", role: "root-device", keys: "", has_node: true },
    Kind { protocol: "type22", role: "ordinary-device", keys: "", has_node: false },
    Kind { protocol: "type22", role: "rtfn-controller", keys: "", has_node: true },
    Kind {
        protocol: "type22",
        role: "rtfn-device",
        keys: "id = 1\nip = \"10.0.0.2/24\"",
        has_node: false,
    },
];

impl Kind {
    fn network(self, name: &str, list: &str) -> String {
        let Self { protocol, role, keys, .. } = self;
        let mut text = format!(
            "[networks.{name}]\nprotocol = \"{protocol}\"\nrole = \"{role}\"\n\
             interface = \"{name}0\"\n{keys}\n"
        );
        if self.has_node {
            writeln!(text, "[networks.{name}.nodes.n]\nid = 1\n{list} = [").unwrap();
            for (n, data_type) in types().enumerate() {
                let object = format!("object = \"6000/{:X}\"", n + 1);
                writeln!(text, "{{ {object}, type = \"{data_type}\", name = \"s{n}\" }},").unwrap();
            }
            text += "]\n";
        }
        text
    }

    fn signal(self, network: &str, n: usize) -> String {
        format!("{network}.{}s{n}", if self.has_node { "n." } else { "" })
    }
}

fn types() -> impl Iterator<Item = DataType> {
    let integers =
        (1..=8).flat_map(|octets| [DataType::Unsigned(octets), DataType::Signed(octets)]);
    integers.chain([DataType::Bool, DataType::F32, DataType::F64, DataType::Bytes(3)])
}

/// Every octet differs, so that a wrong byte order would show. Sample 0 is the cleared value.
fn sample(data_type: DataType, number: u8) -> Value {
    let magnitude =
        (1..=data_type.octets() as i128).fold(0, |sum, n| sum << 8 | (n * i128::from(number)));
    match data_type {
        DataType::Bool => Value::Bool(number != 0),
        DataType::Unsigned(_) => Value::Integer(magnitude),
        DataType::Signed(_) => Value::Integer(-magnitude),
        DataType::F32 | DataType::F64 => Value::Float(f64::from(number) * 1.25),
        DataType::Bytes(_) => Value::Bytes(vec![number, 2 * number, 3 * number]),
    }
}

const FIRST: u8 = 2;
const LIVE: u8 = 3;
const SUBSTITUTE: u8 = 7;

fn cross(from: Kind, to: Kind, on_fault: &str, on_fault_sample: u8) {
    let case =
        format!("{} {} to {} {}, {on_fault}", from.protocol, from.role, to.protocol, to.role);
    let mut toml =
        format!("version = 1\n{}{}", from.network("a", "inputs"), to.network("b", "outputs"));
    for (n, data_type) in types().enumerate() {
        let on_fault = match on_fault {
            "substitute" => sample(data_type, SUBSTITUTE).to_string(),
            word => format!("\"{word}\""),
        };
        let (source, destination) = (from.signal("a", n), to.signal("b", n));
        writeln!(
            toml,
            "[[routes]]\nfrom = \"{source}\"\nto = \"{destination}\"\non_fault = {on_fault}"
        )
        .unwrap();
        if !from.has_node && !to.has_node {
            writeln!(toml, "type = \"{data_type}\"").unwrap();
        }
    }
    let mut world = World::new(&toml);
    let signals: Vec<_> = types().enumerate().map(|(n, it)| (to.signal("b", n), it)).collect();
    let expect = |world: &mut World, number: u8, good: bool| {
        // A POWERLINK node keeps its last outputs when they are marked bad, and says nothing of it.
        let is_good = |world: &World, signal: &str| match to.protocol {
            "powerlink" if !good => world.gateway.is_good(signal),
            _ => world.peers.is_good(signal),
        };
        let first = &signals[0].0;
        let has_quality =
            |world: &World| [world.gateway.is_good(first), is_good(world, first)] == [good; 2];
        world
            .run_until(ms(30_000), has_quality)
            .unwrap_or_else(|| panic!("{case}: good is not {good}"));
        world.run_for(ms(60));
        // A PLC does not take data that is marked bad, so there it shows only where it is sent.
        let holder = if good || to.protocol != "profinet" { &world.peers } else { &world.gateway };
        for (signal, data_type) in &signals {
            let seen = (holder.value(signal), is_good(world, signal));
            assert_eq!(seen, (sample(*data_type, number), good), "{case}: {data_type}");
        }
    };

    let send = |world: &mut World, number| {
        for (n, data_type) in types().enumerate() {
            world.peers.write(&from.signal("a", n), sample(data_type, number));
        }
    };
    send(&mut world, FIRST);
    world.run_until_ready();
    expect(&mut world, FIRST, true);
    send(&mut world, LIVE);
    expect(&mut world, LIVE, true);
    power(&mut world, "a", false);
    expect(&mut world, on_fault_sample, false);
    power(&mut world, "a", true);
    expect(&mut world, LIVE, true);
}

#[test]
fn values_quality_and_fault_values_cross_in_every_direction() {
    for from in KINDS {
        for to in KINDS {
            for (on_fault, sample) in [("clear", 0), ("hold", LIVE), ("substitute", SUBSTITUTE)] {
                cross(from, to, on_fault, sample);
            }
        }
    }
}

#[test]
fn a_failed_source_spoils_only_its_own_object_of_a_pdo() {
    let route = |node| {
        format!("[[routes]]\nfrom = \"net.{node}.get\"\nto = \"up.{node}\"\non_fault = \"hold\"\n")
    };
    let upper = crate::rig::network("up", "ordinary-device", "");
    let mut world = crate::rig::running(&(crate::rig::line() + &upper + &route("a") + &route("c")));
    power(&mut world, "net-c", false);
    world.run_for(ms(40));
    assert!(world.peers.is_good("up.a") && !world.peers.is_good("up.c"));
}
