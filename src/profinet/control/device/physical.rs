//! The records of the interface and the ports (5.2.11, 5.2.12).

use crate::profinet::bridge::PortFacts;
use crate::profinet::catalog::ACCESS_POINT_SLOT;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::record::block_type;

const IS_CABLE_DELAY: u32 = 1 << 31;
const LINK_UP: u16 = 1;
const LINK_DOWN: u16 = 2;
const COPPER: u32 = 1;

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
