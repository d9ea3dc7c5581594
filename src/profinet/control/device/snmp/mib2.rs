//! MIB-II (RFC 1213): the system, its interfaces, its address, and the agent's own counters.

use std::time::Duration;

use super::{Counts, Facts, Mib, text, truth};
use crate::net::MacAddress;
use crate::net::ip::HOP_LIMIT;
use crate::profinet::bridge::port_mac;
use crate::profinet::product;
use crate::profinet::wire::snmp::Value::{self, Address, Counter, Gauge, Integer, Ticks};
use crate::profinet::wire::traffic::Traffic;

const SYSTEM: &[u32] = &[1, 3, 6, 1, 2, 1, 1];
const INTERFACES: &[u32] = &[1, 3, 6, 1, 2, 1, 2];
const IF_ENTRY: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1];
const IP: &[u32] = &[1, 3, 6, 1, 2, 1, 4];
const IP_ADDRESS_ENTRY: &[u32] = &[1, 3, 6, 1, 2, 1, 4, 20, 1];
const SNMP: &[u32] = &[1, 3, 6, 1, 2, 1, 11];
/// The enterprise number of PROFINET (Table 352).
const PRODUCT: &[u32] = &[1, 3, 6, 1, 4, 1, 24686];
/// The station's own. Its ports follow.
pub const OWN_INTERFACE: u32 = 1;
/// Layers 2, 3, 4 and 7.
const SERVICES: i32 = 78;
const ETHERNET: i32 = 6;
const MTU: i32 = 1500;

pub fn description() -> Value {
    let [major, minor, patch] = product::software_revision();
    text(format!("{} V{major}.{minor}.{patch}, PROFINET IO device", product::NAME))
}

pub fn gather(mib: &mut Mib, facts: &Facts<'_>, uptime: Duration, counts: Counts) {
    let identity = facts.identity;
    let system = [
        description(),
        Value::Oid(PRODUCT.to_vec()),
        Ticks((uptime.as_millis() / 10) as u32),
        text(""),
        text(&identity.name),
        text(identity.stored.im.location()),
        Integer(SERVICES),
    ];
    mib.row(SYSTEM, &[0], (1..).zip(system));

    mib.row(INTERFACES, &[0], [(1, Integer(1 + facts.links.len() as i32))]);
    let has_link = facts.bridge.ports().any(|port| port.is_up);
    interface(mib, OWN_INTERFACE, "interface", facts.mac, (has_link, None));
    for (number, port) in facts.bridge.ports().enumerate() {
        let (index, mac) = (OWN_INTERFACE + 1 + number as u32, port_mac(facts.mac, number));
        interface(mib, index, &port.name, mac, (port.is_up, facts.links[number].megabits));
        let counters = |Traffic { octets, frames: [unicast, other] }| [octets, unicast, other];
        mib.row(IF_ENTRY, &[index], (10..).zip(counters(port.received).map(Counter)));
        mib.row(IF_ENTRY, &[index], (16..).zip(counters(port.sent).map(Counter)));
    }

    mib.row(IP, &[0], [(1, truth(false)), (2, Integer(HOP_LIMIT.into()))]);
    if let Some(ip) = identity.ip {
        let (own, broadcast_bit) = (Integer(OWN_INTERFACE as i32), Integer(1));
        let columns = [Address(ip.address()), own, Address(ip.netmask()), broadcast_bit];
        mib.row(IP_ADDRESS_ENTRY, &ip.address().octets().map(u32::from), (1..).zip(columns));
    }

    let Counts { received, answered, bad_communities, unreadable } = counts;
    let counters = [received, answered, bad_communities, unreadable].map(Counter);
    mib.row(SNMP, &[0], [1, 2, 4, 6].into_iter().zip(counters));
    mib.row(SNMP, &[0], [(30, truth(false))]);
}

fn interface(mib: &mut Mib, index: u32, name: &str, mac: MacAddress, link: (bool, Option<u32>)) {
    let (is_up, speed) = (link.0, link.1.unwrap_or(0).saturating_mul(1_000_000));
    let columns = [
        Integer(index as i32),
        text(name),
        Integer(ETHERNET),
        Integer(MTU),
        Gauge(speed),
        text(mac.0),
        truth(true),
        truth(is_up),
    ];
    mib.row(IF_ENTRY, &[index], (1..).zip(columns));
}
