//! A controller's relation with one device, from its Connect to its end (5.6.4.2).

mod alarms;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::diagnoses::Diagnoses;
use super::modules::{Lack, Modules};
use super::tasks::{Ending, Task};
use super::{Place, Project, findings};
use crate::profinet::control::alarms::{self as transport, AlarmChannel, Unacknowledged};
use crate::profinet::control::rpc::{CallFailure, Client, Endpoint, Outcome};
use crate::profinet::cyclic::{Link, Plan, Reception, Side};
use crate::profinet::fleet::COMMAND_DELAY;
use crate::profinet::wire::codec::Reader;
use crate::profinet::wire::connect::{ConnectRequest, INPUT};
use crate::profinet::wire::connect_response::{ConnectResponse, differences_among};
use crate::profinet::wire::control::{Command, Session, check_request, confirms};
use crate::profinet::wire::record::HEADER_LEN;
use crate::profinet::wire::rpc::operation;
use crate::profinet::wire::status::{AbortReason, CallError, Service, Status};
use crate::role::ControlContext;
use crate::time::Instant;
pub use alarms::News;

/// For each step of the start-up.
const STEP_TIMEOUT: Duration = Duration::from_secs(20);
/// From PrmEnd until ApplicationReady, while the device's frames arrive (5.7).
const READY_TIMEOUT: Duration = Duration::from_secs(300);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(5);
/// From PrmEnd until the first input frame: longer than the longest cycle.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// Until PrmEnd is sent.
    Parameters,
    AwaitingReady,
    Ready,
    /// The device is ready, and its frames have arrived.
    Started,
}

pub struct Connection {
    request: ConnectRequest,
    response: Option<ConnectResponse>,
    pub client: Client,
    phase: Phase,
    tasks: VecDeque<Task>,
    calling: Option<Task>,
    /// No call is made before.
    next_call: Instant,
    calls_made: u16,
    alarms: Option<AlarmChannel>,
    start_up_deadline: Instant,
    /// The data hold time ends no relation during start-up, so this one does.
    silence_deadline: Instant,
    pub modules: Modules,
    pub diagnoses: Diagnoses,
    /// The submodules that were plugged and are not ready, with the number of their alarm.
    plugged: BTreeMap<Place, u16>,
    /// An alarm has come since the diagnoses were asked for, and may be newer than the answer.
    is_reading_overtaken: bool,
}

impl Connection {
    /// `parameters` are the writes of the start-up.
    pub fn new(
        request: ConnectRequest,
        parameters: Vec<Task>,
        client: Client,
        now: Instant,
    ) -> Self {
        let connect = [Task::Connect(request.to_blocks())].into_iter();
        Self {
            request,
            response: None,
            client,
            phase: Phase::Parameters,
            tasks: connect.chain(parameters).chain([Task::EndParameters]).collect(),
            calling: None,
            next_call: now,
            calls_made: 0,
            alarms: None,
            start_up_deadline: now + STEP_TIMEOUT,
            silence_deadline: Instant::NEVER,
            modules: Modules::default(),
            diagnoses: Diagnoses::default(),
            plugged: BTreeMap::new(),
            is_reading_overtaken: false,
        }
    }

    pub fn session(&self) -> Session {
        Session { ar: self.request.ar.uuid, key: self.request.ar.session_key }
    }

    pub fn has_started(&self) -> bool {
        self.phase == Phase::Started
    }

    /// Takes the outcome of the call that is under way.
    pub fn on_outcome(
        &mut self,
        outcome: Outcome,
        device: &Project,
        link: &mut Link,
        now: Instant,
    ) -> Result<(), Ending> {
        let Some(task) = self.calling.take() else { return Ok(()) };
        if self.phase == Phase::Parameters {
            self.start_up_deadline = now + STEP_TIMEOUT;
        }
        let makes_sense = match (&task, outcome) {
            (Task::Connect(_), Ok(blocks)) => self.start_exchange(&blocks, device, link, now),
            (Task::EndParameters, Ok(blocks)) => {
                if device.simulated.is_none() {
                    self.start_up_deadline = now + READY_TIMEOUT;
                }
                confirms(&blocks, Command::PrmEnd, self.session())
            }
            (Task::ReadDiagnoses, Ok(_)) if self.is_reading_overtaken => {
                self.tasks.push_back(Task::ReadDiagnoses);
                true
            }
            (Task::ReadDiagnoses, Ok(blocks)) => {
                let record = Task::diagnoses_header().data_in_response(&blocks);
                let findings = record.and_then(|record| findings::in_record(record).ok());
                findings.into_iter().for_each(|findings| self.diagnoses.replace(findings));
                true
            }
            // Not every device has these records.
            (_, Ok(_)) | (Task::KeepAlive | Task::ReadDiagnoses, Err(_)) => true,
            // The other submodules run on.
            (Task::Write(record), Err(CallFailure::Refused(_))) if self.has_started() => {
                self.withdraw(record.place, Lack::RefusedRecord(record.index), device);
                true
            }
            (Task::EndPlug(..), Err(CallFailure::Refused(_))) => true,
            (_, Err(failure)) => return Err(task.ending(failure, device)),
        };
        if makes_sense { Ok(()) } else { Err(task.ending(CallFailure::Garbled, device)) }
    }

    /// Output frames flow from here on, as some devices do not start without them.
    fn start_exchange(
        &mut self,
        blocks: &[u8],
        device: &Project,
        link: &mut Link,
        now: Instant,
    ) -> bool {
        let asked = self.request.iocr(INPUT).map(|iocr| iocr.frame_id);
        let response = ConnectResponse::parse(blocks, &self.request);
        let Some(response) = response.filter(|it| Some(it.frame_id(INPUT)) == asked) else {
            return false;
        };
        let terms = self.request.alarm_crs[0];
        let own = transport::Endpoint { mac: self.request.ar.mac, reference: terms.reference };
        let peer = transport::Endpoint { mac: response.mac, reference: response.alarm_reference };
        self.alarms = Some(AlarmChannel::new(own, peer, terms, Status::OK));
        self.modules.note(&response.differences, device);
        self.tasks.retain(|task| task.place().is_none_or(|it| self.modules.lack(it).is_none()));
        self.response = Some(response);
        if device.simulated.is_none() {
            self.next_call = now + 4 * COMMAND_DELAY;
        }
        self.changed_plan(device, true).map(|plan| link.open(plan)).is_some()
    }

    /// Without the submodules that differ.
    fn changed_plan(&mut self, device: &Project, is_first: bool) -> Option<Plan> {
        let response = self.response.as_mut().filter(|_| self.modules.take_change() || is_first)?;
        response.differences = self.modules.as_differences();
        Plan::new(Side::Controller, &self.request, response, &device.catalog, &Default::default())
    }

    /// The request may overtake the answer to PrmEnd.
    pub fn on_application_ready(
        &mut self,
        blocks: &[u8],
        device: &Project,
        link: &mut Link,
    ) -> Result<Vec<u8>, Status> {
        let answer = match self.on_plugged_ready(blocks, device) {
            Some(answer) => answer,
            None => {
                let session =
                    check_request(blocks, Command::ApplicationReady, Some(self.session()))?;
                let answer = session.response(Command::ApplicationReady);
                match self.phase {
                    Phase::Parameters => {
                        return Err(Status::call(Service::Control, CallError::StateConflict));
                    }
                    Phase::AwaitingReady => self.phase = Phase::Ready,
                    Phase::Ready | Phase::Started => return Ok(answer),
                }
                (link.mode.providing, link.mode.consuming) = (true, true);
                answer
            }
        };
        self.modules.note(&differences_among(Reader::new(blocks)), device);
        Ok(answer)
    }

    /// The error is why the relation must end.
    pub fn poll(
        &mut self,
        device: &Project,
        endpoint: &Endpoint,
        link: &mut Link,
        cx: &mut ControlContext<'_>,
    ) -> Result<(), Ending> {
        let ending = |reason, cause| {
            Ending::new(Status::abort(reason), cause, "check the device and the cable")
        };
        let reception = link.report().reception;
        let silence =
            if reception == Reception::NothingYet { self.silence_deadline } else { Instant::NEVER };
        match (reception, self.phase) {
            (Reception::Expired, _) => {
                let (status, cause) = (AbortReason::DataHoldExpired, "its input frames stopped");
                let fix = "check the device and the cable, or raise `watchdog`";
                return Err(Ending::new(Status::abort(status), cause, fix));
            }
            (_, Phase::Started) => {}
            (Reception::Running | Reception::Stopped, Phase::Ready) => {
                self.phase = Phase::Started;
                self.read_diagnoses(device);
            }
            _ if cx.now >= self.start_up_deadline.min(silence) => {
                return Err(ending(AbortReason::StartUpTimeout, "it did not get ready"));
            }
            _ => {}
        }
        if let Some(plan) = self.changed_plan(device, false) {
            link.revise(plan);
        }
        if let Some(Err(Unacknowledged)) = self.alarms.as_mut().map(|alarms| alarms.poll(cx)) {
            return Err(ending(AbortReason::AlarmUnacknowledged, "its alarm channel fell silent"));
        }
        self.call_next(device, endpoint, cx);
        let Err(failure) = self.client.poll(endpoint, cx) else { return Ok(()) };
        self.client.give_up();
        self.on_outcome(Err(failure), device, link, cx.now)
    }

    /// A simulated PLC shows only what alarms tell it.
    fn read_diagnoses(&mut self, device: &Project) {
        let is_queued = self.tasks.iter().any(|task| matches!(task, Task::ReadDiagnoses));
        if device.simulated.is_none() && !is_queued {
            self.tasks.push_back(Task::ReadDiagnoses);
        }
    }

    fn call_next(&mut self, device: &Project, endpoint: &Endpoint, cx: &mut ControlContext<'_>) {
        if self.calling.is_some() || cx.now < self.next_call {
            return;
        }
        let is_due = self.phase == Phase::AwaitingReady
            && device.simulated.is_none()
            && cx.now >= self.next_call + KEEP_ALIVE_INTERVAL;
        let Some(task) = self.tasks.pop_front().or(is_due.then_some(Task::KeepAlive)) else {
            return;
        };
        let mut room = 0;
        match task {
            Task::EndParameters => {
                self.phase = Phase::AwaitingReady;
                // Class 3 frames wait until the device is synchronised.
                if self.request.ir_info.is_none() {
                    self.silence_deadline = cx.now + SILENCE_TIMEOUT;
                }
            }
            Task::ReadDiagnoses => {
                self.is_reading_overtaken = false;
                room = HEADER_LEN + super::USUAL_RECORD_LEN;
            }
            _ => {}
        }
        let (operation, blocks) = task.call(self.session(), self.calls_made, device);
        self.client.call_with_room(operation, &blocks, room, endpoint, cx);
        self.calls_made = self.calls_made.wrapping_add(1);
        (self.calling, self.next_call) = (Some(task), cx.now);
    }

    pub fn abort(self, status: Status, cx: &mut ControlContext<'_>) {
        if let Some(alarms) = self.alarms {
            alarms.abort(status, cx);
        }
    }

    /// Does not wait for the answer: if the request is lost, the device's watchdog does its work.
    pub fn release(mut self, endpoint: &Endpoint, cx: &mut ControlContext<'_>) {
        let blocks = self.session().request(Command::Release);
        self.client.call(operation::RELEASE, &blocks, endpoint, cx);
    }
}
