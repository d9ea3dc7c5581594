//! The DCP server: Identify, Get and Set (4.3.2).

use std::time::Duration;

use super::identity::Identity;
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::profinet::bridge::BridgeLink;
use crate::profinet::control::history::LogRation;
use crate::profinet::settings::DeviceSettings;
use crate::profinet::wire::codec::{Reader, Truncated};
use crate::profinet::wire::dcp::{self, BlockError, IpSuite, Pdu, Service, option};
use crate::profinet::{product, station_name};
use crate::role::ControlContext;
use crate::time::Instant;

const DELAY_STEP: Duration = Duration::from_millis(10);
const MAX_DELAYED: usize = 32;
/// How long Get and Set belong to the client that last used them.
const CLIENT_HOLD: Duration = Duration::from_secs(3);
const FLASH_TIME: Duration = Duration::from_secs(3);
const IO_DEVICE_ROLE: u8 = 1;

const IDENTIFIED_BY: [u16; 7] = [
    option::OPTIONS,
    option::VENDOR,
    option::NAME,
    option::DEVICE_ID,
    option::ROLE,
    option::INSTANCE,
    option::IP,
];
const CONTROLS: [u16; 5] =
    [option::START, option::STOP, option::SIGNAL, option::FACTORY_RESET, option::RESET_TO_FACTORY];

pub struct Discovery {
    mac: MacAddress,
    device_id: Vec<u8>,
    pub identity: Identity,
    delayed: Vec<(Instant, Vec<u8>)>,
    client: Option<(MacAddress, Instant)>,
    flashing_until: Option<Instant>,
    log: LogRation,
}

impl Discovery {
    pub fn new(mac: MacAddress, settings: &DeviceSettings, identity: Identity) -> Self {
        Self {
            mac,
            device_id: [settings.vendor_id, settings.device_id].map(u16::to_be_bytes).concat(),
            identity,
            delayed: Vec::new(),
            client: None,
            flashing_until: None,
            log: LogRation::default(),
        }
    }

    pub fn is_flashing(&self) -> bool {
        self.flashing_until.is_some()
    }

    pub fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        request: Pdu<'_>,
        connected: bool,
        bridge: &BridgeLink,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let source = frame.header.source;
        if source.is_multicast() {
            return Err(DropReason::Malformed);
        }
        let is_held = self.client.is_some_and(|(client, until)| client != source && cx.now < until);
        let unicast = frame.header.destination == self.mac;
        let data = match request.service {
            _ if request.is_response => return Err(DropReason::Unexpected),
            Service::Identify => self.identify(&request, bridge)?,
            _ if is_held || !unicast => return Err(DropReason::Unexpected),
            Service::Get => self.get(&request)?,
            Service::Set => self.set(&request, connected, cx)?,
        };
        let response = Pdu { is_response: true, delay_factor: 0, data: &data, ..request };
        let response = response.to_frame(source, self.mac, frame.header.tag);
        let mut delay = Duration::ZERO;
        if request.service == Service::Identify {
            let [.., high, low] = self.mac.0;
            delay = DELAY_STEP
                * u32::from(u16::from_be_bytes([high, low]) % request.delay_factor.max(1));
        } else {
            self.client = Some((source, cx.now + CLIENT_HOLD));
        }
        if delay.is_zero() {
            cx.send(&response);
        } else if self.delayed.len() < MAX_DELAYED {
            self.delayed.push((cx.now + delay, response));
        } else {
            return Err(DropReason::QueueFull);
        }
        Ok(())
    }

    pub fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        let now = cx.now;
        self.delayed.extract_if(.., |(due, _)| *due <= now).for_each(|(_, frame)| cx.send(&frame));
        self.flashing_until.take_if(|until| *until <= now);
        self.delayed
            .iter()
            .map(|(due, _)| *due)
            .chain(self.flashing_until)
            .min()
            .unwrap_or(Instant::NEVER)
    }

    fn value(&self, wanted: u16) -> Result<Vec<u8>, BlockError> {
        Ok(match wanted {
            option::MAC => self.mac.0.to_vec(),
            option::IP => IpSuite::of(self.identity.ip).to_bytes(),
            option::VENDOR => product::NAME.into(),
            option::NAME => self.identity.name.clone().into(),
            option::DEVICE_ID => self.device_id.clone(),
            option::ROLE => vec![IO_DEVICE_ROLE, 0],
            option::INSTANCE => vec![0, 1],
            option::OPTIONS => {
                let all =
                    [option::MAC, option::ALIAS].into_iter().chain(IDENTIFIED_BY).chain(CONTROLS);
                all.flat_map(u16::to_be_bytes).collect()
            }
            other => return Err(unsupported(other)),
        })
    }

    fn response_block(&self, wanted: u16) -> Vec<u8> {
        let has_address = u16::from(wanted == option::IP && self.identity.ip.is_some());
        match self.value(wanted) {
            Ok(value) => dcp::block(wanted, Some(has_address), &value),
            Err(error) => dcp::result_block(wanted, Err(error)),
        }
    }

    fn identify(&self, request: &Pdu<'_>, bridge: &BridgeLink) -> Result<Vec<u8>, DropReason> {
        let filters = request.blocks()?;
        if filters.is_empty() || request.delay_factor > dcp::MAX_DELAY_FACTOR {
            return Err(DropReason::Malformed);
        }
        let matches = |&(filter, value): &(u16, &[u8])| match filter {
            option::ALL => true,
            // How a controller finds a device that replaces another: by its place in the line.
            option::ALIAS => bridge.ports().flat_map(|port| port.neighbours).any(|neighbour| {
                let alias = format!("{}.{}", neighbour.port_name, neighbour.station_name);
                value.eq_ignore_ascii_case(alias.as_bytes())
            }),
            option::NAME => value.eq_ignore_ascii_case(self.identity.name.as_bytes()),
            _ => self.value(filter).is_ok_and(|own| own == value),
        };
        if !filters.iter().all(matches) {
            return Err(DropReason::NotForUs);
        }
        let asked = |wanted| filters.iter().find(move |(filter, _)| *filter == wanted);
        let options = IDENTIFIED_BY.into_iter().chain(asked(option::MAC).map(|_| option::MAC));
        let alias =
            asked(option::ALIAS).map(|(_, alias)| dcp::block(option::ALIAS, Some(0), alias));
        Ok(options.map(|each| self.response_block(each)).chain(alias).flatten().collect())
    }

    fn get(&self, request: &Pdu<'_>) -> Result<Vec<u8>, DropReason> {
        let (options, []) = request.data.as_chunks() else { return Err(DropReason::Malformed) };
        let mut data = Vec::new();
        for wanted in options.iter().map(|&octets| u16::from_be_bytes(octets)) {
            let wanted = if wanted == option::ALL { &IDENTIFIED_BY[..] } else { &[wanted] };
            data.extend(wanted.iter().flat_map(|&each| self.response_block(each)));
            if data.len() > dcp::MAX_DATA_LEN {
                return Err(DropReason::Malformed);
            }
        }
        Ok(data)
    }

    /// A request that is cut short changes nothing.
    fn set(
        &mut self,
        request: &Pdu<'_>,
        connected: bool,
        cx: &mut ControlContext<'_>,
    ) -> Result<Vec<u8>, DropReason> {
        let split = |(target, content)| {
            let mut reader = Reader::new(content);
            Ok((target, reader.u16()?, reader.rest()))
        };
        let blocks =
            request.blocks()?.into_iter().map(split).collect::<Result<Vec<_>, Truncated>>()?;
        if blocks.len() * dcp::result_block(0, Ok(())).len() > dcp::MAX_DATA_LEN {
            return Err(DropReason::Malformed);
        }
        let (before, mut data) = (self.identity.clone(), Vec::new());
        for (target, qualifier, value) in blocks {
            let result = self.set_one(target, qualifier, value, connected, cx.now);
            data.extend(dcp::result_block(target, result));
        }
        let identity = &self.identity;
        if identity.stored != before.stored {
            cx.store(serde_json::json!(identity.stored));
        }
        if (&identity.name, identity.ip) != (&before.name, before.ip) && self.log.allows(cx.now) {
            tracing::info!(
                "DCP set the name \"{}\" and the address {}",
                identity.name,
                identity.address_in_words()
            );
        }
        Ok(data)
    }

    fn set_one(
        &mut self,
        target: u16,
        qualifier: u16,
        value: &[u8],
        connected: bool,
        now: Instant,
    ) -> Result<(), BlockError> {
        let (permanent, mut changed) = (qualifier & dcp::PERMANENT != 0, self.identity.clone());
        match (target, qualifier >> 1) {
            (option::START | option::STOP, _) => {}
            (option::SIGNAL, _) => {
                self.flashing_until = Some(now + FLASH_TIME);
                if self.log.allows(now) {
                    tracing::info!("an engineering tool asks this station to flash its light");
                }
            }
            (option::NAME, _) => {
                let name = str::from_utf8(value).ok();
                let name = name.filter(|name| name.is_empty() || station_name::check(name).is_ok());
                changed.set_name(name.ok_or(BlockError::NotSet)?, permanent);
            }
            (option::IP, _) => {
                let ip = IpSuite::parse(value).ok().and_then(|suite| suite.settings().ok());
                changed.set_ip(ip.ok_or(BlockError::NotSet)?, permanent);
            }
            // The modes of Table 65 that include communication parameters; we store no others.
            (option::FACTORY_RESET, _) | (option::RESET_TO_FACTORY, 2 | 4 | 8) => {
                changed.set_name("", true);
                changed.set_ip(None, true);
            }
            (option::RESET_TO_FACTORY, 1 | 3) => {}
            _ => return Err(unsupported(target)),
        }
        if connected && (&changed.name, changed.ip) != (&self.identity.name, self.identity.ip) {
            if self.log.allows(now) {
                tracing::warn!(
                    "refused to change the name or address while a PLC is connected; disconnect it first"
                );
            }
            return Err(BlockError::InOperation);
        }
        self.identity = changed;
        Ok(())
    }
}

fn unsupported(wanted: u16) -> BlockError {
    let known =
        [option::IP, option::NAME, option::START].iter().any(|known| known >> 8 == wanted >> 8);
    if known { BlockError::UnknownSuboption } else { BlockError::UnknownOption }
}
