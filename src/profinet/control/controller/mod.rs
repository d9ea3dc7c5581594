//! The IO controller's control half, for one device.

mod connection;
mod search;
mod services;
mod terms;

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

pub use terms::ControllerOptions;

use super::alarms::AlarmEvent;
use super::caller::Caller;
use super::history::History;
use super::random::Random;
use super::rpc::{Arrival, Call, Client, Endpoint};
use crate::net::ip::UdpPeer;
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::profinet::bridge::{self, BridgeLink, Introduction};
use crate::profinet::catalog::Catalog;
use crate::profinet::cyclic::{Link, link};
use crate::profinet::settings::DeviceSettings;
use crate::profinet::state::State;
use crate::profinet::wire::alarm::Priority;
use crate::profinet::wire::codec::Endian;
use crate::profinet::wire::rpc::{self, Arguments, Rejection, operation};
use crate::profinet::wire::status::{CallError, Fault, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::profinet::wire::{ETHERTYPE, dcp, lldp, split_frame_id};
use crate::role::{ControlContext, ControlRole, Disturbance, Role, RoleStatus, Station};
use crate::service::{Request, Ticket};
use crate::time::Instant;
use connection::Connection;
use search::{Found, Progress, Search};
use services::{KnownDiagnoses, serve_record};

/// From a relation's end until the next attempt.
const PAUSE: Duration = Duration::from_millis(500);

enum Stage {
    Off,
    Searching(Search),
    Connected(Box<Connection>),
}

pub struct Controller {
    station: Station,
    device: DeviceSettings,
    catalog: Arc<Catalog>,
    options: ControllerOptions,
    endpoint: Endpoint,
    link: Link,
    bridge: BridgeLink,
    stage: Stage,
    random: Random,
    history: History,
    alarms_received: u64,
    caller: Caller,
    diagnoses: KnownDiagnoses,
}

impl Controller {
    pub fn start(
        device: DeviceSettings,
        catalog: Arc<Catalog>,
        options: ControllerOptions,
        station: &Station,
    ) -> Role {
        let (engine, link) = link(station.mac, State::Waiting);
        let (switch, bridge) = bridge::start(&device.bridge.for_peer(0), station, Some(engine));
        let mut controller = Self {
            station: station.clone(),
            device,
            catalog,
            options,
            endpoint: Endpoint::new(station),
            link,
            bridge,
            stage: Stage::Off,
            random: Random::new(station),
            history: History::default(),
            alarms_received: 0,
            caller: Caller::default(),
            diagnoses: KnownDiagnoses::default(),
        };
        controller.search_from(Instant::default());
        Role { cyclic: Box::new(switch), control: Box::new(controller) }
    }

    /// Gives the connection that this ends, if there was one.
    fn enter(&mut self, stage: Stage) -> Option<Box<Connection>> {
        let Stage::Connected(connection) = std::mem::replace(&mut self.stage, stage) else {
            return None;
        };
        self.link.close();
        Some(connection)
    }

    fn search_from(&mut self, start: Instant) -> Option<Box<Connection>> {
        let search = Search::new(self.station.mac, self.random.next() as u32, start);
        self.enter(Stage::Searching(search))
    }

    fn abort(&mut self, fault: &Fault, cx: &mut ControlContext<'_>) {
        let Some(connection) = self.search_from(cx.now + PAUSE) else { return };
        let what = if connection.has_started() { "lost" } else { "could not start" };
        let words = format!("{what} the device \"{}\": {fault}", self.device.station_name);
        self.history.failure(cx.now, connection.has_started(), words);
        connection.abort(fault.status, cx);
    }

    fn connect(&mut self, found: Found, cx: &mut ControlContext<'_>) {
        self.endpoint.configure(found.controller_address(), cx);
        let peer = UdpPeer {
            next_hop: found.mac,
            socket: SocketAddrV4::new(found.ip.address(), rpc::PORT),
        };
        let object = Uuid::object(self.device.vendor_id, self.device.device_id);
        let client =
            Client::new(peer, object, Uuid::DEVICE_INTERFACE, self.random.uuid(), Endian::Little);
        let request = terms::connect_request(
            self.station.mac,
            &self.device,
            &self.catalog,
            self.options,
            &mut self.random,
        );
        self.stage = Stage::Connected(Box::new(Connection::open(
            request,
            self.options,
            client,
            &self.endpoint,
            cx,
        )));
    }

    fn on_profinet(
        &mut self,
        source: MacAddress,
        payload: &[u8],
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let (frame_id, pdu) = split_frame_id(payload)?;
        match (&mut self.stage, Priority::of_frame(frame_id)) {
            (Stage::Searching(search), None) => {
                match search.on_response(
                    source,
                    dcp::Pdu::parse(frame_id, pdu)?,
                    &self.device,
                    cx,
                )? {
                    Progress::Found(found) => self.connect(found, cx),
                    Progress::Trouble(words) => self.history.error(cx.now, words),
                    Progress::None => {}
                }
            }
            (Stage::Connected(connection), Some(priority)) => match connection
                .on_alarm(source, priority, pdu, cx)?
            {
                Some(AlarmEvent::Notified(alarm, diagnosis)) => {
                    diagnosis.inspect(|entry| self.diagnoses.note(alarm, *entry, cx));
                    self.alarms_received += 1;
                    self.history.note(
                        cx.now,
                        format_args!("alarm of type {:#06x} from slot {}", alarm.kind, alarm.slot),
                    );
                }
                Some(AlarmEvent::Aborted(status)) => {
                    let cause =
                        format!("it aborted the connection, because {}", status.abort_in_words());
                    self.abort(&Fault::new(status, cause, "see the device's log"), cx);
                }
                None => {}
            },
            _ => return Err(DropReason::Unexpected),
        }
        Ok(())
    }

    fn on_ip(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        match (self.endpoint.on_frame(frame, cx)?, &mut self.stage) {
            (None, _) => {}
            (Some(Arrival::Call(call)), _) => {
                let reply = self.serve(&call);
                self.endpoint.answer(&call, reply, cx);
            }
            (Some(Arrival::ForClient(header, body)), _) if self.caller.expects(&header) => {
                self.caller.on_packet(&header, &body, &self.endpoint, cx)?;
            }
            (Some(Arrival::ForClient(header, body)), Stage::Connected(connection)) => {
                if let Some(outcome) =
                    connection.client.on_packet(&header, &body, &self.endpoint, cx)?
                    && let Err(fault) = connection.on_outcome(
                        outcome,
                        &self.catalog,
                        &self.endpoint,
                        &mut self.link,
                        cx,
                    )
                {
                    self.abort(&fault, cx);
                }
            }
            (Some(Arrival::ForClient(..)), _) => return Err(DropReason::Unexpected),
        }
        Ok(())
    }

    fn serve(&mut self, call: &Call) -> Result<Vec<u8>, Rejection> {
        let service = match (call.header.interface, call.header.operation) {
            (Uuid::CONTROLLER_INTERFACE, operation::CONTROL) => Service::Control,
            (Uuid::CONTROLLER_INTERFACE, operation::READ) => Service::Read,
            (Uuid::CONTROLLER_INTERFACE, operation::WRITE) => Service::Write,
            (Uuid::CONTROLLER_INTERFACE, _) => return Err(Rejection::UnknownOperation),
            _ => return Err(Rejection::UnknownInterface),
        };
        let arguments = Arguments::parse(&call.body, call.header.endian)
            .map_err(|_| Rejection::ProtocolError)?;
        let served = match &mut self.stage {
            Stage::Connected(connection) if service == Service::Control => connection
                .on_application_ready(arguments.blocks, &mut self.link)
                .map(|blocks| (Status::OK, blocks)),
            Stage::Connected(connection) => {
                let records = &mut self.device.parameters.reached;
                serve_record(records, service, arguments, connection.session().ar)
            }
            _ => Err(Status::call(service, CallError::UnknownRelation)),
        };
        let (status, blocks) = served.unwrap_or_else(|status| (status, Vec::new()));
        Ok(rpc::reply_body(status, arguments.room(), &blocks, call.header.endian))
    }

    fn poll_services(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        let running = match &self.stage {
            Stage::Connected(connection) => {
                connection.has_started().then(|| (connection.session().ar, &connection.client))
            }
            _ => {
                self.diagnoses.forget(cx);
                None
            }
        };
        self.caller.follow(running, &mut self.random, cx);
        self.caller.poll(&self.endpoint, cx)
    }
}

impl ControlRole for Controller {
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        match (&self.stage, frame.header.ethertype) {
            (Stage::Off, _) => Err(DropReason::Unexpected),
            (_, lldp::ETHERTYPE) => self.bridge.on_lldp(frame, cx),
            (_, ETHERTYPE) => self.on_profinet(frame.header.source, frame.payload, cx),
            _ => self.on_ip(frame, cx),
        }
    }

    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        // A controller sends no alarm when its own IOPS is good again.
        self.link.take_events(|_| {});
        let deadline = match &mut self.stage {
            Stage::Off => Instant::NEVER,
            Stage::Searching(search) => {
                if let Some(words) = search.poll(&self.device, cx) {
                    self.history.error(cx.now, words);
                }
                search.deadline
            }
            Stage::Connected(connection) => {
                connection.poll(&self.endpoint, &self.link, cx).unwrap_or_else(|fault| {
                    self.abort(&fault, cx);
                    cx.now + PAUSE
                })
            }
        };
        let deadline = deadline.min(self.poll_services(cx));
        self.link.flush();
        let introduction =
            Introduction { name: terms::CONTROLLER_NAME, ip: None, name_in_port_id: true };
        deadline.min(self.bridge.poll(introduction, cx))
    }

    fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        let data_type = self
            .device
            .parameters
            .offers
            .get(request.address.index, 0)
            .map(|offer| offer.data_type);
        self.caller.request(ticket, request, data_type, cx);
    }

    fn on_cancel(&mut self, ticket: Ticket, _: &mut ControlContext<'_>) {
        self.caller.cancel(ticket);
    }

    fn status(&self) -> RoleStatus {
        let state = self.link.state();
        let mut details = BTreeMap::from([("alarms", self.alarms_received.to_string())]);
        let mut ready = state == State::Running;
        if let Stage::Connected(connection) = &self.stage
            && !connection.different_slots.is_empty()
        {
            details.insert("module_difference", format!("slots {:?}", connection.different_slots));
            ready = false;
        }
        let peers = vec![self.history.peer_status(&self.device.station_name, state)];
        let mut status =
            RoleStatus { state: state.word(), ready, details, peers, figures: Vec::new() };
        self.bridge.describe(&mut status);
        status
    }

    fn shut_down(&mut self, cx: &mut ControlContext<'_>) {
        if let Some(connection) = self.enter(Stage::Off) {
            connection.release(&self.endpoint, cx);
        }
        self.link.flush();
    }

    fn disturb(&mut self, disturbance: Disturbance, cx: &mut ControlContext<'_>) {
        match disturbance {
            Disturbance::PowerOff { peer: 0 } => {
                self.enter(Stage::Off);
                self.bridge.set_powered(false);
                self.endpoint = Endpoint::new(&self.station);
            }
            Disturbance::PowerOn { peer: 0 } if matches!(self.stage, Stage::Off) => {
                self.bridge.set_powered(true);
                self.search_from(cx.now);
            }
            Disturbance::PowerOff { .. } | Disturbance::PowerOn { .. } => {}
            Disturbance::RaiseError { .. } | Disturbance::ClearError { .. } => {}
            Disturbance::StopProgram => self.link.mode.stopped = true,
            Disturbance::RunProgram => self.link.mode.stopped = false,
        }
        self.link.flush();
    }
}
