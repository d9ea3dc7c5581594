//! Configurations that tests and benchmarks share.
#![allow(dead_code, reason = "each program includes this file and uses a part of it")]

use std::fmt::Write;

pub const EXAMPLE: &str = include_str!("../../examples/profinet-to-powerlink.toml");

/// Networks `plc` and `io` at 1 ms, with no nodes yet. `io_settings` are further keys of `io`.
pub fn networks(io_settings: &str) -> String {
    format!(
        r#"version = 1
[networks.plc]
protocol = "profinet"
role = "device"
interface = "eth1"
station_name = "cyclegate"
[networks.io]
protocol = "powerlink"
role = "managing-node"
interface = "eth2"
cycle = "1ms"
{io_settings}
"#
    )
}

/// Node `node{id}` with one object of each type in each direction. They are routed from
/// `plc.out{id}_{n}` and to `plc.in{id}_{n}`.
pub fn node(id: u8, types: &[&str]) -> String {
    let mut text = format!("[networks.io.nodes.node{id}]\nid = {id}\n");
    for (key, index) in [("inputs", 6000), ("outputs", 6200)] {
        let object = |(n, name)| {
            format!(r#"{{ object = "{index}/{:X}", type = "{name}", name = "{key}{n}" }}"#, n + 1)
        };
        let objects: Vec<String> = types.iter().enumerate().map(object).collect();
        writeln!(text, "{key} = [{}]", objects.join(", ")).unwrap();
    }
    for n in 0..types.len() {
        text += &route(&format!("plc.out{id}_{n}"), &format!("io.node{id}.outputs{n}"), "");
        text += &route(&format!("io.node{id}.inputs{n}"), &format!("plc.in{id}_{n}"), "");
    }
    text
}

pub fn route(from: &str, to: &str, more: &str) -> String {
    format!("[[routes]]\nfrom = \"{from}\"\nto = \"{to}\"\n{more}\n")
}

/// Fills both PROFINET frames to 1,440 octets: 179 byte-swapped words of 64 bits, three single
/// octets, and five octets of provider and consumer status.
pub fn full_frames(io_settings: &str) -> String {
    networks(io_settings) + &node(1, &[["u64"; 179].as_slice(), &["u8"; 3]].concat())
}

/// Twenty nodes with `bits` signals each way. With 250 there are 10,000 routes, and as many
/// signals on each network.
pub fn twenty_nodes(bits: usize) -> String {
    let slow = networks("response_timeout = \"4ms\"").replace("\"1ms\"", "\"100ms\"");
    (1..=20).fold(slow, |text, id| text + &node(id, &vec!["bool"; bits]))
}
