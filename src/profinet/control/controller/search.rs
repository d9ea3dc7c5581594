//! Finds a device by its name and gives it an address (5.6.4.12).

use std::net::Ipv4Addr;
use std::time::Duration;

use crate::net::ip::IpSettings;
use crate::net::{DropReason, MacAddress};
use crate::profinet::settings::DeviceSettings;
use crate::profinet::wire::dcp::{self, IpSuite, Pdu, Service, option};
use crate::role::ControlContext;
use crate::time::Instant;

const IDENTIFY_TIMEOUT: Duration = Duration::from_millis(400);
const SET_TIMEOUT: Duration = Duration::from_secs(1);
const DEFAULT_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 168, 0, 2);
/// A device that starts with us misses the first requests, which is no cause for complaint.
const QUIET_ATTEMPTS: u32 = 5;

#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub mac: MacAddress,
    pub ip: IpSettings,
}

impl Found {
    /// The addresses of the device's subnet that are not known to be taken.
    pub fn free_addresses(self) -> impl Iterator<Item = IpSettings> {
        let prefix_len = self.ip.prefix_len().min(30);
        let subnet = (self.ip.address() & self.ip.netmask()).to_bits();
        let hosts = (1..u32::MAX >> prefix_len).map(move |host| Ipv4Addr::from_bits(subnet | host));
        hosts
            .filter(move |&host| host != self.ip.address() && Some(host) != self.ip.gateway())
            .map_while(move |host| IpSettings::new(host, prefix_len, None).ok())
    }
}

pub enum Progress {
    Found(Found),
    Trouble(String),
    None,
}

pub struct Search {
    mac: MacAddress,
    xid: u32,
    /// The device that is being given its address.
    addressing: Option<Found>,
    unanswered: u32,
    pub deadline: Instant,
}

impl Search {
    pub fn new(mac: MacAddress, xid: u32, start: Instant) -> Self {
        Self { mac, xid, addressing: None, unanswered: 0, deadline: start }
    }

    /// Asks again when it is time. The words are a complaint.
    pub fn poll(&mut self, device: &DeviceSettings, cx: &mut ControlContext<'_>) -> Option<String> {
        if cx.now < self.deadline {
            return None;
        }
        let filter = dcp::block(option::NAME, None, device.station_name.as_bytes());
        self.request(Service::Identify, dcp::IDENTIFY_MULTICAST, &filter, cx);
        (self.addressing, self.unanswered) = (None, self.unanswered.saturating_add(1));
        (self.unanswered > QUIET_ATTEMPTS).then(|| {
            format!(
                "no device answers to the name \"{}\"; check its power, cable and name",
                device.station_name
            )
        })
    }

    pub fn on_response(
        &mut self,
        source: MacAddress,
        response: Pdu<'_>,
        device: &DeviceSettings,
        cx: &mut ControlContext<'_>,
    ) -> Result<Progress, DropReason> {
        if !response.is_response || response.xid != self.xid || source.is_multicast() {
            return Err(DropReason::Unexpected);
        }
        let blocks = response.blocks()?;
        // Each value follows two octets: the block's info, or the option that a result is about.
        let value = |wanted| {
            let block = blocks.iter().find(|(option, _)| *option == wanted);
            block.and_then(|(_, content)| content.get(2..)).ok_or(DropReason::Malformed)
        };
        match (response.service, self.addressing) {
            (Service::Identify, None) => {
                self.unanswered = 0;
                let expected = [device.vendor_id, device.device_id].map(u16::to_be_bytes).concat();
                if value(option::DEVICE_ID)? != expected {
                    let words = format!(
                        "the station at {source} has the name, but another vendor or device ID"
                    );
                    return Ok(Progress::Trouble(words + "; check `vendor_id` and `device_id`"));
                }
                let current = IpSuite::parse(value(option::IP)?)?.settings().ok().flatten();
                let ip = device.ip.or(current).or(IpSettings::new(DEFAULT_ADDRESS, 24, None).ok());
                let found = Found { mac: source, ip: ip.ok_or(DropReason::Malformed)? };
                if ip == current {
                    return Ok(Progress::Found(found));
                }
                let temporary = dcp::block(option::IP, Some(0), &IpSuite::of(ip).to_bytes());
                self.request(Service::Set, source, &temporary, cx);
                self.addressing = Some(found);
                Ok(Progress::None)
            }
            (Service::Set, Some(found)) if found.mac == source => {
                Ok(match value(option::RESPONSE)? {
                    [0, ..] => Progress::Found(found),
                    error => Progress::Trouble(format!(
                        "the device refused the address {} (DCP error {error:?}); check whether another PLC is connected to it",
                        found.ip
                    )),
                })
            }
            _ => Err(DropReason::Unexpected),
        }
    }

    fn request(
        &mut self,
        service: Service,
        to: MacAddress,
        data: &[u8],
        cx: &mut ControlContext<'_>,
    ) {
        let identifies = service == Service::Identify;
        self.xid = self.xid.wrapping_add(1);
        self.deadline = cx.now + if identifies { IDENTIFY_TIMEOUT } else { SET_TIMEOUT };
        let request = Pdu {
            service,
            is_response: false,
            xid: self.xid,
            delay_factor: identifies.into(),
            data,
        };
        cx.send(&request.to_frame(to, self.mac, None));
    }
}
