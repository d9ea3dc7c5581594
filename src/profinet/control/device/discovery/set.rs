//! DCP Set, which neither renames nor readdresses a device that is connected or locked.

use std::time::Duration;

use super::{ClientId, Discovery, USE_DHCP, unsupported};
use crate::net::DropReason;
use crate::profinet::station_name;
use crate::profinet::wire::codec::{Reader, Truncated};
use crate::profinet::wire::dcp::{self, BlockError, IpSuite, Pdu, option};
use crate::role::ControlContext;
use crate::time::Instant;

const FLASH_TIME: Duration = Duration::from_secs(3);

impl Discovery {
    /// A request that is cut short changes nothing.
    pub(super) fn set(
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
            self.store(cx);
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
            (option::DHCP_CLIENT_ID, _) => {
                let client = dhcp_data(value).and_then(ClientId::parse);
                changed.use_dhcp(client.ok_or(BlockError::NotSet)?, permanent);
            }
            (option::DHCP_CONTROL, _) => match (dhcp_data(value), changed.dhcp.clone()) {
                (Some([USE_DHCP]), client) => {
                    changed.use_dhcp(client.unwrap_or(ClientId::Mac), permanent)
                }
                (Some([0 | 1]), Some(_)) => changed.set_ip(None, permanent),
                (Some([0 | 1]), None) => {}
                _ => return Err(BlockError::NotSet),
            },
            // The modes of Table 65. We store no engineering parameters.
            (option::FACTORY_RESET, _) | (option::RESET_TO_FACTORY, 2) => {
                changed.reset_communication()
            }
            (option::RESET_TO_FACTORY, 1) => changed.stored.im = Default::default(),
            (option::RESET_TO_FACTORY, 4 | 8) => {
                changed.reset_communication();
                changed.stored.im = Default::default();
            }
            (option::RESET_TO_FACTORY, 3) => {}
            _ => return Err(unsupported(target)),
        }
        if connected || self.is_locked {
            // To repeat what holds is no error. But a temporary value must not erase the stored one.
            let is_repeat = match target {
                option::IP => changed.ip == self.identity.ip,
                _ => {
                    changed.is_found_like(&self.identity)
                        && changed.stored.im == self.identity.stored.im
                }
            };
            if !is_repeat {
                return Err(self.refuse(now));
            }
            if self.is_locked || !permanent || changed.dhcp != self.identity.dhcp {
                return Ok(());
            }
        }
        self.identity = changed;
        Ok(())
    }

    fn refuse(&mut self, now: Instant) -> BlockError {
        let (error, why) = match self.is_locked {
            true => (BlockError::Locked, "`lock_dcp` is set; configure them, or remove it"),
            false => (BlockError::InOperation, "a PLC is connected; disconnect it first"),
        };
        if self.log.allows(now) {
            tracing::warn!("refused to change the name or address while {why}");
        }
        error
    }
}

/// The standard gives the length two octets, and Wireshark one. It is never zero, so both are read.
fn dhcp_data(value: &[u8]) -> Option<&[u8]> {
    let ([_, 0, len, data @ ..] | [_, len, data @ ..]) = value else { return None };
    data.get(..usize::from(*len))
}
