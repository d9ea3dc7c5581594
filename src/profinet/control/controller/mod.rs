//! The IO controller's control half. Each of its devices has a relation of its own.

mod connection;
mod line;
mod remote;
mod search;
mod services;
mod terms;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use terms::ControllerOptions;

use super::random::Random;
use super::rpc::{Arrival, Call, Endpoint};
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::profinet::bridge::{self, BridgeLink, BridgeSettings, Introduction};
use crate::profinet::catalog::Catalog;
use crate::profinet::cyclic::Engine;
use crate::profinet::settings::DeviceSettings;
use crate::profinet::state::{STATUS_BLOCK, State};
use crate::profinet::wire::alarm::Priority;
use crate::profinet::wire::rpc::{self, Arguments, Rejection, operation};
use crate::profinet::wire::status::{CallError, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::profinet::wire::{ETHERTYPE, dcp, lldp, split_frame_id};
use crate::role::{ControlContext, ControlRole, Disturbance, Role, RoleStatus, Station};
use crate::service::{Cause, Request, Ticket};
use crate::time::Instant;
use remote::{Remote, Shared};
use search::Found;

/// What the controller's project says of one device.
#[derive(Clone)]
pub struct Project {
    pub settings: DeviceSettings,
    /// Its blocks are those of the controller's signals.
    pub catalog: Arc<Catalog>,
}

pub struct Controller {
    station: Station,
    shared: Shared,
    bridge: BridgeLink,
    /// Along the line. The first decides on the subnet, and has the status signals.
    devices: Vec<Remote>,
}

impl Controller {
    /// Fails if no schedule can be planned.
    pub fn start(
        projects: &[Project],
        settings: &BridgeSettings,
        options: ControllerOptions,
        station: &Station,
    ) -> Result<Role, String> {
        let mut random = Random::new(station);
        let (schedule, terms) = line::engineer(projects, settings, options, &mut random)?;
        let (mut engine, mut status_block) = (Engine::new(station.mac), Some(STATUS_BLOCK));
        let remote = |(project, terms): (&Project, _)| {
            Remote::new(project.clone(), terms, engine.link(State::Waiting, status_block.take()))
        };
        let mut devices: Vec<Remote> = projects.iter().zip(terms).map(remote).collect();
        let (switch, mut bridge) = bridge::start(settings, station, Some(engine));
        bridge.set_schedule(schedule);
        let mut shared = Shared { mac: station.mac, endpoint: Endpoint::new(station), random };
        devices[0].search_from(Instant::default(), &mut shared);
        let controller = Self { station: station.clone(), shared, bridge, devices };
        Ok(Role { cyclic: Box::new(switch), control: Box::new(controller) })
    }

    fn is_off(&self) -> bool {
        self.devices[0].is_idle()
    }

    fn on_profinet(
        &mut self,
        source: MacAddress,
        payload: &[u8],
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let (frame_id, pdu) = split_frame_id(payload)?;
        if let Some(priority) = Priority::of_frame(frame_id) {
            return sender(&mut self.devices, source)?.on_alarm(
                priority,
                pdu,
                &mut self.shared,
                cx,
            );
        }
        let response = dcp::Pdu::parse(frame_id, pdu)?;
        let outcomes = self.devices.iter_mut().map(|it| it.on_discovery(source, response, cx));
        let mut outcomes = outcomes.enumerate();
        let taken = outcomes.find(|(_, outcome)| !matches!(outcome, Err(DropReason::Unexpected)));
        let (index, outcome) = taken.ok_or(DropReason::Unexpected)?;
        if let Some(found) = outcome? {
            if index == 0 {
                self.join_subnet(found, cx);
            }
            self.devices[index].connect(found, &mut self.shared, cx);
        }
        Ok(())
    }

    /// Takes an address beside the first device's, and has more for the others.
    fn join_subnet(&mut self, first: Found, cx: &mut ControlContext<'_>) {
        let mut free = first.free_addresses();
        self.shared.endpoint.configure(free.next(), cx);
        for (device, address) in self.devices[1..].iter_mut().zip(free) {
            device.project.settings.ip = Some(address);
            if device.is_idle() {
                device.search_from(cx.now, &mut self.shared);
            }
        }
    }

    fn on_ip(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let source = frame.header.source;
        match self.shared.endpoint.on_frame(frame, cx)? {
            None => {}
            Some(Arrival::Call(call)) => {
                let reply = self.serve(source, &call);
                self.shared.endpoint.answer(&call, reply, cx);
            }
            Some(Arrival::ForClient(header, body)) => {
                sender(&mut self.devices, source)?.on_reply(&header, &body, &mut self.shared, cx)?
            }
        }
        Ok(())
    }

    fn serve(&mut self, source: MacAddress, call: &Call) -> Result<Vec<u8>, Rejection> {
        let service = match (call.header.interface, call.header.operation) {
            (Uuid::CONTROLLER_INTERFACE, operation::CONTROL) => Service::Control,
            (Uuid::CONTROLLER_INTERFACE, operation::READ) => Service::Read,
            (Uuid::CONTROLLER_INTERFACE, operation::WRITE) => Service::Write,
            (Uuid::CONTROLLER_INTERFACE, _) => return Err(Rejection::UnknownOperation),
            _ => return Err(Rejection::UnknownInterface),
        };
        let arguments = Arguments::parse(&call.body, call.header.endian)
            .map_err(|_| Rejection::ProtocolError)?;
        let served = sender(&mut self.devices, source)
            .map_err(|_| Status::call(service, CallError::UnknownRelation))
            .and_then(|device| device.serve(service, arguments));
        let (status, blocks) = served.unwrap_or_else(|status| (status, Vec::new()));
        Ok(rpc::reply_body(status, arguments.room(), &blocks, call.header.endian))
    }
}

fn sender(devices: &mut [Remote], source: MacAddress) -> Result<&mut Remote, DropReason> {
    devices.iter_mut().find(|device| device.is_at(source)).ok_or(DropReason::Unexpected)
}

impl ControlRole for Controller {
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        match frame.header.ethertype {
            _ if self.is_off() => Err(DropReason::Unexpected),
            lldp::ETHERTYPE => self.bridge.on_lldp(frame, cx),
            ETHERTYPE => self.on_profinet(frame.header.source, frame.payload, cx),
            _ => self.on_ip(frame, cx),
        }
    }

    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        let deadlines = self.devices.iter_mut().map(|device| device.poll(&mut self.shared, cx));
        let deadline = deadlines.fold(Instant::NEVER, Instant::min);
        let introduction =
            Introduction { name: terms::CONTROLLER_NAME, ip: None, name_in_port_id: true };
        deadline.min(self.bridge.poll(introduction, cx))
    }

    fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        let Some(Remote { project, caller, .. }) = self.devices.get_mut(request.address.peer)
        else {
            return cx.answer(ticket, Err(Cause::Unreachable.into()));
        };
        let offer = project.settings.parameters.offers.get(request.address.index, 0);
        caller.request(ticket, request, offer.map(|offer| offer.data_type), cx);
    }

    fn on_cancel(&mut self, ticket: Ticket, _: &mut ControlContext<'_>) {
        self.devices.iter_mut().for_each(|device| device.caller.cancel(ticket));
    }

    fn status(&self) -> RoleStatus {
        let alarms: u64 = self.devices.iter().map(|device| device.alarms_received).sum();
        let mut details = BTreeMap::from([("alarms", alarms.to_string())]);
        let different = self.devices.iter().map(Remote::different_slots).find(|it| !it.is_empty());
        details.extend(different.map(|slots| ("module_difference", format!("slots {slots:?}"))));
        let all_run = self.devices.iter().all(|device| device.link.state() == State::Running);
        let mut status = RoleStatus {
            state: self.devices[0].link.state().word(),
            ready: all_run && different.is_none(),
            details,
            peers: self.devices.iter().map(Remote::status).collect(),
            figures: Vec::new(),
        };
        self.bridge.describe(&mut status);
        status
    }

    fn shut_down(&mut self, cx: &mut ControlContext<'_>) {
        for device in &mut self.devices {
            if let Some(connection) = device.stop() {
                connection.release(&self.shared.endpoint, cx);
            }
            device.link.flush();
        }
    }

    fn disturb(&mut self, disturbance: Disturbance, cx: &mut ControlContext<'_>) {
        match disturbance {
            Disturbance::PowerOff { peer: 0 } => {
                self.devices.iter_mut().for_each(|device| drop(device.stop()));
                self.bridge.set_powered(false);
                self.shared.endpoint = Endpoint::new(&self.station);
            }
            Disturbance::PowerOn { peer: 0 } if self.is_off() => {
                self.bridge.set_powered(true);
                self.devices[0].search_from(cx.now, &mut self.shared);
            }
            Disturbance::PowerOff { .. } | Disturbance::PowerOn { .. } => {}
            Disturbance::RaiseError { .. } | Disturbance::ClearError { .. } => {}
            Disturbance::StopProgram | Disturbance::RunProgram => {
                let stopped = matches!(disturbance, Disturbance::StopProgram);
                self.devices.iter_mut().for_each(|device| device.link.mode.stopped = stopped);
            }
        }
        self.devices.iter_mut().for_each(|device| device.link.flush());
    }
}
