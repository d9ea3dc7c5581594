//! One device as its controller sees it: searched for, connected, and searched for again.

use std::net::SocketAddrV4;
use std::time::Duration;

use super::Project;
use super::connection::Connection;
use super::search::{Found, Progress, Search};
use super::services::{KnownDiagnoses, serve_record};
use super::terms::Terms;
use crate::net::ip::UdpPeer;
use crate::net::{DropReason, MacAddress};
use crate::profinet::control::alarms::AlarmEvent;
use crate::profinet::control::caller::Caller;
use crate::profinet::control::history::History;
use crate::profinet::control::random::Random;
use crate::profinet::control::rpc::{Client, Endpoint};
use crate::profinet::cyclic::Link;
use crate::profinet::wire::alarm::Priority;
use crate::profinet::wire::codec::Endian;
use crate::profinet::wire::dcp;
use crate::profinet::wire::rpc::{self, Arguments, Header};
use crate::profinet::wire::status::{CallError, Fault, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::role::{ControlContext, PeerStatus};
use crate::time::Instant;

/// From a relation's end until the next attempt.
const PAUSE: Duration = Duration::from_millis(500);

/// What all the controller's relations use.
pub struct Shared {
    pub mac: MacAddress,
    pub endpoint: Endpoint,
    pub random: Random,
}

enum Stage {
    Idle,
    Searching(Search),
    Connected(MacAddress, Box<Connection>),
}

pub struct Remote {
    pub project: Project,
    terms: Terms,
    pub link: Link,
    stage: Stage,
    pub history: History,
    pub alarms_received: u64,
    pub caller: Caller,
    diagnoses: KnownDiagnoses,
}

impl Remote {
    pub fn new(project: Project, terms: Terms, link: Link) -> Self {
        Self {
            project,
            terms,
            link,
            stage: Stage::Idle,
            history: History::default(),
            alarms_received: 0,
            caller: Caller::default(),
            diagnoses: KnownDiagnoses::default(),
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.stage, Stage::Idle)
    }

    pub fn is_at(&self, source: MacAddress) -> bool {
        matches!(self.stage, Stage::Connected(mac, _) if mac == source)
    }

    pub fn different_slots(&self) -> &[u16] {
        match &self.stage {
            Stage::Connected(_, connection) => &connection.different_slots,
            _ => &[],
        }
    }

    pub fn status(&self) -> PeerStatus {
        self.history.peer_status(&self.project.settings.station_name, self.link.state())
    }

    /// Gives the connection that this ends, if there was one.
    fn enter(&mut self, stage: Stage) -> Option<Box<Connection>> {
        let Stage::Connected(_, connection) = std::mem::replace(&mut self.stage, stage) else {
            return None;
        };
        self.link.close();
        Some(connection)
    }

    pub fn stop(&mut self) -> Option<Box<Connection>> {
        self.enter(Stage::Idle)
    }

    pub fn search_from(&mut self, start: Instant, shared: &mut Shared) -> Option<Box<Connection>> {
        self.enter(Stage::Searching(Search::new(shared.mac, shared.random.next() as u32, start)))
    }

    fn abort(&mut self, fault: &Fault, shared: &mut Shared, cx: &mut ControlContext<'_>) {
        let Some(connection) = self.search_from(cx.now + PAUSE, shared) else { return };
        let what = if connection.has_started() { "lost" } else { "could not start" };
        let words =
            format!("{what} the device \"{}\": {fault}", self.project.settings.station_name);
        self.history.failure(cx.now, connection.has_started(), words);
        connection.abort(fault.status, cx);
    }

    /// Says when the device is found, and has its address.
    pub fn on_discovery(
        &mut self,
        source: MacAddress,
        response: dcp::Pdu<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<Option<Found>, DropReason> {
        let Stage::Searching(search) = &mut self.stage else { return Err(DropReason::Unexpected) };
        match search.on_response(source, response, &self.project.settings, cx)? {
            Progress::Found(found) => return Ok(Some(found)),
            Progress::Trouble(words) => self.history.error(cx.now, words),
            Progress::None => {}
        }
        Ok(None)
    }

    pub fn connect(&mut self, found: Found, shared: &mut Shared, cx: &mut ControlContext<'_>) {
        let socket = SocketAddrV4::new(found.ip.address(), rpc::PORT);
        let (peer, device) = (UdpPeer { next_hop: found.mac, socket }, &self.project.settings);
        let object = Uuid::object(device.vendor_id, device.device_id);
        let client =
            Client::new(peer, object, Uuid::DEVICE_INTERFACE, shared.random.uuid(), Endian::Little);
        let request = self.terms.connect_request(shared.mac, &self.project, &mut shared.random);
        let parameters = self.terms.parameters(request.ar.uuid, &self.project.catalog);
        let connection = Connection::open(request, parameters, client, &shared.endpoint, cx);
        self.stage = Stage::Connected(found.mac, Box::new(connection));
    }

    pub fn on_alarm(
        &mut self,
        priority: Priority,
        pdu: &[u8],
        shared: &mut Shared,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let Stage::Connected(source, connection) = &mut self.stage else {
            return Err(DropReason::Unexpected);
        };
        match connection.on_alarm(*source, priority, pdu, cx)? {
            Some(AlarmEvent::Notified(alarm, diagnosis)) => {
                diagnosis.inspect(|entry| self.diagnoses.note(alarm, *entry, cx));
                self.alarms_received += 1;
                let (kind, slot) = (alarm.kind, alarm.slot);
                self.history
                    .note(cx.now, format_args!("alarm of type {kind:#06x} from slot {slot}"));
            }
            Some(AlarmEvent::Aborted(status)) => {
                let cause =
                    format!("it aborted the connection, because {}", status.abort_in_words());
                self.abort(&Fault::new(status, cause, "see the device's log"), shared, cx);
            }
            None => {}
        }
        Ok(())
    }

    /// Takes what may answer one of our calls.
    pub fn on_reply(
        &mut self,
        header: &Header,
        body: &[u8],
        shared: &mut Shared,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let (endpoint, catalog) = (&shared.endpoint, &self.project.catalog);
        if self.caller.expects(header) {
            return self.caller.on_packet(header, body, endpoint, cx);
        }
        let Stage::Connected(_, connection) = &mut self.stage else {
            return Err(DropReason::Unexpected);
        };
        if let Some(outcome) = connection.client.on_packet(header, body, endpoint, cx)?
            && let Err(fault) =
                connection.on_outcome(outcome, catalog, endpoint, &mut self.link, cx)
        {
            self.abort(&fault, shared, cx);
        }
        Ok(())
    }

    /// Gives the status and the blocks of the reply to one of the device's calls.
    pub fn serve(
        &mut self,
        service: Service,
        arguments: Arguments<'_>,
    ) -> Result<(Status, Vec<u8>), Status> {
        match &mut self.stage {
            Stage::Connected(_, connection) if service == Service::Control => connection
                .on_application_ready(arguments.blocks, &mut self.link)
                .map(|blocks| (Status::OK, blocks)),
            Stage::Connected(_, connection) => {
                let records = &mut self.project.settings.parameters.reached;
                serve_record(records, service, arguments, connection.session().ar)
            }
            _ => Err(Status::call(service, CallError::UnknownRelation)),
        }
    }

    pub fn poll(&mut self, shared: &mut Shared, cx: &mut ControlContext<'_>) -> Instant {
        // A controller sends no alarm when its own IOPS is good again.
        self.link.take_events(|_| {});
        let deadline = match &mut self.stage {
            Stage::Idle => Instant::NEVER,
            Stage::Searching(search) => {
                if let Some(words) = search.poll(&self.project.settings, cx) {
                    self.history.error(cx.now, words);
                }
                search.deadline
            }
            Stage::Connected(_, connection) => {
                connection.poll(&shared.endpoint, &self.link, cx).unwrap_or_else(|fault| {
                    self.abort(&fault, shared, cx);
                    cx.now + PAUSE
                })
            }
        };
        let running = match &self.stage {
            Stage::Connected(_, connection) => {
                connection.has_started().then(|| (connection.session().ar, &connection.client))
            }
            _ => {
                self.diagnoses.forget(cx);
                None
            }
        };
        self.caller.follow(running, &mut shared.random, cx);
        self.link.flush();
        deadline.min(self.caller.poll(&shared.endpoint, cx))
    }
}
