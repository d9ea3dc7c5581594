//! The control half of an ordinary device or an RTFN device.

mod access;
mod catalog;
mod management;
mod storage;

use std::sync::Arc;
use std::time::Duration;

use self::storage::{EVERYTHING, Storage};
use super::emergency::Errors;
use super::memory::Memory;
use super::post::{self, Post};
use super::session::{Session, Task};
use crate::dictionary::{Dictionary, ObjectAddress};
use crate::net::ip::IpStack;
use crate::net::{DropReason, EthernetFrame};
use crate::ring::{Receiver, Sender};
use crate::role::{ControlContext, ControlRole, Disturbance, PeerStatus, RoleStatus, Station};
use crate::service::{Cause, Diagnosis, Fault, Notice, Outcome, Request, Store, Ticket};
use crate::settings::show_duration;
use crate::signal::Direction;
use crate::time::Instant;
use crate::type22::cyclic::{Command, Event, LineReport, Link, Process, Ticks};
use crate::type22::network::{Medium, Node, Object};
use crate::type22::objects;
use crate::type22::wire::{
    Configuration, EVERYONE, Endpoint, MANAGER, Message, Part, Segment, State, UNADDRESSED,
};

/// CANopen's general communication error.
const TOO_MANY_CORRUPT: u16 = 0x8100;
const TUNNEL_PORT: usize = 1;

#[derive(Clone)]
pub struct DeviceSettings {
    pub medium: Medium,
    pub ports: usize,
    pub node: Node,
    /// The objects that stand for parameters of other networks.
    pub offered: Vec<ObjectAddress>,
    /// What its signals and diagnoses give as their origin.
    pub peer: String,
    pub is_simulated: bool,
}

impl DeviceSettings {
    fn objects(&self, direction: Direction) -> &[Object] {
        if direction == Direction::Outgoing { &self.node.inputs } else { &self.node.outputs }
    }
}

pub struct Device {
    settings: Arc<DeviceSettings>,
    commands: Sender<Command>,
    events: Receiver<Event>,
    post: Post,
    memory: Memory,
    dictionary: Dictionary,
    storage: Storage,
    store: Store,
    errors: Errors,
    ip: Option<IpStack>,
    wall_clock: Duration,

    state: State,
    configuration: Option<Configuration>,
    session: Option<Session>,
    line: LineReport,
    delay: Option<Duration>,
    ticks: Option<Ticks>,
    awaits_sync: bool,
    is_isolated: bool,
    is_online: bool,
    is_powered: bool,
    has_begun: bool,
    /// What other networks have been told of the manager.
    fault: Option<Fault>,

    messages: u32,
    corrupt: u32,
    retransmissions: u64,
    losses: u64,
    last_error: Option<String>,
}

impl Device {
    pub fn new(
        settings: &Arc<DeviceSettings>,
        station: &Station,
        link: Link,
    ) -> Result<Self, String> {
        let (storage, mut dictionary) =
            (Storage::load(station.stored.as_ref())?, catalog::dictionary(settings));
        storage.reset(&EVERYTHING, &mut dictionary);
        let carrier = settings.medium.carrier(station.mac);
        Ok(Self {
            settings: Arc::clone(settings),
            commands: link.commands,
            events: link.events,
            post: Post::new(carrier, settings.medium, link.outbox),
            memory: Memory::default(),
            dictionary,
            storage,
            store: settings.node.store.clone(),
            errors: Errors::default(),
            ip: carrier.udp.map(|own| IpStack::new(station.mac, own.port())),
            wall_clock: station.wall_clock,
            state: State::Unconfigured,
            configuration: None,
            session: None,
            line: LineReport::default(),
            delay: None,
            ticks: None,
            awaits_sync: false,
            is_isolated: false,
            is_online: false,
            is_powered: true,
            has_begun: false,
            fault: None,
            messages: 0,
            corrupt: 0,
            retransmissions: 0,
            losses: 0,
            last_error: None,
        })
    }

    fn address(&self) -> u8 {
        self.configuration.as_ref().map_or(UNADDRESSED, |given| given.address)
    }

    fn command(&self, command: Command) {
        // Each follows a frame, and the ring is far deeper than the one for frames.
        let _ = self.commands.push(command);
    }

    fn tell(&mut self, message: &Message) {
        if let Some(session) = &mut self.session {
            session.tell(message);
        }
    }

    fn lose_manager(&mut self, why: &str, cx: &mut ControlContext<'_>) {
        let Some(session) = self.session.take() else { return };
        session.close(&self.settings.peer, cx);
        if self.state == State::Operational {
            tracing::warn!("{why}");
            (self.losses, self.last_error) = (self.losses + 1, Some(why.to_owned()));
        }
        (self.state, self.configuration, self.is_online) = (State::Unconfigured, None, false);
        (self.delay, self.ticks, self.awaits_sync) = (None, None, false);
        self.command(Command::Run(Box::new(Process::unconfigured())));
    }

    fn take_events(&mut self, cx: &mut ControlContext<'_>) {
        while let Some(event) = self.events.pop() {
            let current = self.session.as_mut();
            match (event, current) {
                (Event::Line(line), _) => self.line = line,
                (Event::Peeked(peek), Some(session)) if peek.session == session.id() => {
                    session.answer(peek.job, Ok(peek.value), cx.now);
                }
                (Event::Heard { session, state, online, .. }, Some(it)) if session == it.id() => {
                    if online && !self.is_online {
                        tracing::info!("the manager has started this device");
                    }
                    self.is_online = online && self.state == State::Operational;
                    if state == State::Absent {
                        self.lose_manager(
                            "the manager's heartbeat stayed away; check the cables up to it",
                            cx,
                        );
                    }
                }
                _ => {}
            }
        }
    }

    fn take_segment(
        &mut self,
        segment: &Segment<'_>,
        from: Endpoint,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        self.messages = self.messages.wrapping_add(1);
        if segment.part == Part::Datagram {
            return self.take_datagram(Message::decode(segment.data)?, from, cx);
        }
        let session = self.session.as_mut().ok_or(DropReason::Unexpected)?;
        if self.settings.medium != Medium::Line && from != session.endpoint {
            return Err(DropReason::WrongSource);
        }
        for task in session.receive(segment, &self.settings.peer, cx)? {
            let done = match task {
                Task::Serve(access) => {
                    self.serve(access, cx);
                    Ok(())
                }
                Task::Read(Message::Tunnel { frame }) => self.take_tunnelled(&frame, cx),
                Task::Read(message) => self.manage(message),
                Task::Refused(..) => Ok(()),
            };
            done.unwrap_or_else(|reason| cx.count_drop(reason));
        }
        Ok(())
    }

    /// A frame out of the tunnel is for the device's own stack, or for what hangs on the line's end.
    fn take_tunnelled(
        &mut self,
        bytes: &[u8],
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let frame = post::untunnel(bytes)?;
        let session = self.session.as_mut().filter(|_| self.settings.medium == Medium::Line);
        let session = session.ok_or(DropReason::Unsupported)?;
        let is_own = frame.header.destination == self.post.carrier.mac;
        if !is_own
            && self.line.is_end
            && !self.is_isolated
            && cx.links.get(TUNNEL_PORT).is_some_and(|it| it.up)
        {
            cx.send_on(TUNNEL_PORT, bytes);
        }
        if let Some(stack) =
            self.ip.as_mut().filter(|_| is_own || frame.header.destination.is_multicast())
        {
            // Most broadcasts are for others, which is no reason to count them.
            let _ = stack.receive(&frame, cx.now, &mut |answer| session.tunnel(answer, cx));
        }
        Ok(())
    }

    fn set_error(
        &mut self,
        network: Option<usize>,
        diagnosis: Diagnosis,
        present: bool,
        now: Instant,
    ) {
        self.errors.set(
            (network, diagnosis),
            present,
            self.wall_clock + (now - Instant::default()),
        );
    }

    fn set_own_error(&mut self, code: u16, present: bool, now: Instant) {
        let peer = self.settings.node.name.clone();
        self.set_error(None, Diagnosis { peer, fault: Fault::Device { code } }, present, now);
    }

    fn report_manager(&mut self, cx: &mut ControlContext<'_>) {
        let fault = match self.state {
            _ if self.is_online || self.settings.is_simulated => None,
            State::Stopped => Some(Fault::Stopped),
            _ => Some(Fault::Lost),
        };
        if fault != self.fault {
            fault.inspect(|fault| cx.raise(&self.settings.peer, *fault));
            std::mem::replace(&mut self.fault, fault)
                .inspect(|old| cx.clear(&self.settings.peer, *old));
        }
    }
}

impl ControlRole for Device {
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        // The frame may ask for the position that the cyclic half has just learnt from it.
        self.take_events(cx);
        if !self.is_powered {
            return Ok(());
        }
        let Some((from, view)) = self.post.carrier.open(frame, cx.port)? else {
            if self.settings.medium == Medium::Line {
                self.session
                    .as_mut()
                    .ok_or(DropReason::Unexpected)?
                    .tunnel(&post::whole(frame), cx);
                return Ok(());
            }
            let (stack, port) = (self.ip.as_mut().ok_or(DropReason::Unsupported)?, cx.port);
            return stack.receive(frame, cx.now, &mut |answer| cx.send_on(port, answer)).map(drop);
        };
        let own = self.address();
        for segment in
            post::segments(&view, |from, to| from == MANAGER && (to == own || to == EVERYONE))
        {
            self.corrupt = self.corrupt.saturating_add(segment.is_err().into());
            if let Err(reason) = segment.and_then(|it| self.take_segment(&it, from, cx)) {
                cx.count_drop(reason);
            }
        }
        let threshold = self.number(objects::CORRUPT_THRESHOLD);
        if threshold != 0 {
            self.set_own_error(TOO_MANY_CORRUPT, u64::from(self.corrupt) >= threshold, cx.now);
        }
        Ok(())
    }

    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        if !std::mem::replace(&mut self.has_begun, true)
            && let (Some(stack), Medium::Udp { ip, .. }) = (&mut self.ip, self.settings.medium)
        {
            stack.configure(Some(ip), &mut |frame| cx.send(frame));
        }
        self.take_events(cx);
        self.report_manager(cx);
        let sdo_timeout = Duration::from_millis(self.number(objects::SDO_TIMEOUT_MILLIS));
        let inhibit = Duration::from_micros(self.number(objects::EMERGENCY_INHIBIT_MICROS));
        let sends_emergencies = self.number(objects::EMERGENCY_ENABLED) != 0;
        if let Some(session) = &mut self.session {
            session.poll(sdo_timeout, cx);
            if sends_emergencies {
                self.errors.send(&mut session.channel, inhibit, cx.now);
            }
            while session.transmit(&mut self.post, cx) {}
            self.retransmissions += std::mem::take(&mut session.channel.retransmissions);
        }
        Instant::NEVER
    }

    fn status(&self) -> RoleStatus {
        let manager = PeerStatus {
            name: self.settings.peer.clone(),
            state: if self.session.is_some() { "connected" } else { "absent" },
            connected: self.is_online,
            losses: self.losses,
            last_error: self.last_error.clone(),
        };
        let (state, ready) = (self.state.word(), self.is_online);
        let mut status = RoleStatus { state, ready, peers: vec![manager], ..RoleStatus::default() };
        if let Some(given) = &self.configuration {
            let cycle = show_duration(Duration::from_micros(given.cycle_micros.into()));
            status.details.extend([("cycle", cycle), ("id", given.address.to_string())]);
        }
        status.figures.push(super::retransmissions(self.retransmissions));
        status
    }

    fn shut_down(&mut self, _: &mut ControlContext<'_>) {
        // Without a session there is nobody to tell.
        let _ = self.enter(State::Stopped);
    }

    fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        let is_enabled = self.number(objects::SDO_CLIENT_ENABLED) != 0;
        match &mut self.session {
            Some(session) if is_enabled => session.request(ticket, request),
            Some(_) => cx.answer(ticket, Err(Cause::AccessDenied.into())),
            None => cx.answer(ticket, Err(Cause::Unreachable.into())),
        }
    }

    fn on_cancel(&mut self, ticket: Ticket, _: &mut ControlContext<'_>) {
        self.session.iter_mut().for_each(|session| session.cancel(ticket));
    }

    fn on_answer(&mut self, ticket: Ticket, outcome: Outcome, cx: &mut ControlContext<'_>) {
        if let Some(session) = &mut self.session {
            session.take_answer(ticket, outcome, cx.now);
        }
    }

    fn on_diagnosis(&mut self, notice: Notice<'_>, cx: &mut ControlContext<'_>) {
        self.set_error(Some(notice.network), notice.diagnosis.clone(), notice.present, cx.now);
    }

    /// Each simulated device is a network of its own, so it does not ask which peer is meant.
    fn disturb(&mut self, disturbance: Disturbance, cx: &mut ControlContext<'_>) {
        match disturbance {
            Disturbance::PowerOff { .. } | Disturbance::PowerOn { .. } => {
                self.is_powered = matches!(disturbance, Disturbance::PowerOn { .. });
                self.command(Command::Power(self.is_powered));
                if !self.is_powered {
                    self.lose_manager("the power was cut", cx);
                    self.storage.reset(&EVERYTHING, &mut self.dictionary);
                    (self.errors, self.store) =
                        (Errors::default(), self.settings.node.store.clone());
                    self.is_isolated = false;
                    self.command(Command::Isolate(false));
                }
            }
            Disturbance::RaiseError { code, .. } => self.set_own_error(code, true, cx.now),
            Disturbance::ClearError { code, .. } => self.set_own_error(code, false, cx.now),
            Disturbance::StopProgram | Disturbance::RunProgram => {}
        }
    }
}
