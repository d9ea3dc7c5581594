//! The communication objects that show a device's present state.

use super::Device;
use super::catalog::{define_count, define_octets, define_text, define_values};
use crate::dictionary::{ObjectAddress, ObjectType};
use crate::role::ControlContext;
use crate::time::nanos;
use crate::type22::control::emergency::LOG_LEN;
use crate::type22::network::Medium;
use crate::type22::objects::{self, PdoObjects};
use crate::type22::wire::{MANAGER, Message};

/// Bits of the first two registers of IEEE 802.3, clause 22, in whose form a link's state is shown.
pub const ISOLATE: u16 = 0x0400;
const FULL_DUPLEX_AND_NEGOTIATION: u16 = 0x1100;
const SPEED_100: u16 = 0x2000;
const SPEED_1000: u16 = 0x0040;
const CAN_DO_100_FULL: u16 = 0x4000;
const LINK_UP_AND_NEGOTIATED: u16 = 0x0024;

impl Device {
    pub(super) fn refresh(&mut self, cx: &ControlContext<'_>) {
        self.refresh_errors();
        self.refresh_records();
        self.refresh_links(cx);
        for pdo in PdoObjects::all() {
            let ip = self.ip_of(self.number(pdo.partner()) as u8);
            self.dictionary.define_constant(pdo.ip_address(), ip);
        }
    }

    /// It is 0 where frames do not go over UDP.
    fn ip_of(&self, station: u8) -> u32 {
        let session = match station {
            MANAGER => self.session.as_ref(),
            _ => self
                .siblings
                .iter()
                .find(|it| it.address == station)
                .and_then(|it| it.session.as_ref()),
        };
        session.map_or(0, |session| session.endpoint.ip.to_bits())
    }

    fn refresh_errors(&mut self) {
        let (managers_ip, dictionary) = (self.ip_of(MANAGER), &mut self.dictionary);
        dictionary.define_constant(objects::ERROR_REGISTER, self.errors.register());
        dictionary.define_constant(objects::MANUFACTURER_STATUS, self.errors.count() as u32);
        define_count(dictionary, objects::EVENT_LOG, self.errors.log.len());
        for n in 0..LOG_LEN {
            let message =
                self.errors.log.get(n).cloned().map(|emergency| Message::Emergency { emergency });
            let fields = message.map_or(Vec::new(), |message| message.encode().split_off(1));
            let address = ObjectAddress::new(objects::EVENT_LOG, n as u8 + 1);
            define_octets(dictionary, address, ObjectType::OctetString, fields);
        }
        dictionary.define_constant(objects::EMERGENCY_IP, managers_ip);
    }

    fn refresh_records(&mut self) {
        let Some(given) = &self.configuration else { return };
        let (is_line, ip) = (self.settings.medium == Medium::Line, self.ip_settings());
        let link = [
            if is_line { 1 } else { 2 },
            given.cycle_micros,
            ip.map_or(0, |ip| ip.address().to_bits()),
            ip.map_or(0, |ip| ip.prefix_len().into()),
            given.address.into(),
            self.line.hops.into(),
            given.frames.into(),
        ];
        let gateway = ip.and_then(|ip| ip.gateway()).map_or(0, |it| it.to_bits());
        let master = [(self.place.master_clock == given.address).into(), self.ip_of(MANAGER)];
        let delay = if is_line { self.delay } else { Some(self.line.measurement.shortest / 2) };
        let delay = delay.map_or(0, nanos) as u32;
        let sync = [self.line.is_synchronised.into(), self.ticks.is_some().into(), delay];
        let diagnostics = [
            self.state as u32,
            self.line.is_end.into(),
            self.segments,
            self.corrupt,
            self.retransmissions as u32,
            self.is_online.into(),
            is_line.into(),
            (!is_line).into(),
            self.counts.delayed,
            self.corrupt_frames(),
            self.counts.received,
            self.overflows,
            self.messages,
        ];
        let records: [(u16, u8, &[u32]); 7] = [
            (objects::HEARTBEAT_CONSUMER, 1, &[MANAGER.into(), given.timeout_micros]),
            (
                objects::HEARTBEAT_PRODUCER,
                1,
                &[
                    given.address.into(),
                    given
                        .cycle_micros
                        .saturating_mul(self.number(objects::HEARTBEAT_MULTIPLIER) as u32),
                ],
            ),
            (objects::LINK_CONFIGURATION, 2, &link),
            (objects::LINK_CONFIGURATION, 14, &[gateway]),
            (objects::SYNC_CONFIGURATION, 4, &master),
            (objects::SYNC_STATE, 1, &sync),
            (objects::DIAGNOSTICS, 1, &diagnostics),
        ];
        for (index, first, values) in records {
            define_values(&mut self.dictionary, ObjectAddress::new(index, first), values);
        }
        let name = ObjectAddress::new(objects::LINK_CONFIGURATION, 1);
        define_text(&mut self.dictionary, name, &self.settings.node.name);
    }

    fn refresh_links(&mut self, cx: &ControlContext<'_>) {
        for (port, link) in cx.links.iter().enumerate() {
            let flag = |is_set: bool, bits: u16| if is_set { bits } else { 0 };
            let speed = if link.megabits >= Some(1000) { SPEED_1000 } else { SPEED_100 };
            let isolation = flag(port == 1 && self.is_isolated, ISOLATE);
            let control = FULL_DUPLEX_AND_NEGOTIATION | speed | isolation;
            let status = CAN_DO_100_FULL | flag(link.up, LINK_UP_AND_NEGOTIATED);
            let index = objects::LINK_STATE + port as u16;
            define_count(&mut self.dictionary, index, 2);
            self.dictionary.define_constant(ObjectAddress::new(index, 1), control);
            self.dictionary.define_constant(ObjectAddress::new(index, 2), status);
        }
    }
}
