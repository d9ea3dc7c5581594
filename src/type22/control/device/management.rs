//! A device's side of the management services (6.1.3), and the states that they lead through.

use std::num::NonZeroU64;
use std::time::Duration;

use super::Device;
use super::storage::EVERYTHING;
use crate::dictionary::AbortCode;
use crate::net::DropReason;
use crate::net::ip::{IpSettings, IpStack};
use crate::role::ControlContext;
use crate::signal::Direction;
use crate::time::nanos;
use crate::type22::control::channel::Terms;
use crate::type22::control::mapping;
use crate::type22::control::session::Session;
use crate::type22::cyclic::{Command, Partner, Pdo, Process, Ticks};
use crate::type22::network::Medium;
use crate::type22::objects::{self, COMMUNICATION_AREA, PdoObjects};
use crate::type22::wire::{
    Configuration, Endpoint, HEARTBEAT_LEN, Identity, LAST_DEVICE, MANAGER, MAX_ROOM,
    MIN_SEGMENT_SIZE, Message, Order, SEGMENT_OVERHEAD, State, Transmission,
};

const SHORTEST_CYCLE_MICROS: u32 = 100;
/// The stack of the tunnel answers only ARP and ping.
const DISCARD_PORT: u16 = 9;

impl Device {
    pub(super) fn take_datagram(
        &mut self,
        message: Message,
        from: Endpoint,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        // A line has one manager, but a switched network may have a second.
        let is_stranger = self.settings.medium != Medium::Line
            && self.session.as_ref().is_some_and(|session| session.endpoint != from);
        let answer = match message {
            Message::Identify { run } => {
                // A manager that has started anew may have other plans for this address.
                if !is_stranger && self.configuration.as_ref().is_some_and(|given| given.run != run)
                {
                    self.lose_manager("the manager has started anew", cx);
                }
                let node = &self.settings.node;
                let identity = Identity {
                    mac: self.post.carrier.mac,
                    position: self.line.hops,
                    id: node.id,
                    state: self.state,
                    numbers: node.identity.map(|number| number.unwrap_or(0)),
                };
                Message::Identified { identity }
            }
            Message::Configure { configuration } if configuration.mac != self.post.carrier.mac => {
                return Ok(());
            }
            Message::Configure { .. } if is_stranger => return Err(DropReason::WrongSource),
            Message::Configure { configuration } => {
                let session = configuration.session;
                if self.configuration.as_ref() != Some(&configuration) {
                    self.configure(configuration, from, cx)?;
                }
                Message::Configured { session }
            }
            _ => return Err(DropReason::Unexpected),
        };
        self.post.send_datagram([self.address(), MANAGER], from, &answer, cx);
        Ok(())
    }

    fn configure(
        &mut self,
        given: Configuration,
        from: Endpoint,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let (own_id, segment_size) = (self.settings.node.id, usize::from(given.segment_size));
        let is_sound = (1..=LAST_DEVICE).contains(&given.address)
            && (own_id == 0 || own_id == given.address)
            && (MIN_SEGMENT_SIZE..=MAX_ROOM - SEGMENT_OVERHEAD).contains(&segment_size)
            && (HEARTBEAT_LEN..=MAX_ROOM).contains(&given.room.into())
            && (SHORTEST_CYCLE_MICROS..given.timeout_micros).contains(&given.cycle_micros);
        if !is_sound {
            return Err(DropReason::Malformed);
        }
        self.lose_manager("the manager has configured this device anew", cx);
        let retry = self.post.retry(Duration::from_micros(given.cycle_micros.into()));
        let terms = Terms {
            own: given.address,
            peer: MANAGER,
            session: given.session,
            segment_size,
            retry,
        };
        let mut session = Session::new(from, terms, &self.memory);
        if self.settings.medium == Medium::Line {
            self.ip = IpSettings::new(given.ip, given.prefix_len, None).ok().map(|ip| {
                let mut stack = IpStack::new(self.post.carrier.mac, DISCARD_PORT);
                stack.configure(Some(ip), &mut |announcement| session.tunnel(announcement, cx));
                stack
            });
        }
        self.storage.reset(&COMMUNICATION_AREA, &mut self.dictionary);
        self.errors.start_over();
        (self.session, self.configuration) = (Some(session), Some(given));
        self.enter(State::PreOperational).map_err(|_| DropReason::Malformed)
    }

    /// Takes a management message of the session.
    pub(super) fn manage(&mut self, message: Message) -> Result<(), DropReason> {
        match message {
            Message::StartDelayMeasurement { repeats, depth } => {
                self.line.measurement = Default::default();
                self.command(Command::Measure { repeats, depth });
            }
            Message::ReadDelay => {
                let measured = self.line.measurement;
                let nanos = u32::try_from(nanos(measured.shortest)).unwrap_or(u32::MAX);
                self.tell(&Message::Delay { samples: measured.samples, nanos });
            }
            Message::ConfigureClock { delay_nanos } => {
                let delay = *self.delay.insert(Duration::from_nanos(delay_nanos.into()));
                self.command(Command::SetDelay(delay));
            }
            Message::Manage { order: Order::Start } if self.needs_sync() => {
                self.awaits_sync = true;
                self.tell(&Message::StartSync { id: self.number(objects::SYNC_ID) as u16 });
            }
            Message::Manage { order } => self.carry_out(order),
            Message::SyncStarted { start, cycle_micros, .. } if self.awaits_sync => {
                let period = NonZeroU64::new(u64::from(cycle_micros) * 1000);
                let is_usable = cycle_micros >= SHORTEST_CYCLE_MICROS && self.delay.is_some();
                self.ticks = period.filter(|_| is_usable).map(|period| Ticks { start, period });
                self.carry_out(Order::Start);
            }
            _ => return Err(DropReason::Unexpected),
        }
        Ok(())
    }

    fn carry_out(&mut self, order: Order) {
        match order {
            Order::ResetDevice => self.storage.reset(&EVERYTHING, &mut self.dictionary),
            Order::ResetCommunication => {
                self.storage.reset(&COMMUNICATION_AREA, &mut self.dictionary)
            }
            _ => {}
        }
        let outcome = self.enter(match order {
            Order::Start => State::Operational,
            Order::Stop => State::Stopped,
            _ => State::PreOperational,
        });
        self.tell(&Message::Managed {
            state: self.state,
            refusal: outcome.err().unwrap_or(AbortCode(0)),
        });
    }

    fn pdos_in_use(&self) -> impl Iterator<Item = PdoObjects> {
        PdoObjects::all()
            .filter(|it| self.number(it.packet_id()) != 0 && self.number(it.count()) != 0)
    }

    fn needs_sync(&self) -> bool {
        let synchronised = Transmission::Synchronised as u64;
        self.pdos_in_use().any(|pdo| self.number(pdo.transmission()) == synchronised)
    }

    /// Any state but the operational one also stops the sync signal (6.1.3.3.12).
    pub(super) fn enter(&mut self, state: State) -> Result<(), AbortCode> {
        let (Some(session), Some(given)) = (&self.session, &self.configuration) else {
            return Err(AbortCode::WRONG_STATE);
        };
        let [cycle, timeout] =
            [given.cycle_micros, given.timeout_micros].map(|it| Duration::from_micros(it.into()));
        let mut process = Process::new(given.address, state, cycle, timeout);
        process.frame = given.frame;
        process.partners.push(Partner::new(MANAGER, false, Some((session.id(), session.endpoint))));
        self.awaits_sync = false;
        if state == State::Operational {
            self.add_pdos(&mut process, given.room.into())?;
        }
        (self.state, self.ticks, self.is_online) = (state, process.ticks, false);
        self.command(Command::Run(Box::new(process)));
        Ok(())
    }

    fn add_pdos(&self, process: &mut Process, room: usize) -> Result<(), AbortCode> {
        if self.needs_sync() {
            process.ticks = Some(self.ticks.ok_or(AbortCode::CONFLICT)?);
        }
        let (losses, mut used) = (self.number(objects::TOLERATED_LOSSES) as u16, HEARTBEAT_LEN);
        for objects in self.pdos_in_use() {
            let entries =
                (0..self.number(objects.count()) as usize).map(|n| self.number(objects.entry(n)));
            let mapped: Result<Vec<_>, _> =
                entries.map(|it| self.mapped(it, objects.direction)).collect();
            let transmission = Transmission::from_code(self.number(objects.transmission()) as u8);
            let pdo = Pdo {
                id: self.number(objects.packet_id()) as u16,
                partner: 0,
                transmission: transmission.ok_or(AbortCode::OUT_OF_RANGE)?,
                interval: self.number(objects.interval()) as u16,
                mapping: mapping(mapped?),
            };
            if objects.direction == Direction::Outgoing {
                used += pdo.mapping.packet_len();
                process.produce(pdo, process.frame, losses);
            } else {
                let timeout = process.cycle * u32::from(pdo.interval + losses) + process.cycle / 2;
                process.consume(pdo, timeout);
            }
        }
        if used <= room { Ok(()) } else { Err(AbortCode::MAPPING_TOO_LONG) }
    }
}
