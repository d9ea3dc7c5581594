//! The records of the interface and the ports (5.2.11, 5.2.12).

use super::seats::Seats;
use crate::profinet::bridge::{BridgeLink, PortFacts};
use crate::profinet::catalog::{ACCESS_POINT_SLOT, Catalog, INTERFACE};
use crate::profinet::wire::codec::{Reader, Truncated, Writer};
use crate::profinet::wire::diagnosis::mismatch;
use crate::profinet::wire::record::{block_type, index};

const IS_CABLE_DELAY: u32 = 1 << 31;
const LINK_UP: u16 = 1;
const LINK_DOWN: u16 = 2;
const COPPER: u32 = 1;

/// The subslots of the ports, each with its index in the catalog.
pub fn ports(catalog: &Catalog) -> impl Iterator<Item = (usize, u16)> {
    let subslots = catalog.module(ACCESS_POINT_SLOT).iter().map(|submodule| submodule.subslot);
    subslots.enumerate().filter(|(_, subslot)| *subslot > INTERFACE.0)
}

/// A declared port that the network has no interface for never has a link.
pub fn facts(bridge: &BridgeLink, subslot: u16) -> PortFacts<'_> {
    let number = subslot - INTERFACE.0;
    bridge.ports().nth(usize::from(number) - 1).unwrap_or_else(|| PortFacts {
        name: format!("port-{number:03}"),
        is_up: false,
        mau_type: 0,
        class3_status: 0,
        cable_delay: None,
        neighbours: Vec::new(),
        received: Default::default(),
        sent: Default::default(),
    })
}

/// Each port that is not as its PDPortDataCheck says, with how it differs.
pub fn mismatches(
    catalog: &Catalog,
    bridge: &BridgeLink,
    seats: &Seats,
) -> impl Iterator<Item = (usize, (u16, u16))> {
    ports(catalog).flat_map(move |(submodule, subslot)| {
        let record = seats.written(ACCESS_POINT_SLOT, subslot, index::PORT_DATA_CHECK);
        let found = record.and_then(|record| check(record, &facts(bridge, subslot)).ok());
        found.into_iter().flatten().map(move |mismatch| (submodule, mismatch))
    })
}

fn check(record: &[u8], facts: &PortFacts<'_>) -> Result<Vec<(u16, u16)>, Truncated> {
    let (mut checks, mut found) = (Reader::new(record).block()?.body, Vec::new());
    let _padding_and_place = checks.bytes(6)?;
    while let Ok(mut check) = checks.block() {
        let body = &mut check.body;
        found.extend(match check.kind {
            block_type::CHECK_LINK_STATE if body.u16()? & 0xFF == LINK_UP && !facts.is_up => {
                Some(mismatch::LINK_DOWN)
            }
            block_type::CHECK_MAU_TYPE if facts.is_up && body.u16()? != facts.mau_type => {
                Some(mismatch::MAU_TYPE)
            }
            block_type::CHECK_PEERS if body.u8()? > 0 => check_peer(body, facts)?,
            _ => None,
        });
    }
    Ok(found)
}

fn check_peer(
    body: &mut Reader<'_>,
    facts: &PortFacts<'_>,
) -> Result<Option<(u16, u16)>, Truncated> {
    let mut name = || body.u8().and_then(|len| body.bytes(len.into()));
    let (port, station) = (name()?, name()?);
    let all = facts.neighbours.iter();
    let mut named =
        all.filter(|it| station.eq_ignore_ascii_case(it.station_name.as_bytes())).peekable();
    Ok(match named.peek() {
        None if facts.neighbours.is_empty() => Some(mismatch::NO_PEER),
        None => Some(mismatch::PEER_STATION),
        Some(_) => named.all(|it| it.port_name.as_bytes() != port).then_some(mismatch::PEER_PORT),
    })
}

/// PDPortStatistic, in the later version that can say which counters a device lacks.
pub fn statistic<'w>(record: &'w mut Writer, facts: &PortFacts<'_>) -> &'w mut Writer {
    const NO_DISCARDS_AND_ERRORS: u16 = 0b11_1100;
    record.versioned_block(block_type::PORT_STATISTIC, 1, |body| {
        body.u16(NO_DISCARDS_AND_ERRORS).u32(facts.received.octets).u32(facts.sent.octets).zeros(16)
    })
}

/// PDPortDataReal: the link, and the neighbours that LLDP has found on it.
pub fn port<'w>(record: &'w mut Writer, subslot: u16, facts: &PortFacts<'_>) -> &'w mut Writer {
    record.block(block_type::PORT_DATA_REAL, |body| {
        body.align(4).u16(ACCESS_POINT_SLOT).u16(subslot);
        name(body, &facts.name).u8(facts.neighbours.len() as u8).align(4);
        for neighbour in &facts.neighbours {
            name(name(body, &neighbour.port_name), &neighbour.station_name).align(4);
            body.u32(facts.cable_delay.map_or(0, |delay| delay | IS_CABLE_DELAY));
            body.bytes(&neighbour.interface_mac.0).align(4);
        }
        let (reserved, multicast_boundary) = (0, 0);
        body.u16(facts.mau_type)
            .align(4)
            .u16(reserved)
            .u16(facts.class3_status)
            .u32(multicast_boundary);
        body.u16(if facts.is_up { LINK_UP } else { LINK_DOWN }).align(4).u32(COPPER)
    })
}

fn name<'w>(body: &'w mut Writer, name: &str) -> &'w mut Writer {
    body.u8(name.len() as u8).bytes(name.as_bytes())
}

/// Whether a PDInterfaceAdjust record asks for the station's name in LLDP's port ID.
pub fn wants_name_in_port_id(interface_adjust: &[u8]) -> bool {
    const LAST_OCTET_OF_MODE: usize = 11;
    interface_adjust.get(LAST_OCTET_OF_MODE).is_some_and(|mode| mode & 1 == 1)
}
