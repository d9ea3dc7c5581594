//! A controller's relation with one device, from its Connect to its end (5.6.4.2).

use std::time::Duration;

use crate::net::{DropReason, MacAddress};
use crate::profinet::catalog::Catalog;
use crate::profinet::control::alarms::{self, AlarmChannel, AlarmEvent, Unacknowledged};
use crate::profinet::control::rpc::{CallFailure, Client, Endpoint, Outcome};
use crate::profinet::cyclic::{Link, Plan, Reception, Side};
use crate::profinet::wire::alarm::Priority;
use crate::profinet::wire::connect::ConnectRequest;
use crate::profinet::wire::connect_response::ConnectResponse;
use crate::profinet::wire::control::{Command, Session, check_request, confirms};
use crate::profinet::wire::rpc::operation;
use crate::profinet::wire::status::{AbortReason, CallError, Fault, Service, Status};
use crate::role::ControlContext;
use crate::time::Instant;

const START_UP_TIMEOUT: Duration = Duration::from_secs(20);
/// From PrmEnd until the first input frame: longer than the longest cycle.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(2);
const SEE_DEVICE: &str = "see the device's log";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Connecting,
    Writing,
    EndingParameters,
    AwaitingReady,
    Ready,
}

pub struct Connection {
    request: ConnectRequest,
    /// The Write request of the start-up.
    parameters: Vec<u8>,
    pub client: Client,
    phase: Phase,
    alarms: Option<AlarmChannel>,
    /// Until the device is ready and its frames arrive.
    start_up_deadline: Instant,
    /// The data hold time ends no relation during start-up, so this one does.
    silence_deadline: Instant,
    pub different_slots: Vec<u16>,
}

impl Connection {
    pub fn open(
        request: ConnectRequest,
        parameters: Vec<u8>,
        mut client: Client,
        endpoint: &Endpoint,
        cx: &mut ControlContext<'_>,
    ) -> Self {
        client.call(operation::CONNECT, &request.to_blocks(), endpoint, cx);
        Self {
            request,
            parameters,
            client,
            phase: Phase::Connecting,
            alarms: None,
            start_up_deadline: cx.now + START_UP_TIMEOUT,
            silence_deadline: Instant::NEVER,
            different_slots: Vec::new(),
        }
    }

    pub fn session(&self) -> Session {
        Session { ar: self.request.ar.uuid, key: self.request.ar.session_key }
    }

    pub fn has_started(&self) -> bool {
        self.start_up_deadline == Instant::NEVER
    }

    /// Takes the outcome of a call, and makes the next.
    pub fn on_outcome(
        &mut self,
        outcome: Outcome,
        catalog: &Catalog,
        endpoint: &Endpoint,
        link: &mut Link,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), Fault> {
        let blocks = outcome.map_err(|failure| self.call_fault(failure))?;
        match self.phase {
            Phase::Connecting => {
                self.start_exchange(&blocks, catalog, link)
                    .ok_or_else(|| self.call_fault(CallFailure::Garbled))?;
                self.client.call(operation::WRITE, &self.parameters, endpoint, cx);
                self.phase = Phase::Writing;
            }
            Phase::Writing => {
                self.client.call(
                    operation::CONTROL,
                    &self.session().request(Command::PrmEnd),
                    endpoint,
                    cx,
                );
                self.phase = Phase::EndingParameters;
                // Class 3 frames wait until the device is synchronised.
                if self.request.ir_info.is_none() {
                    self.silence_deadline = cx.now + SILENCE_TIMEOUT;
                }
            }
            _ if !confirms(&blocks, Command::PrmEnd, self.session()) => {
                return Err(self.call_fault(CallFailure::Garbled));
            }
            Phase::EndingParameters => self.phase = Phase::AwaitingReady,
            Phase::AwaitingReady | Phase::Ready => {}
        }
        Ok(())
    }

    /// Output frames flow from here on, as some devices do not start without them.
    fn start_exchange(&mut self, blocks: &[u8], catalog: &Catalog, link: &mut Link) -> Option<()> {
        let response = ConnectResponse::parse(blocks, &self.request)?;
        let terms = *self.request.alarm_crs.first()?;
        link.open(Plan::new(
            Side::Controller,
            &self.request,
            &response,
            catalog,
            &Default::default(),
        )?);
        let own = alarms::Endpoint { mac: self.request.ar.mac, reference: terms.reference };
        let peer = alarms::Endpoint { mac: response.mac, reference: response.alarm_reference };
        self.alarms = Some(AlarmChannel::new(own, peer, terms, Status::OK));
        self.different_slots = response.differences.iter().map(|module| module.slot).collect();
        Some(())
    }

    /// The request may overtake the answer to PrmEnd.
    pub fn on_application_ready(
        &mut self,
        blocks: &[u8],
        link: &mut Link,
    ) -> Result<Vec<u8>, Status> {
        let session = check_request(blocks, Command::ApplicationReady, Some(self.session()))?;
        if matches!(self.phase, Phase::Connecting | Phase::Writing) {
            return Err(Status::call(Service::Control, CallError::StateConflict));
        }
        self.phase = Phase::Ready;
        (link.mode.providing, link.mode.consuming) = (true, true);
        Ok(session.response(Command::ApplicationReady))
    }

    pub fn on_alarm(
        &mut self,
        source: MacAddress,
        priority: Priority,
        pdu: &[u8],
        cx: &mut ControlContext<'_>,
    ) -> Result<Option<AlarmEvent>, DropReason> {
        let event = self
            .alarms
            .as_mut()
            .ok_or(DropReason::Unexpected)?
            .on_frame(source, priority, pdu, cx)?;
        self.alarms.take_if(|_| matches!(event, Some(AlarmEvent::Aborted(_))));
        Ok(event)
    }

    /// Gives the next deadline, or why the relation must end.
    pub fn poll(
        &mut self,
        endpoint: &Endpoint,
        link: &Link,
        cx: &mut ControlContext<'_>,
    ) -> Result<Instant, Fault> {
        let fault = |reason, cause| {
            Fault::new(Status::abort(reason), cause, "check the device and the cable")
        };
        let reception = link.report().reception;
        let silence =
            if reception == Reception::NothingYet { self.silence_deadline } else { Instant::NEVER };
        let mut watchdog = self.start_up_deadline.min(silence);
        match reception {
            Reception::Expired => {
                return Err(fault(AbortReason::DataHoldExpired, "its input frames stopped"));
            }
            Reception::Running | Reception::Stopped if self.phase == Phase::Ready => {
                self.start_up_deadline = Instant::NEVER;
                watchdog = Instant::NEVER;
            }
            _ if cx.now >= watchdog => {
                return Err(fault(AbortReason::StartUpTimeout, "it did not get ready"));
            }
            _ => {}
        }
        let alarms = self.alarms.as_mut().map_or(Ok(Instant::NEVER), |alarms| alarms.poll(cx));
        let alarms = alarms.map_err(|Unacknowledged| {
            fault(AbortReason::AlarmUnacknowledged, "its alarm channel fell silent")
        })?;
        let call = self.client.poll(endpoint, cx).map_err(|failure| self.call_fault(failure))?;
        Ok(call.min(alarms).min(watchdog))
    }

    pub fn abort(self, status: Status, cx: &mut ControlContext<'_>) {
        if let Some(alarms) = self.alarms {
            alarms.abort(status, cx);
        }
    }

    /// Does not wait for the answer: if the request is lost, the device's watchdog does its work.
    pub fn release(mut self, endpoint: &Endpoint, cx: &mut ControlContext<'_>) {
        self.client.call(
            operation::RELEASE,
            &self.session().request(Command::Release),
            endpoint,
            cx,
        );
    }

    fn call_fault(&self, failure: CallFailure) -> Fault {
        let call = match self.phase {
            Phase::Connecting => "Connect",
            Phase::Writing => "writing the parameters",
            _ => "PrmEnd",
        };
        Fault::new(Status::abort(AbortReason::CallFailed), format!("{call} {failure}"), SEE_DEVICE)
    }
}
