//! LLDP (IEEE 802.1AB) with the PROFINET TLVs (4.11).

use std::net::Ipv4Addr;

use super::codec::{Reader, Truncated, Writer};
use super::uuid::Uuid;
use crate::net::ethernet::{EthernetHeader, HEADER_LEN};
use crate::net::{DropReason, MacAddress};

pub const ETHERTYPE: u16 = 0x88CC;
/// No bridge forwards it.
pub const NEAREST_BRIDGE: MacAddress = MacAddress([0x01, 0x80, 0xC2, 0, 0, 0x0E]);

/// The bits of RTClass3_PortStatus.
pub mod class3_status {
    pub const STATE: u16 = 0x7;
    pub const FRAGMENTATION: u16 = 1 << 12;
}

const END: u16 = 0;
const CHASSIS_ID: u16 = 1;
const PORT_ID: u16 = 2;
const TIME_TO_LIVE: u16 = 3;
const MANAGEMENT_ADDRESS: u16 = 8;
const ORGANISATION: u16 = 127;
const CHASSIS_IS_MAC: u8 = 4;
const PORT_IS_MAC: u8 = 3;
const LOCALLY_ASSIGNED: u8 = 7;
const DELAY: [u8; 4] = [0x00, 0x0E, 0xCF, 1];
const PORT_STATUS: [u8; 4] = [0x00, 0x0E, 0xCF, 2];
const INTERFACE_MAC: [u8; 4] = [0x00, 0x0E, 0xCF, 5];
const PTCP_STATUS: [u8; 4] = [0x00, 0x0E, 0xCF, 6];
const MAC_PHY: [u8; 4] = [0x00, 0x12, 0x0F, 1];
const VALID: u32 = 1 << 31;
/// 1.3.6.1.4.1.24686, the subtree of PROFINET's MIBs.
const PROFINET_OID: [u8; 8] = [0x2B, 6, 1, 4, 1, 0x81, 0xC0, 0x6E];
/// The length of a name in a record is one octet.
const MAX_NAME_LEN: usize = 255;

/// What one port says of itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Advertisement {
    /// Empty for a station that has no name.
    pub station_name: String,
    pub port_name: String,
    /// The newer style of names, which a controller asks for with PDInterfaceAdjust.
    pub name_in_port_id: bool,
    /// In seconds. Zero takes the last advertisement back.
    pub time_to_live: u16,
    pub interface_mac: MacAddress,
    pub ip: Option<Ipv4Addr>,
    pub mau_type: u16,
    /// In nanoseconds; zero while it is unknown, and absent where it is not measured.
    pub cable_delay: Option<u32>,
    pub class3_status: u16,
    pub sync: Option<SyncStatus>,
    /// What [`Self::identifiers`] gives for a neighbour.
    pub heard_as: Option<[(u8, Vec<u8>); 2]>,
}

/// The times are nanoseconds within a cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SyncStatus {
    pub master: MacAddress,
    pub domain: Uuid,
    pub schedule: Uuid,
    pub cycle: Option<u32>,
    pub red_begin: Option<u32>,
    pub green_begin: Option<u32>,
}

impl Advertisement {
    /// The chassis ID and the port ID, each after its subtype.
    pub fn identifiers(&self) -> [(u8, Vec<u8>); 2] {
        self.heard_as.clone().unwrap_or_else(|| {
            let (name, mut port) = (&self.station_name, self.port_name.clone());
            if self.name_in_port_id && !name.is_empty() {
                port = format!("{port}.{name}");
            }
            let chassis = match name.as_bytes() {
                [] => (CHASSIS_IS_MAC, self.interface_mac.0.to_vec()),
                name => (LOCALLY_ASSIGNED, name.to_vec()),
            };
            [chassis, (LOCALLY_ASSIGNED, port.into_bytes())]
        })
    }

    pub fn to_frame(&self, port_mac: MacAddress) -> Vec<u8> {
        let mut header = [0; HEADER_LEN];
        EthernetHeader {
            destination: NEAREST_BRIDGE,
            source: port_mac,
            tag: None,
            ethertype: ETHERTYPE,
        }
        .write(&mut header);
        let mut frame = Writer::default();
        frame.bytes(&header);
        for (kind, (subtype, value)) in [CHASSIS_ID, PORT_ID].into_iter().zip(self.identifiers()) {
            tlv(&mut frame, kind, |id| id.u8(subtype).bytes(&value));
        }
        tlv(&mut frame, TIME_TO_LIVE, |time| time.u16(self.time_to_live));
        if self.time_to_live > 0 {
            self.write_facts(&mut frame);
        }
        tlv(&mut frame, END, |nothing| nothing);
        frame.finish()
    }

    fn write_facts(&self, frame: &mut Writer) {
        const UNKNOWN_PORT_DELAYS: usize = 16;
        const AUTONEGOTIATES: u8 = 3;
        const UNKNOWN_ABILITIES: u16 = 0x8000;
        if let Some(delay) = self.cable_delay {
            tlv(frame, ORGANISATION, |body| {
                body.bytes(&DELAY).zeros(UNKNOWN_PORT_DELAYS).u32(delay)
            });
        }
        tlv(frame, ORGANISATION, |body| body.bytes(&PORT_STATUS).u16(0).u16(self.class3_status));
        tlv(frame, ORGANISATION, |body| body.bytes(&INTERFACE_MAC).bytes(&self.interface_mac.0));
        tlv(frame, ORGANISATION, |body| {
            body.bytes(&MAC_PHY).u8(AUTONEGOTIATES).u16(UNKNOWN_ABILITIES).u16(self.mau_type)
        });
        tlv(frame, MANAGEMENT_ADDRESS, |body| {
            let (ipv4, ieee802, by_interface_index) = (1, 6, 2);
            match self.ip {
                Some(ip) => body.u8(5).u8(ipv4).bytes(&ip.octets()),
                None => body.u8(7).u8(ieee802).bytes(&self.interface_mac.0),
            };
            body.u8(by_interface_index).u32(1).u8(PROFINET_OID.len() as u8).bytes(&PROFINET_OID)
        });
        if let Some(sync) = &self.sync {
            tlv(frame, ORGANISATION, |body| {
                body.bytes(&PTCP_STATUS)
                    .bytes(&sync.master.0)
                    .uuid(sync.domain)
                    .uuid(sync.schedule);
                let times = [sync.cycle, sync.red_begin, None, sync.green_begin];
                times
                    .into_iter()
                    .fold(body, |body, time| body.u32(time.map_or(0, |time| time | VALID)))
            });
        }
    }

    /// A neighbour that is no PROFINET station has only the names, and `source` as its address.
    pub fn parse(source: MacAddress, payload: &[u8]) -> Result<Self, DropReason> {
        let mut reader = Reader::new(payload);
        let mut mandatory = |wanted| match read_tlv(&mut reader)? {
            (kind, body) if kind == wanted && body.len() >= 2 => Ok(body),
            _ => Err(DropReason::Malformed),
        };
        let ids = [mandatory(CHASSIS_ID)?, mandatory(PORT_ID)?];
        let (chassis, port) = (identifier(ids[0], CHASSIS_IS_MAC), identifier(ids[1], PORT_IS_MAC));
        let time_to_live = Reader::new(mandatory(TIME_TO_LIVE)?).u16()?;
        let named = port.split_once('.').filter(|(port, _)| port.starts_with("port-"));
        let (port_name, station_name) = named.unwrap_or((&port, &chassis));
        let mut advertisement = Self {
            station_name: station_name.to_owned(),
            port_name: port_name.to_owned(),
            name_in_port_id: named.is_some(),
            time_to_live,
            interface_mac: source,
            heard_as: Some(ids.map(|id| (id[0], id[1..].to_vec()))),
            ..Self::default()
        };
        while !reader.is_empty() {
            match read_tlv(&mut reader)? {
                (END, _) => break,
                (ORGANISATION, body) => advertisement.take_fact(Reader::new(body))?,
                (MANAGEMENT_ADDRESS, &[5, 1, a, b, c, d, ..]) => {
                    advertisement.ip = Some(Ipv4Addr::new(a, b, c, d))
                }
                _ => {}
            }
        }
        Ok(advertisement)
    }

    fn take_fact(&mut self, mut body: Reader<'_>) -> Result<(), Truncated> {
        match body.array()? {
            DELAY => self.cable_delay = Some(body.bytes(16).and_then(|_| body.u32())?),
            PORT_STATUS => self.class3_status = body.u16().and_then(|_| body.u16())?,
            INTERFACE_MAC => self.interface_mac = body.mac()?,
            MAC_PHY => self.mau_type = body.bytes(3).and_then(|_| body.u16())?,
            PTCP_STATUS => {
                let (master, domain, schedule) = (body.mac()?, body.uuid()?, body.uuid()?);
                let mut time =
                    || body.u32().map(|time| (time & VALID != 0).then_some(time & !VALID));
                let (cycle, red_begin, _orange_begin, green_begin) =
                    (time()?, time()?, time()?, time()?);
                self.sync =
                    Some(SyncStatus { master, domain, schedule, cycle, red_begin, green_begin });
            }
            _ => {}
        }
        Ok(())
    }
}

fn tlv(frame: &mut Writer, kind: u16, body: impl FnOnce(&mut Writer) -> &mut Writer) {
    let body = body(&mut Writer::default()).finish();
    frame.u16(kind << 9 | body.len() as u16).bytes(&body);
}

fn read_tlv<'a>(reader: &mut Reader<'a>) -> Result<(u16, &'a [u8]), Truncated> {
    let header = reader.u16()?;
    Ok((header >> 9, reader.bytes(usize::from(header & 0x1FF))?))
}

/// As printable ASCII, since it goes into logs.
fn identifier(body: &[u8], mac_subtype: u8) -> String {
    let printable =
        |&octet: &u8| if (b' '..=b'~').contains(&octet) { char::from(octet) } else { '?' };
    match body[1..].try_into() {
        Ok(mac) if body[0] == mac_subtype => MacAddress(mac).to_string(),
        _ => body[1..].iter().take(MAX_NAME_LEN).map(printable).collect(),
    }
}
