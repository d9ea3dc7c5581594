//! The IO device's control half.

mod calls;
mod checks;
mod class3;
mod connect;
mod diagnoses;
mod discovery;
mod identity;
mod physical;
mod records;
mod relation;
mod requests;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::alarms::AlarmEvent;
use super::caller::Caller;
use super::history::{History, LogRation};
use super::random::Random;
use super::rpc::{Arrival, Endpoint};
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::profinet::bridge::{self, BridgeLink, Introduction};
use crate::profinet::catalog::{Catalog, INTERFACE};
use crate::profinet::cyclic::{Engine, Link};
use crate::profinet::isochronous::Class3Records;
use crate::profinet::layout::CONTROLLER;
use crate::profinet::settings::DeviceSettings;
use crate::profinet::state::{STATUS_BLOCK, State};
use crate::profinet::wire::alarm::Priority;
use crate::profinet::wire::connect::OUTPUT;
use crate::profinet::wire::cyclic::TICK;
use crate::profinet::wire::record::index;
use crate::profinet::wire::status::{AbortReason, Fault, Status};
use crate::profinet::wire::{ETHERTYPE, dcp, lldp, split_frame_id};
use crate::role::{ControlContext, ControlRole, Role, RoleStatus, Station};
use crate::service::{Notice, Outcome, Request, Ticket};
use crate::settings::show_duration;
use crate::time::Instant;
use diagnoses::Diagnoses;
use discovery::Discovery;
use identity::Identity;
use relation::{Phase, Relation};
use requests::WaitingCall;

pub struct Device {
    mac: MacAddress,
    settings: DeviceSettings,
    catalog: Arc<Catalog>,
    discovery: Discovery,
    endpoint: Endpoint,
    link: Link,
    bridge: BridgeLink,
    /// As the last controller set it up.
    name_in_port_id: bool,
    relation: Option<Relation>,
    /// As the last controller wrote them.
    class3: Class3Records,
    waiting_calls: Vec<WaitingCall>,
    caller: Caller,
    diagnoses: Diagnoses,
    random: Random,
    history: History,
    write_log: LogRation,
    /// The state that the log last showed.
    logged_state: Option<State>,
    is_shut_down: bool,
}

impl Device {
    pub fn start(
        settings: DeviceSettings,
        catalog: Arc<Catalog>,
        station: &Station,
    ) -> Result<Role, String> {
        let identity = Identity::restore(&settings, station.stored.as_ref())?;
        let mut engine = Engine::new(station.mac);
        let link = engine.link(identity.idle_state(), Some(STATUS_BLOCK));
        let (switch, bridge) = bridge::start(&settings.bridge, station, Some(engine));
        let device = Self {
            mac: station.mac,
            discovery: Discovery::new(station.mac, &settings, identity),
            settings,
            catalog,
            endpoint: Endpoint::new(station),
            link,
            bridge,
            name_in_port_id: false,
            relation: None,
            class3: Class3Records::default(),
            waiting_calls: Vec::new(),
            caller: Caller::default(),
            diagnoses: Diagnoses::default(),
            random: Random::new(station),
            history: History::default(),
            write_log: LogRation::default(),
            logged_state: None,
            is_shut_down: false,
        };
        Ok(Role { cyclic: Box::new(switch), control: Box::new(device) })
    }

    /// Ends the relation and tells the controller why.
    fn close(&mut self, reason: Status, cx: &mut ControlContext<'_>) {
        if let Some(relation) = self.relation.take() {
            relation.alarms.abort(reason, cx);
            self.link.close();
        }
    }

    fn note_failure(&mut self, fault: &Fault, now: Instant) {
        let Some(relation) = &self.relation else { return };
        let was_running = relation.phase == Phase::Data;
        if relation.is_refused && !was_running {
            return;
        }
        let what = if was_running { "lost" } else { "could not start up with" };
        self.history.failure(
            now,
            was_running,
            format!("{what} the PLC {}: {fault}", relation.controller()),
        );
    }

    fn abort(&mut self, fault: &Fault, cx: &mut ControlContext<'_>) {
        self.note_failure(fault, cx.now);
        self.close(fault.status, cx);
    }

    fn on_alarm(
        &mut self,
        source: MacAddress,
        priority: Priority,
        pdu: &[u8],
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        let relation = self.relation.as_mut().ok_or(DropReason::Unexpected)?;
        if let Some(AlarmEvent::Aborted(status)) =
            relation.alarms.on_frame(source, priority, pdu, cx)?
        {
            let cause = format!("it aborted the connection, because {}", status.abort_in_words());
            self.note_failure(
                &Fault::new(status, cause, "see the PLC's diagnostic buffer"),
                cx.now,
            );
            self.relation = None;
            self.link.close();
        }
        Ok(())
    }

    fn on_ip(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        match self.endpoint.on_frame(frame, cx)? {
            Some(Arrival::Call(call)) => self.serve(&call, cx),
            Some(Arrival::ForClient(header, body)) if self.caller.expects(&header) => {
                self.caller.on_packet(&header, &body, &self.endpoint, cx)?;
            }
            Some(Arrival::ForClient(header, body)) => {
                let relation = self.relation.as_mut().ok_or(DropReason::Unexpected)?;
                if let Err(fault) =
                    relation.on_reply(&header, &body, &self.endpoint, &mut self.link, cx)?
                {
                    self.abort(&fault, cx);
                }
            }
            None => {}
        }
        Ok(())
    }

    fn take_events(&mut self) {
        let relation = &mut self.relation;
        self.link.take_events(|submodule| {
            relation.iter_mut().for_each(|open| open.note_return(submodule))
        });
    }

    fn apply_identity(&mut self, cx: &mut ControlContext<'_>) {
        self.endpoint.configure(self.discovery.identity.ip, cx);
        self.link.mode.idle = self.discovery.identity.idle_state();
    }

    fn poll_bridge(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        let parameters = self.relation.as_ref().map(|relation| &relation.parameters);
        if let Some(record) =
            parameters.and_then(|all| all.get(&(INTERFACE.0, index::INTERFACE_ADJUST)))
        {
            self.name_in_port_id = physical::wants_name_in_port_id(record);
        }
        let Identity { name, ip, .. } = &self.discovery.identity;
        let introduction = Introduction {
            name,
            ip: ip.map(|ip| ip.address()),
            name_in_port_id: self.name_in_port_id,
        };
        self.bridge.poll(introduction, cx)
    }

    fn poll_services(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        self.end_orphaned_calls(cx);
        self.diagnoses.report_controller(self.link.state(), cx);
        let relation = self.relation.as_ref();
        self.link.mode.has_problem =
            relation.is_some_and(|relation| relation.reporter.has_problem(&self.diagnoses));
        let running = relation.filter(|relation| relation.phase == Phase::Data);
        let running = running.map(|relation| (relation.session().ar, &relation.client));
        self.caller.follow(running, &mut self.random, cx);
        self.caller.poll(&self.endpoint, cx)
    }

    fn log_start(&self) {
        let (identity, settings) = (&self.discovery.identity, &self.settings);
        tracing::info!(
            "station name \"{}\", address {}",
            identity.name,
            identity.address_in_words()
        );
        if identity.name != settings.station_name
            || settings.ip.is_some_and(|ip| identity.ip != Some(ip))
        {
            tracing::warn!(
                "what DCP stored overrides the configured name or address; assign them again with \
                 the PLC's engineering tool, or delete this network's stored state"
            );
        }
    }

    fn log_state(&mut self, now: Instant) {
        let state = self.link.state();
        if self.logged_state.replace(state) != Some(state)
            && let Some(relation) = self.relation.as_ref().filter(|_| state.is_connected())
        {
            let mode =
                if state == State::Running { "RUN" } else { "STOP, so its outputs count as bad" };
            self.history.note(
                now,
                format_args!("the PLC {} is connected and in {mode}", relation.controller()),
            );
        }
    }
}

impl ControlRole for Device {
    fn on_frame(
        &mut self,
        frame: &EthernetFrame<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), DropReason> {
        if self.is_shut_down {
            return Err(DropReason::Unexpected);
        }
        self.apply_identity(cx);
        match frame.header.ethertype {
            ETHERTYPE => {}
            lldp::ETHERTYPE => return self.bridge.on_lldp(frame, cx),
            _ => return self.on_ip(frame, cx),
        }
        let (frame_id, pdu) = split_frame_id(frame.payload)?;
        match Priority::of_frame(frame_id) {
            Some(priority) => self.on_alarm(frame.header.source, priority, pdu, cx),
            None => self.discovery.on_frame(
                frame,
                dcp::Pdu::parse(frame_id, pdu)?,
                self.relation.is_some(),
                &self.bridge,
                cx,
            ),
        }
    }

    fn poll(&mut self, cx: &mut ControlContext<'_>) -> Instant {
        if self.logged_state.is_none() {
            self.log_start();
        }
        self.apply_identity(cx);
        self.take_events();
        let mut deadline = self.discovery.poll(cx).min(self.poll_bridge(cx));
        if let Some(relation) = &mut self.relation {
            match relation.poll(&self.catalog, &self.diagnoses, &self.endpoint, &self.link, cx) {
                Ok(due) => deadline = deadline.min(due),
                Err(fault) => self.abort(&fault, cx),
            }
        }
        deadline = deadline.min(self.poll_services(cx));
        self.link.flush();
        self.log_state(cx.now);
        deadline
    }

    fn on_request(&mut self, ticket: Ticket, request: Request, cx: &mut ControlContext<'_>) {
        let data_type = self.settings.parameters.reached.data_type(request.address);
        self.caller.request(ticket, request, data_type, cx);
    }

    fn on_cancel(&mut self, ticket: Ticket, _: &mut ControlContext<'_>) {
        self.caller.cancel(ticket);
    }

    fn on_answer(&mut self, ticket: Ticket, outcome: Outcome, cx: &mut ControlContext<'_>) {
        self.resume(ticket, outcome, cx);
    }

    fn on_diagnosis(&mut self, notice: Notice<'_>, _: &mut ControlContext<'_>) {
        self.diagnoses.note(notice, &self.catalog);
    }

    fn status(&self) -> RoleStatus {
        let (state, identity) = (self.link.state(), &self.discovery.identity);
        let mut details = BTreeMap::from([
            ("station_name", identity.name.clone()),
            ("address", identity.address_in_words()),
        ]);
        if self.discovery.is_flashing() {
            details.insert("signal", "flashing".to_owned());
        }
        let mut modules_agree = true;
        if let Some(relation) = &self.relation {
            details.insert("controller", relation.controller());
            if let Some(iocr) = relation.request.iocr(OUTPUT) {
                if relation.request.ir_info.is_some() {
                    details
                        .insert("send_clock", show_duration(TICK * iocr.send_clock_factor.into()));
                }
                details.insert("cycle", show_duration(iocr.cycle()));
                details.insert("watchdog_time", show_duration(iocr.data_hold_time()));
            }
            if let Some(words) = &relation.differences {
                details.insert("module_difference", words.clone());
                modules_agree = false;
            }
        }
        let peers = vec![self.history.peer_status(CONTROLLER, state)];
        let mut status = RoleStatus {
            state: state.word(),
            ready: state == State::Running && modules_agree,
            details,
            peers,
            figures: Vec::new(),
        };
        self.bridge.describe(&mut status);
        status
    }

    fn shut_down(&mut self, cx: &mut ControlContext<'_>) {
        self.is_shut_down = true;
        self.bridge.shut_down(cx);
        self.close(Status::abort(AbortReason::Deactivated), cx);
        self.link.flush();
    }
}
