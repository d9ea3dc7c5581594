//! SDO access to a device's dictionary, with the objects that show or steer its present state.

use std::net::Ipv4Addr;

use super::Device;
use super::catalog::{data_sheet, define_count, define_octets, define_record, define_text};
use crate::dictionary::{AbortCode, ObjectAddress, ObjectType};
use crate::role::ControlContext;
use crate::service::{Address, Operation};
use crate::signal::Direction;
use crate::time::nanos;
use crate::type22::control::emergency::LOG_LEN;
use crate::type22::control::sdo_server::Access;
use crate::type22::cyclic::{Command, Peek};
use crate::type22::network::{Medium, Object};
use crate::type22::objects::{self, COMMUNICATION_AREA, PdoObjects};
use crate::type22::wire::{MANAGER, Message, State};

/// Bits of the first two registers of IEEE 802.3, clause 22.
mod mii {
    pub const FULL_DUPLEX_AND_NEGOTIATION: u16 = 0x1100;
    pub const ISOLATE: u16 = 0x0400;
    pub const SPEED_100: u16 = 0x2000;
    pub const SPEED_1000: u16 = 0x0040;
    pub const CAN_DO_100_FULL: u16 = 0x4000;
    pub const LINK_UP_AND_NEGOTIATED: u16 = 0x0024;
}

impl Device {
    pub(super) fn serve(&mut self, access: Access, cx: &mut ControlContext<'_>) {
        let Some(id) = self.session.as_ref().map(|session| session.id()) else { return };
        let (job, address) = (access.job, access.object);
        let process_data = self.settings.node.objects().find(|object| object.address == address);
        let outcome = match (&access.operation, process_data) {
            (Operation::Read, Some(object)) => {
                let value = vec![0; object.data_type.octets()];
                return self.command(Command::Peek(Peek {
                    session: id,
                    job,
                    block: object.block,
                    value,
                }));
            }
            (Operation::Write(_), Some(_)) => Err(AbortCode::READ_ONLY),
            (Operation::Read, None) => self.read(address, cx),
            (Operation::Write(octets), None) => self.write(address, octets, cx),
        };
        let is_elsewhere = self.store.contains(Address::of(0, address))
            || self.settings.offered.contains(&address);
        let Some(session) = &mut self.session else { return };
        match outcome {
            Err(AbortCode::NO_OBJECT) => session.pass_on(access, 0, &mut self.store, cx),
            Err(AbortCode::NO_SUB_INDEX) if is_elsewhere => {
                session.pass_on(access, 0, &mut self.store, cx)
            }
            outcome => session.answer(job, outcome, cx.now),
        }
    }

    fn read(
        &mut self,
        address: ObjectAddress,
        cx: &ControlContext<'_>,
    ) -> Result<Vec<u8>, AbortCode> {
        if COMMUNICATION_AREA.contains(&address.index) {
            self.refresh(cx);
        }
        match address {
            objects::EDS => Ok(data_sheet(&self.dictionary)),
            _ => self.dictionary.read_octets(address),
        }
    }

    fn write(
        &mut self,
        address: ObjectAddress,
        octets: &[u8],
        cx: &mut ControlContext<'_>,
    ) -> Result<Vec<u8>, AbortCode> {
        match (address.index, address.sub_index, octets) {
            (objects::STORE | objects::RESTORE, ..) => {
                cx.store(self.storage.obey(address, octets, &self.dictionary)?);
            }
            (objects::EVENT_LOG, 0, [0]) => self.errors.log.clear(),
            // Isolating the first port would leave no way to undo it.
            (index, 1, &[low, high]) if index == objects::MII + 1 && self.can_isolate() => {
                self.is_isolated = u16::from_le_bytes([low, high]) & mii::ISOLATE != 0;
                self.command(Command::Isolate(self.is_isolated));
            }
            _ => {
                if let Some(pdo) = PdoObjects::owning(address) {
                    self.check_pdo_change(pdo, address, octets)?;
                }
                self.dictionary.write(address, octets)?;
            }
        }
        Ok(Vec::new())
    }

    fn can_isolate(&self) -> bool {
        self.settings.medium == Medium::Line && self.settings.ports > 1
    }

    fn check_pdo_change(
        &self,
        pdo: PdoObjects,
        address: ObjectAddress,
        octets: &[u8],
    ) -> Result<(), AbortCode> {
        let is_entry = address.index == pdo.count().index && address.sub_index > 0;
        let value = self.dictionary.check_write(address, octets).map_err(|code| match code {
            AbortCode::NO_SUB_INDEX if is_entry => AbortCode::MAPPING_TOO_LONG,
            other => other,
        })?;
        if self.state == State::Operational || (is_entry && self.number(pdo.count()) != 0) {
            return Err(AbortCode::WRONG_STATE);
        }
        if is_entry { self.mapped(value, pdo.direction).map(drop) } else { Ok(()) }
    }

    /// The object that a mapping entry names.
    pub(super) fn mapped(&self, entry: u64, direction: Direction) -> Result<&Object, AbortCode> {
        let address = ObjectAddress::new(entry as u16, (entry >> 16) as u8);
        let octets = self.dictionary.mappable(address, direction)?.data_type.octets();
        if entry != objects::mapping_entry(address, octets) {
            return Err(AbortCode::WRONG_LENGTH);
        }
        let mut objects = self.settings.objects(direction).iter();
        objects.find(|object| object.address == address).ok_or(AbortCode::NOT_MAPPABLE)
    }

    pub(super) fn number(&self, address: ObjectAddress) -> u64 {
        self.dictionary.read(address).map_or(0, |number| number.value)
    }

    /// Brings the objects that report on the device up to date.
    fn refresh(&mut self, cx: &ControlContext<'_>) {
        let Some((session, given)) = self.session.as_ref().zip(self.configuration.as_ref()) else {
            return;
        };
        let dictionary = &mut self.dictionary;
        define_octets(dictionary, objects::EDS, ObjectType::Domain, Vec::new());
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
        dictionary.define_constant(objects::EMERGENCY_IP, session.endpoint.ip.to_bits());

        let (ip, prefix_len) = match self.settings.medium {
            Medium::Udp { ip, .. } => (ip.address(), ip.prefix_len()),
            _ => (given.ip, given.prefix_len),
        };
        let is_line = self.settings.medium == Medium::Line;
        let link = [
            0,
            if is_line { 1 } else { 2 },
            given.cycle_micros,
            Ipv4Addr::to_bits(ip),
            prefix_len.into(),
            given.address.into(),
            self.line.hops.into(),
            given.frames.into(),
        ];
        let delay = self.delay.map_or(0, nanos) as u32;
        let sync = [self.line.is_synchronised.into(), self.ticks.is_some().into(), delay];
        let diagnostics = [
            self.state as u32,
            self.line.is_end.into(),
            self.messages,
            self.corrupt,
            self.retransmissions as u32,
        ];
        let records: [(u16, &[u32]); 5] = [
            (objects::HEARTBEAT_CONSUMER, &[MANAGER.into(), given.timeout_micros]),
            (objects::HEARTBEAT_PRODUCER, &[given.address.into(), given.cycle_micros]),
            (objects::LINK_CONFIGURATION, &link),
            (objects::SYNC_STATE, &sync),
            (objects::DIAGNOSTICS, &diagnostics),
        ];
        records.into_iter().for_each(|(index, values)| define_record(dictionary, index, values));
        let name = &self.settings.node.name;
        define_text(dictionary, ObjectAddress::new(objects::LINK_CONFIGURATION, 1), name);

        // Roles never touch the card, so these are made from the link's state.
        for (port, link) in cx.links.iter().enumerate() {
            let flag = |is_set: bool, bits: u16| if is_set { bits } else { 0 };
            let speed = if link.megabits >= Some(1000) { mii::SPEED_1000 } else { mii::SPEED_100 };
            let isolation = flag(port == 1 && self.is_isolated, mii::ISOLATE);
            let control = mii::FULL_DUPLEX_AND_NEGOTIATION | speed | isolation;
            let status = mii::CAN_DO_100_FULL | flag(link.up, mii::LINK_UP_AND_NEGOTIATED);
            let index = objects::MII + port as u16;
            define_count(dictionary, index, 2);
            dictionary.define_constant(ObjectAddress::new(index, 1), control);
            dictionary.define_constant(ObjectAddress::new(index, 2), status);
        }
    }
}
