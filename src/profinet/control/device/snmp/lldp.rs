//! The LLDP MIB (IEEE 802.1AB) with its extensions for IEEE 802.3 and for PROFINET (annex W): what
//! each port says of itself, and what its neighbours say.

use super::mib2::{OWN_INTERFACE, description};
use super::{Facts, Mib, text, truth};
use crate::profinet::wire::lldp::{Advertisement, class3_status};
use crate::profinet::wire::snmp::Value::{self, Gauge, Integer};

const OBJECTS: &[u32] = &[1, 0, 8802, 1, 1, 2, 1];
const CONFIGURATION: &[u32] = &[1];
const PORT_CONFIGURATION: &[u32] = &[1, 6, 1];
const LOCAL: &[u32] = &[3];
const LOCAL_PORT: &[u32] = &[3, 7, 1];
const LOCAL_ADDRESS: &[u32] = &[3, 8, 1];
const REMOTE: &[u32] = &[4, 1, 1];
const REMOTE_ADDRESS: &[u32] = &[4, 2, 1];
const LOCAL_802_3: &[u32] = &[5, 4623, 1, 2, 1, 1];
const REMOTE_802_3: &[u32] = &[5, 4623, 1, 3, 1, 1];
const LOCAL_PROFINET: &[u32] = &[5, 3791, 1, 2, 1, 1];
const REMOTE_PROFINET: &[u32] = &[5, 3791, 1, 3, 1, 1];

const SENDS_AND_RECEIVES: i32 = 3;
const BY_INTERFACE_INDEX: i32 = 2;
/// In seconds, and the time to live as a multiple of it.
const INTERVAL: i32 = 5;
const HOLD: i32 = 4;

pub fn gather(mib: &mut Mib, facts: &Facts<'_>) {
    let mut add = |entry: &[u32], row: &[u32], columns: Vec<(u32, Value)>| {
        mib.row(&[OBJECTS, entry].concat(), row, columns)
    };
    add(CONFIGURATION, &[0], vec![(1, Integer(INTERVAL)), (2, Integer(HOLD))]);
    for (number, port) in (1..).zip(facts.bridge.ports()) {
        let own = facts.bridge.advertisement(number as usize - 1, facts.introduction);
        let [chassis_kind, chassis, port_kind, port_id] = identifiers(&own);
        let system = [chassis_kind, chassis, text(&own.station_name), description()];
        add(LOCAL, &[0], (1..).zip(system).collect());
        add(PORT_CONFIGURATION, &[number], vec![(2, Integer(SENDS_AND_RECEIVES))]);
        // The description is also the port's in MIB-II (4.17.3).
        add(LOCAL_PORT, &[number], (2..).zip([port_kind, port_id, text(&port.name)]).collect());
        if let Some(address) = address_index(&own) {
            let columns = [5, BY_INTERFACE_INDEX, OWN_INTERFACE as i32].map(Integer);
            add(LOCAL_ADDRESS, &address, (3..).zip(columns).collect());
        }
        let negotiates = [(1, truth(true)), (2, truth(true)), (4, Integer(own.mau_type.into()))];
        add(LOCAL_802_3, &[number], negotiates.into());
        add(LOCAL_PROFINET, &[number], profinet_columns(&own));

        for (position, neighbour) in (1..).zip(port.neighbours) {
            let (time_mark, row) = (0, [number, position]);
            let row = [&[time_mark][..], &row].concat();
            add(REMOTE, &row, (4..).zip(identifiers(neighbour)).collect());
            if let Some(address) = address_index(neighbour) {
                let columns = vec![(3, Integer(BY_INTERFACE_INDEX))];
                add(REMOTE_ADDRESS, &[&row[..], &address].concat(), columns);
            }
            add(REMOTE_802_3, &row, vec![(4, Integer(neighbour.mau_type.into()))]);
            add(REMOTE_PROFINET, &row, profinet_columns(neighbour));
        }
    }
}

/// The subtypes and values of the chassis ID and the port ID.
fn identifiers(advertisement: &Advertisement) -> [Value; 4] {
    let [(chassis_kind, chassis), (port_kind, port)] = advertisement.identifiers();
    [Integer(chassis_kind.into()), text(chassis), Integer(port_kind.into()), text(port)]
}

/// The address family, the length and the address.
fn address_index(advertisement: &Advertisement) -> Option<Vec<u32>> {
    Some([1, 4].into_iter().chain(advertisement.ip?.octets().map(u32::from)).collect())
}

/// The local and the remote table number their columns alike.
fn profinet_columns(port: &Advertisement) -> Vec<(u32, Value)> {
    let mut columns = vec![
        (1, Gauge(port.cable_delay.unwrap_or(0))),
        (4, Integer(0)),
        (5, Integer((port.class3_status & class3_status::STATE).into())),
        (6, text(&port.station_name)),
    ];
    if let Some(sync) = port.sync {
        columns.extend((9..).zip([
            text(sync.master.0),
            text(sync.domain.0),
            text(sync.schedule.0),
        ]));
    }
    columns
}
