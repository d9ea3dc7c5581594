//! A random gateway: networks in any role, with pairs of signals routed between them.

use crate::dice::Dice;

#[derive(Clone, Copy)]
pub struct Kind {
    pub protocol: &'static str,
    role: &'static str,
    keys: &'static str,
    /// The table of its one peer. Without one the gateway is the device, and routes make signals.
    peer: &'static str,
    /// What the peer's signals start with, after the network's name.
    prefix: &'static str,
    /// Gives the key that says where a signal lies.
    address: fn(usize) -> String,
}

const DEVICE: Kind =
    Kind { protocol: "", role: "", keys: "", peer: "", prefix: "", address: |_| String::new() };
const MANAGER: Kind = Kind {
    keys: "cycle = '4ms'",
    peer: "nodes.n]\nid = 1",
    prefix: "n.",
    address: |n| format!("object = '6000/{}',", n + 1),
    ..DEVICE
};

const KINDS: &[Kind] = &[
    Kind {
        protocol: "profinet",
        role: "device",
        keys: "station_name = 'gate'\nmin_cycle = '4ms'",
        ..DEVICE
    },
    Kind {
        protocol: "profinet",
        role: "controller",
        keys: "address = '10.0.0.1/24'",
        peer: "devices.n]\naddress = '10.0.0.2'\nvendor_id = 1\ndevice_id = 2\n\
               [networks.NAME.devices.n.slots.1]\nmodule = 3",
        prefix: "n.1.",
        ..DEVICE
    },
    Kind { protocol: "powerlink", role: "managing-node", ..MANAGER },
    Kind { protocol: "powerlink", role: "controlled-node", keys: "id = 1", ..DEVICE },
    Kind { protocol: "type22", role: "root-device", ..MANAGER },
    Kind { protocol: "type22", role: "ordinary-device", ..DEVICE },
    Kind { protocol: "type22", role: "rtfn-controller", ..MANAGER },
    Kind { protocol: "type22", role: "rtfn-device", keys: "id = 1", ..DEVICE },
    Kind {
        protocol: "type9",
        role: "client",
        keys: "link = 'hse'\nip = '10.0.0.1/24'\ncycle = '20ms'\ntimeout = '100ms'",
        peer: "instruments.n]\nip = '10.0.0.2'",
        prefix: "n.",
        address: |n| format!("index = {}, status = true,", 500 + n),
    },
];

#[derive(Clone)]
pub struct Network {
    pub name: String,
    pub kind: Kind,
}

impl Network {
    pub fn signals(&self) -> [String; 2] {
        [0, 1].map(|n| format!("{}.{}s{n}", self.name, self.kind.prefix))
    }

    /// A simulated peer would loop its outputs back, so each has signals of one direction only.
    fn toml(&self, direction: &str) -> String {
        let Self { name, kind: Kind { protocol, role, keys, peer, address, .. } } = self;
        let head = format!(
            "[networks.{name}]\nprotocol = '{protocol}'\nrole = '{role}'\ninterface = '{name}0'\n{keys}\n"
        );
        if peer.is_empty() {
            return head;
        }
        let signals = [0, 1].map(|n| format!("{{ {} type = 'u32', name = 's{n}' }}", address(n)));
        let peer = peer.replace("NAME", name);
        format!("{head}[networks.{name}.{peer}\n{direction} = [{}]\n", signals.join(", "))
    }
}

pub const SUBSTITUTE: u32 = 77;
pub const ON_FAULTS: [&str; 3] = ["'clear'", "'hold'", "77"];

/// A destination, whose two signals come from those of one source.
#[derive(Clone)]
pub struct Sink {
    pub network: Network,
    pub source: usize,
    pub on_fault: &'static str,
}

pub struct Layout {
    pub sources: Vec<Network>,
    pub sinks: Vec<Sink>,
}

impl Layout {
    pub fn random(dice: &mut Dice) -> Self {
        let network = |name, dice: &mut Dice| Network { name, kind: *dice.pick(KINDS) };
        let sources: Vec<_> =
            (0..=dice.below(2)).map(|n| network(format!("from{n}"), dice)).collect();
        let sinks = (0..sources.len() + dice.below(2) as usize).map(|n| Sink {
            network: network(format!("to{n}"), dice),
            source: n % sources.len(),
            on_fault: ON_FAULTS[dice.below(3) as usize],
        });
        Self { sinks: sinks.collect(), sources }
    }

    pub fn networks(&self) -> Vec<Network> {
        self.sources.iter().chain(self.sinks.iter().map(|sink| &sink.network)).cloned().collect()
    }

    pub fn toml(&self) -> String {
        let mut text = String::from("version = 1\n");
        text.extend(self.sources.iter().map(|source| source.toml("inputs")));
        text.extend(self.sinks.iter().map(|sink| sink.network.toml("outputs")));
        for Sink { network, source, on_fault } in &self.sinks {
            for (from, to) in self.sources[*source].signals().iter().zip(network.signals()) {
                text += &format!(
                    "[[routes]]\nfrom = '{from}'\nto = '{to}'\ntype = 'u32'\non_fault = {on_fault}\n"
                );
            }
        }
        text
    }
}
