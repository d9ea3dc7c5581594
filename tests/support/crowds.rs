//! Networks `io` with many peers. Each peer has four octets each way, which the gateway routes to
//! the next peer.
#![allow(dead_code, reason = "each program includes this file and uses a part of it")]

pub struct Crowd {
    pub toml: String,
    /// By peer, the names of its output and of its input.
    pub signals: Vec<[String; 2]>,
}

/// The first peer's output has no route.
fn chain(network: &str, count: usize, peer: impl Fn(usize) -> (String, [String; 2])) -> Crowd {
    let (peers, signals): (String, Vec<_>) = (1..=count).map(peer).unzip();
    let route = |pair: &[[String; 2]]| {
        format!("[[routes]]\nfrom = '{}'\nto = '{}'\n", pair[0][1], pair[1][0])
    };
    let routes: String = signals.windows(2).map(route).collect();
    let toml =
        format!("version = 1\n[networks.io]\ninterface = 'eth2'\n{network}\n{peers}{routes}");
    Crowd { toml, signals }
}

pub fn devices(count: usize, cycle: &str) -> Crowd {
    let network = format!(
        "protocol = 'profinet'\nrole = 'controller'\naddress = '10.0.9.1/16'\ncycle = '{cycle}'"
    );
    chain(&network, count, |n| {
        let keys = format!(
            "[networks.io.devices.d{n}]\naddress = '10.0.{}.{}'\nvendor_id = 1\ndevice_id = 2\n\
             slots.1 = {{ module = 3, inputs = [{{ type = 'u32' }}], outputs = [{{ type = 'u32' }}], \
             records = {{ 1 = [4] }} }}\n",
            n / 256,
            n % 256
        );
        (keys, ["output_0", "input_0"].map(|name| format!("io.d{n}.1.{name}")))
    })
}

pub fn nodes(count: usize, cycle: &str) -> Crowd {
    let network = format!("protocol = 'powerlink'\nrole = 'managing-node'\ncycle = '{cycle}'");
    chain(&network, count, |n| {
        let keys = format!(
            "[networks.io.nodes.n{n}]\nid = {n}\ninputs = [{{ object = '6000/1', type = 'u32' }}]\n\
             outputs = [{{ object = '6200/1', type = 'u32' }}]\n"
        );
        (keys, ["6200/1", "6000/1"].map(|name| format!("io.n{n}.{name}")))
    })
}
